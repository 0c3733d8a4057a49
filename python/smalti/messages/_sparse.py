"""Keyframes, their features, and what goes into the pose graph."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from .._poses import Floats, finite
from ._buffers import buffer_of
from ._fields import Colour, Grey, Matrix6, Metres, Pixel, Pose, Twist, frozen
from ._images import Camera, Stamp
from ._wire import Batch, Codec, Context, Message, attach, codec_of, within


class Features(Message, type="smalti.Features"):
    """What a detector found in one image."""

    stamp: Stamp
    pixels: Floats
    """N×2: the column and the row of each keypoint."""
    descriptors: NDArray[Any]
    """N×D: uint8, compared by the bits that differ, or floats, compared by their Euclidean distance."""
    sigma_px: Floats | float = 1.0
    """How far each keypoint, or any, may be from the point that it shows."""

    @classmethod
    def _codec(cls) -> Codec:
        return Codec(_read_features, _write_features)


def _read_features(raw: dict[str, Any], context: Context) -> Features:
    keypoints, [(kind, index)] = raw["keypoints"], raw["descriptors"].items()
    values = np.asarray(context.buffers[index]).view(np.uint8 if kind == "Binary" else np.float32)
    return Features(
        codec_of(Stamp).read(raw["stamp"], context),
        frozen(np.array([it["pixel"] for it in keypoints], np.float64).reshape(-1, 2)),
        values.reshape(len(keypoints), values.size // max(len(keypoints), 1)),
        frozen(np.array([it["sigma_px"] for it in keypoints], np.float64)),
    )


def _write_features(features: Features, context: Context) -> dict[str, Any]:
    if not isinstance(features, Features):
        raise TypeError(f"expected a Features, but got a {type(features).__name__}")
    count = len(features.pixels)
    pixels = within("pixels", finite, features.pixels, (count, 2)).tolist() if count else []
    sigmas = within("sigma_px", np.broadcast_to, np.asarray(features.sigma_px, np.float64), count).tolist()
    kind, descriptors = within("descriptors", _descriptors, np.asarray(features.descriptors), count)
    return {
        "stamp": within("stamp", codec_of(Stamp).write, features.stamp, context),
        "keypoints": [{"pixel": pixel, "sigma_px": sigma} for pixel, sigma in zip(pixels, sigmas, strict=True)],
        "descriptors": {kind: attach(buffer_of(descriptors), context)},
    }


def _descriptors(rows: NDArray[Any], count: int) -> tuple[str, NDArray[Any]]:
    if (count or rows.size) and (rows.ndim != 2 or len(rows) != count):
        raise ValueError(f"its shape is {rows.shape}, but it must have a row for each of {count} keypoints")
    if rows.dtype == np.uint8:
        return "Binary", rows
    if rows.dtype.kind != "f" or not np.isfinite(rows).all():
        raise TypeError(f"it must be uint8 or finite floats, but is of {rows.dtype}; `numpy.packbits` packs bits")
    return "Float", rows.astype(np.float32, copy=False)


@dataclass(frozen=True, eq=False)
class Plane:
    """A plane around a pixel: its inverse depth there, and how that changes with the column and the row."""

    inverse_depth: float
    slope: Pixel
    sigma: float | None = None


@dataclass(frozen=True, eq=False)
class Sighting:
    """One landmark in one colour image."""

    landmark: int
    pixel: Pixel
    sigma_px: float = field(metadata={"wire": "scale"})
    surface: Plane | None = None


class Keyframe(Message, type="smalti.structure.Keyframe"):
    """A frame that is kept. Its id is `stamp.tick`, and a `PoseHistory` has its pose."""

    stamp: Stamp
    camera: Camera
    grey: Grey
    """None if there was no colour image."""
    colour: Colour | None = None
    depth: Metres | None = None
    sigma: Metres | None = None
    sightings: Sequence[Sighting] = ()
    features: Features | None = None
    visit: int = 0
    """Zero for this run's own. Those of saved maps count from one."""
    colour_delay_s: float = 0.0
    readout_s: float = 0.0
    velocity: Twist = field(default_factory=lambda: np.zeros(6))
    """The camera's, in its own axes and per second."""


class Keyframes(Batch[Keyframe], type="smalti.Keyframes"):
    """The keyframes of one tick, as a tuple: seldom more than one, except when a saved map is loaded."""

    ITEM = Keyframe


@dataclass(frozen=True)
class Candidate:
    """The keyframe of the tick `live` looks like that of the tick `known`. A verifier decides."""

    live: int
    known: int


class Candidates(Batch[Candidate], type="smalti.Candidates"):
    """The candidates of one tick, as a tuple, the likeliest first."""

    ITEM = Candidate


@dataclass(frozen=True, eq=False)
class Edge:
    """The pose of the frame of the tick `camera`, relative to that of the tick `reference`."""

    reference: int
    camera: int
    reference_from_camera: Pose
    information: Matrix6
    """Of the twist in `reference_from_camera * exp(twist)`: translation, and then rotation."""
    kind: Literal["Odometry", "Extrapolated", "Loop", "Asserted"]
    sensor: str
    """What measured it, in a word."""
    scale: float | None = None
    sightings: Sequence[Sighting] = ()


class Edges(Batch[Edge], type="smalti.Edges"):
    """The edges of one tick or of a whole graph, as a tuple."""

    ITEM = Edge
