"""Cameras, and the messages that are images."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ._fields import Colour, Flags, FloatImage, Metres, Pose, Rotation, Vector
from ._wire import Codec, Context, Message, codec_of, record


@dataclass(frozen=True)
class Stamp:
    """The identity of a frame. It stays with the frame's results, whichever tick they travel in."""

    tick: int
    """The tick at which the source emitted it."""
    time: float
    """In seconds."""
    is_numbered: bool = False
    """Whether the recording has no clock, so that `time` is a frame's number."""


@dataclass(frozen=True)
class Camera:
    """A pinhole, in pixels: x right, y down, z forward, with pixel centres at integers."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float

    def resized(self, width: int, height: int) -> "Camera":
        """The same view with other pixels."""
        x, y = width / self.width, height / self.height
        return Camera(width, height, self.fx * x, self.fy * y, (self.cx + 0.5) * x - 0.5, (self.cy + 0.5) * y - 0.5)

    @classmethod
    def _codec(cls) -> Codec:
        plain = record(cls)

        def noted(raw: dict[str, Any], context: Context) -> dict[str, Any]:
            context.shape = raw["height"], raw["width"]
            return raw

        return Codec(
            lambda raw, context: plain.read(noted(raw, context), context),
            lambda camera, context: noted(plain.write(camera, context), context),
        )


@dataclass(frozen=True)
class Lens:
    """A calibrated camera, as its images were recorded."""

    camera: Camera
    distortion: Sequence[float] = ()
    """In OpenCV's order: none, or 4, 5 or 8 of `k1 k2 p1 p2 k3 k4 k5 k6`. A fisheye has `k1 k2 k3 k4`."""
    is_fisheye: bool = False

    @classmethod
    def _codec(cls) -> Codec:
        plain = record(cls)

        def read(raw: dict[str, Any], context: Context) -> Lens:
            [(model, factors)] = [("None", ())] if raw["distortion"] == "None" else raw["distortion"].items()
            return cls(codec_of(Camera).read(raw["camera"], context), tuple(factors), model == "Equidistant")

        def write(lens: Lens, context: Context) -> dict[str, Any]:
            raw = plain.write(lens, context)
            return {"camera": raw["camera"], "distortion": _distortion(raw["distortion"], raw["is_fisheye"])}

        return Codec(read, write)


def _distortion(factors: list[float], is_fisheye: bool) -> str | dict[str, list[float]]:
    if len(factors) not in ((4,) if is_fisheye else (0, 4, 5, 8)) or not np.isfinite(factors).all():
        raise ValueError(f"a distortion is 4, 5 or 8 finite numbers, and a fisheye's 4, but this is {factors}")
    if is_fisheye:
        return {"Equidistant": factors}
    if not any(factors):
        return "None"
    return {"Rational": factors} if len(factors) == 8 else {"RadialTangential": [*factors, 0.0][:5]}


class Frame(Message, type="smalti.Frame"):
    """Images from one pinhole camera at one moment. Each has the camera's rows and columns."""

    stamp: Stamp
    camera: Camera
    depth: Metres | None = None
    """Metres along z, as float32; zero where unknown. What is not finite is written as zero."""
    sigma: Metres | None = None
    """The standard deviation of each depth. Without it, a depth camera's noise is assumed."""
    colour: Colour | None = None
    """Red, green and blue, as uint8. A grey image may be written too."""
    colour_delay_s: float = 0.0
    """By how much the colour was taken after `stamp.time`."""
    readout_s: float = 0.0
    """From the exposure of the top row to that of the bottom one; zero for a global shutter."""


class Mask(Message, type="smalti.Mask"):
    """What to leave out of one frame."""

    UNTRUSTED: ClassVar[int] = 1
    """The pixel says nothing of the camera's pose."""
    UNMAPPED: ClassVar[int] = 2
    """The pixel must not enter the map."""
    COLOURLESS: ClassVar[int] = 4
    """The pixel's colour is not the scene's. Its depth is good."""

    stamp: Stamp
    camera: Camera
    """It covers the frame's image, and may have fewer pixels."""
    flags: Flags

    @classmethod
    def of(cls, frame: Frame, left_out: NDArray[Any]) -> "Mask":
        """Of an image of any size that covers the frame. True stands for untrusted and unmapped."""
        if np.ndim(left_out) != 2 or not np.size(left_out):
            raise ValueError(f"a mask has rows and columns, but its shape is {np.shape(left_out)}")
        rows, columns = np.shape(left_out)
        return cls(frame.stamp, frame.camera.resized(columns, rows), left_out)


class SensorCalibration(Message, type="smalti.SensorCalibration"):
    """What remains to be corrected in frames as their source sends them."""

    colour_delay_s: float = 0.0
    readout_s: float = 0.0
    depth_distortion: tuple[float, float, float, float, float] = (0.0, 0.0, 0.0, 0.0, 0.0)
    """What the sensor adds to inverse depth: the factors of x, y, x², xy and y² on the plane z = 1."""
    noise_at_1m: float | None = None
    """The standard deviation of a depth of one metre."""
    imu_position: Vector | None = None
    """In the camera's frame."""
    is_depth_calibrated: bool = False
    """Whether the depth is to be taken as it is, as a phone's: no distortion is then fitted to it."""


@dataclass(frozen=True, eq=False)
class Eye:
    """One camera's half of a `StereoFrame`."""

    lens: Lens
    image: Colour


class StereoFrame(Message, type="smalti.StereoFrame"):
    """Two images taken at one moment. Poses and IMU samples that go with it are the left camera's."""

    stamp: Stamp
    left: Eye
    right: Eye
    right_from_left: Pose
    """Its translation is about (-baseline, 0, 0)."""
    is_rectified: bool = False
    disparity_range: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class RectifiedRig:
    """Two pinholes side by side, whose rows agree."""

    camera: Camera
    """The left one."""
    at_infinity: float
    """The disparity of a point at infinity."""
    baseline_m: float
    left_from_rectified: Rotation


class RectifiedPair(Message, type="smalti.RectifiedPair"):
    """What a stereo matcher reads: grey levels from 0 to 255, and the left image in colour."""

    stamp: Stamp
    rig: RectifiedRig
    left: FloatImage
    right: FloatImage
    colour: Colour
    disparity_range: tuple[float, float] | None = None


def _noted_size(size: Sequence[int], context: Context) -> tuple[int, int]:
    width, height = map(int, size)
    context.shape = height, width
    return width, height


class Disparity(Message, type="smalti.Disparity"):
    """The disparity of each pixel of a `RectifiedPair`'s left image."""

    stamp: Stamp
    size: Annotated[tuple[int, int], Codec(_noted_size, _noted_size)]
    """Width and height."""
    measured: FloatImage
    """NaN where nothing was matched."""
    filled: FloatImage | None = None
    """With a guess in each hole, which is not fit for mapping."""
