"""Turns the images that a program pushes into frames, and refuses those that would be misread."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._poses import Floats, checked_pose, finite
from .messages import Camera, Eye, Frame, Lens, Stamp, StereoFrame
from .messages._wire import within

MOST_MEDIAN_DEPTH_M = 200.0
"""No depth camera sees this far, and millimetres are always more."""
MOST_BASELINE_M = 10.0

Optics = Sequence[float] | Camera | Lens


class Sensor:
    """A depth camera, a stereo rig or one camera, as `kind` says in the words of `source.recording`."""

    def __init__(
        self,
        kind: str,
        cameras: tuple[Optics, Optics | None],
        baseline: float | None,
        right_from_left: ArrayLike | None,
        depth_scale: float | None,
        readout_s: float,
    ) -> None:
        self._kind, self._depth_scale = kind, depth_scale
        self._readout_s = float(within("readout_s", finite, readout_s, ()))
        self._left = within("camera", _checked, cameras[0])
        self._right = self._left if cameras[1] is None else within("right_camera", _checked, cameras[1])
        self._shape: tuple[int, ...] | None = None
        self.median_depth_m: float | None = None
        """Of the first frame that has any depth."""
        if depth_scale is not None and within("depth_scale", finite, depth_scale, ()) <= 0:
            raise ValueError("`depth_scale` is the units in a metre, and must be above 0")
        if kind == "stereo":
            self._is_rectified, self._right_from_left = baseline is not None, _rig(baseline, right_from_left)
            if self._is_rectified and (_is_distorted(self._left) or _is_distorted(self._right)):
                raise ValueError("`baseline` is for rectified images; give `right_from_left` with lenses that distort")
        elif any(it is not None for it in (baseline, right_from_left, cameras[1])):
            raise ValueError("this graph is not for a stereo rig; use the graph `stereo`")
        elif _is_distorted(self._left):
            raise ValueError("this graph takes images without distortion; undistort them, and give that camera")

    def shot(self, stamp: Stamp, images: dict[str, Any], colour_delay_s: float) -> Frame | StereoFrame:
        """Of the images that are not None, by the names of `Mapper.push`'s arguments."""
        given = {name: np.asanyarray(image) for name, image in images.items() if image is not None}
        needed, allowed = {"stereo": (["left", "right"], []), "mono": (["colour"], [])}.get(
            self._kind, (["depth"], ["colour"])
        )
        if not set(needed) <= given.keys() <= {*needed, *allowed}:
            wanted = " and ".join(f"`{name}`" for name in needed) + "".join(
                f", with `{it}` or without" for it in allowed
            )
            raise ValueError(f"this graph takes {wanted}, but got {' and '.join(given) or 'no image'}")
        lead = given[needed[0]]
        if lead.ndim not in (2, 3) or (self._shape and lead.shape[:2] != self._shape):
            wanted = f"those before had {self._shape}" if self._shape else "an image has rows and columns"
            raise ValueError(f"the shape of `{needed[0]}` is {lead.shape}, but {wanted}")
        lens = _lens(self._left, lead)
        if self._kind == "stereo":
            right = Eye(_lens(self._right, lead if self._is_rectified else given["right"]), given["right"])
            return StereoFrame(stamp, Eye(lens, lead), right, self._right_from_left, self._is_rectified)
        depth = self._metres(given["depth"]) if "depth" in given else None
        return Frame(stamp, lens.camera, depth, None, given.get("colour"), colour_delay_s, self._readout_s)

    def accept(self, shot: Frame | StereoFrame) -> None:
        """Checks what needs a sound frame, and notes its size. A frame that was refused leaves no trace."""
        if isinstance(shot, Frame) and shot.depth is not None and self.median_depth_m is None and shot.depth.any():
            median = float(np.median(shot.depth[shot.depth > 0]))
            if median > MOST_MEDIAN_DEPTH_M:
                raise ValueError(f"the median depth is {median:.0f} m; give metres, or the Mapper a `depth_scale`")
            self.median_depth_m = median
        camera = shot.camera if isinstance(shot, Frame) else shot.left.lens.camera
        self._shape = camera.height, camera.width

    def _metres(self, depth: NDArray[Any]) -> NDArray[Any]:
        if self._depth_scale is None and depth.dtype.kind in "iu":
            raise ValueError(
                f"`depth` is {depth.dtype}; give metres as floats, or the Mapper `depth_scale=1000` for mm"
            )
        return depth if self._depth_scale is None or depth.dtype.kind not in "fiu" else depth / self._depth_scale


def _checked(optics: Optics) -> Lens | Floats:
    if isinstance(optics, Camera | Lens):
        return optics if isinstance(optics, Lens) else Lens(optics)
    if isinstance(optics, str) or np.shape(optics) != (4,):
        raise ValueError("it must be (fx, fy, cx, cy) in pixels, or a Camera or Lens of `smalti.messages`")
    pinhole = finite(optics, (4,)).copy()
    if pinhole[:2].min() <= 0:
        raise ValueError(f"focal lengths must be positive, but are {pinhole[0]} and {pinhole[1]}")
    return pinhole


def _is_distorted(optics: Lens | Floats) -> bool:
    return isinstance(optics, Lens) and (optics.is_fisheye or any(optics.distortion))


def _lens(optics: Lens | Floats, image: NDArray[Any]) -> Lens:
    if isinstance(optics, Lens):
        return optics
    height, width = (*image.shape, 0, 0)[:2]
    return Lens(pinhole_for(optics.tolist(), width, height))


def pinhole_for(numbers: Sequence[float], width: int, height: int) -> Camera:
    """Fails if fx, fy, cx and cy are of images of another size, as far as the principal point tells."""
    fx, fy, cx, cy = numbers
    if not (0.25 * width < cx + 0.5 < 0.75 * width and 0.25 * height < cy + 0.5 < 0.75 * height):
        raise ValueError(
            f"the camera's centre ({cx:g}, {cy:g}) is far from that of a {width}×{height} image; "
            "give fx, fy, cx and cy in the pixels of these images"
        )
    return Camera(width, height, fx, fy, cx, cy)


def _rig(baseline: float | None, right_from_left: ArrayLike | None) -> Floats:
    if (baseline is None) == (right_from_left is None):
        raise ValueError("a stereo rig needs either `baseline`, if its images are rectified, or `right_from_left`")
    pose = np.eye(4) if right_from_left is None else within("right_from_left", checked_pose, right_from_left).copy()
    if baseline is not None:
        pose[0, 3] = -within("baseline", finite, baseline, ())
    if not 0 < -pose[0, 3] < MOST_BASELINE_M:
        raise ValueError(
            f"the right camera is {-pose[0, 3]:g} m right of the left one; give metres, and check the sides"
        )
    return pose
