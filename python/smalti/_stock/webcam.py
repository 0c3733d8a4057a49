"""One camera, through OpenCV."""

import os
import time
from typing import Any

import numpy as np

from .._errors import Error
from .._node import Tick
from .._params import param
from .._result import optional_module
from .._sensor import pinhole_for
from .._source import Source
from ..messages import Frame, Stamp


class Webcam(Source, type="source.webcam"):
    """Reads one camera through OpenCV, until Ctrl-C. It needs `pip install 'smalti[webcam]'`.

    Its frames have colour alone: use it in `mono`, or put `depth.onnx` after it.
    """

    device: str = param("The camera's number, its path such as /dev/video0, or a video file.", default="0")
    camera: str = param("FX,FY,CX,CY in pixels.")
    distortion: list[float] = param("OpenCV's 4, 5 or 8 coefficients. The images are undistorted.", default=[])
    size: tuple[int, int] | None = param("The width and height to ask for.", default=None, minimum=1)
    rate_hz: float | None = param(
        "The frames a second to ask a camera for, or that a file has.", default=None, minimum=0.01
    )
    readout_s: float = param("The time that its rolling shutter takes.", default=0.0, minimum=-0.1, maximum=0.1)
    frames: int | None = param("Stops after this many frames.", default=None, minimum=1)

    def start(self) -> None:
        self._pinhole = _numbers(self.camera)
        if len(self.distortion) not in (0, 4, 5, 8):
            raise Error(f"`distortion` has {len(self.distortion)} numbers; give OpenCV's 4, 5 or 8")
        self._cv = cv = optional_module("cv2", "'smalti[webcam]'")
        self._is_file = os.path.isfile(self.device)
        # A graph must not make OpenCV open an address, or run a pipeline.
        if not (self.device.isdecimal() or os.path.exists(self.device)):
            raise Error(f"{self.device}: there is no such device or file; `ls /dev/video*` lists the cameras")
        is_numbered = self.device.isdecimal() and not self._is_file
        self._capture = cv.VideoCapture(int(self.device) if is_numbered else os.path.abspath(self.device))
        if not self._capture.isOpened():
            remedy = "check that it is plugged in, that no other program has it, and that you are in the group `video`"
            raise Error(f"{self.device}: OpenCV cannot open it; {'name a video' if self._is_file else remedy}")
        if not self._is_file:
            wishes = [*(self.size or (None, None)), self.rate_hz]
            for setting, wish in zip(
                (cv.CAP_PROP_FRAME_WIDTH, cv.CAP_PROP_FRAME_HEIGHT, cv.CAP_PROP_FPS), wishes, strict=True
            ):
                if wish is not None:
                    self._capture.set(setting, wish)
        self._maps: Any = None
        self._last_time = -np.inf

    def tick(self, tick: Tick) -> None:
        if tick.index == self.frames:
            return tick.end_input()
        is_read, image = self._capture.read()
        if not is_read and self._is_file:
            return tick.end_input()
        if not is_read:
            raise Error(f"{self.device}: it sends no more images; check its cable")
        height, width = image.shape[:2]
        if self.size not in (None, (width, height)):
            raise Error(f"{self.device}: its images are {width}×{height}; set `size` to one that it offers")
        try:
            camera = pinhole_for(self._pinhole, width, height)
        except ValueError as error:
            raise Error(f"{self.device}: {error}") from None
        colour = self._cv.cvtColor(self._undistorted(image), self._cv.COLOR_BGR2RGBA)
        stamp = Stamp(tick.index, self._time(tick.index))
        tick.write(self.frame, Frame(stamp, camera, colour=colour, readout_s=self.readout_s))

    def close(self) -> None:
        self._capture.release()

    def _time(self, index: int) -> float:
        """The driver's or the file's. If that stands still, the next comes from this machine's clock."""
        if self._is_file and self.rate_hz:
            return index / self.rate_hz
        seconds, now = float(self._capture.get(self._cv.CAP_PROP_POS_MSEC)) / 1000, time.monotonic()
        if seconds <= self._last_time and self._is_file:
            raise Error(f"{self.device}: its frames have no times; set `rate_hz`")
        if seconds <= self._last_time:
            seconds = self._last_time + now - self._last_read
        self._last_time = seconds
        self._last_read: float = now
        return seconds

    def _undistorted(self, image: Any) -> Any:
        if not any(self.distortion):
            return image
        if self._maps is None:
            fx, fy, cx, cy = self._pinhole
            matrix, size = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]), image.shape[1::-1]
            self._maps = self._cv.initUndistortRectifyMap(
                matrix, np.array(self.distortion), None, matrix, size, self._cv.CV_32FC1
            )
        return self._cv.remap(image, *self._maps, self._cv.INTER_LINEAR, borderMode=self._cv.BORDER_REPLICATE)


def _numbers(text: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.strip("[]").split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != 4 or not np.isfinite(numbers).all() or min(numbers[:2]) <= 0:
        raise Error(f"`camera` is `{text}`; give FX,FY,CX,CY in pixels, with positive focal lengths")
    return numbers
