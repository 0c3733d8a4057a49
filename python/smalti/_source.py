"""What the sources in Python share: the ports of `source.recording`, and the IMU's samples between two frames."""

import collections
import math
import threading

from numpy.typing import ArrayLike

from ._node import Node, Output
from ._poses import Floats, finite
from .messages import CameraPose, Frame, Imu, ImuSample, Mask, Odometry, SensorCalibration, Stamp, StereoFrame
from .messages._wire import within

IMU_LEAD_S = 0.2
"""The first frame brings the samples from this long before it, so that a filter can start level."""
MOST_WAITING = 1_000_000
"""Samples that no frame has come for."""


class Source(Node):
    """It has the outputs that the stock graphs read, so it can stand in for their source."""

    frame = Output(Frame, "Colour and depth, through a pinhole camera.")
    pair = Output(StereoFrame, "Both images of a stereo rig, if it is one.")
    pose = Output(CameraPose, "The given pose, if there is one.")
    odometry = Output(Odometry, "Where the wheels put the robot, if that is known.")
    imu = Output(Imu, "The samples since the last frame, if there is an IMU.")
    mask = Output(Mask, "The pixels to leave out, if any are given.")
    calibration = Output(SensorCalibration, "At the first frame, where the IMU is, if that is known.")


class ImuQueue:
    """Takes samples from any thread, and gives each frame its own in the camera's axes."""

    def __init__(self, camera_from_imu: Floats | None) -> None:
        self._camera_from_imu, self._lock = camera_from_imu, threading.Lock()
        self._waiting: collections.deque[ImuSample] = collections.deque()
        self._last_time = self._taken_until = -math.inf
        self.late = 0
        """How many were dropped, because they came after their frame."""

    @property
    def has_begun(self) -> bool:
        return self._last_time > -math.inf

    def add(self, time: float, turn_rate: ArrayLike | None, force: ArrayLike | None) -> None:
        sample = ImuSample(time, self._turned("turn_rate", turn_rate), self._turned("force", force))
        with self._lock:
            if time < self._last_time:
                raise ValueError(f"its time is before the last sample's, {self._last_time}; push them in order")
            if len(self._waiting) >= MOST_WAITING:
                raise ValueError("a million samples wait for a frame; put the IMU and the camera on one clock")
            self._last_time = time
            if time <= self._taken_until:
                self.late += 1
            else:
                self._waiting.append(sample)

    def take(self, stamp: Stamp) -> Imu | None:
        """Nothing, until there has been a sample."""
        with self._lock:
            start = stamp.time - IMU_LEAD_S if self._taken_until == -math.inf else self._taken_until
            self._taken_until, samples = stamp.time, []
            while self._waiting and self._waiting[0].time <= stamp.time:
                samples.append(self._waiting.popleft())
            return Imu(stamp, [it for it in samples if it.time >= start]) if self.has_begun else None

    def _turned(self, name: str, vector: ArrayLike | None) -> Floats | None:
        if vector is None:
            return None
        checked = within(name, finite, vector, (3,))
        return checked.copy() if self._camera_from_imu is None else self._camera_from_imu[:3, :3] @ checked
