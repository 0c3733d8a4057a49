"""A run whose frames a program pushes."""

import math
import queue
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, Self, TypeVar, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ._errors import Error, InputError, Interrupted
from ._job import LOG, LOOK_INTERVAL_MS, Job
from ._node import Node, Output, Tick, WiredInput
from ._options import AnyPath, GraphOptions, assignments, classes, flags, path_text
from ._poses import Floats, checked_pose, finite
from ._result import Result
from ._sensor import Optics, Sensor
from ._source import ImuQueue, Source
from ._wiring import Wiring
from .messages import CameraPose, Estimate, Frame, Mask, Odometry, SensorCalibration, Stamp, StereoFrame
from .messages._wire import Sendable, decode, encode, within

S = TypeVar("S", bound=Sendable)

LATEST_TIME_S = 1e11
"""A later time since 1970 is in milliseconds or less."""
READER = "mapper"
"""The name of the node that hands poses back."""


class _Line:
    """Between a `Mapper` and its two nodes."""

    def __init__(self) -> None:
        self.is_ready = threading.Event()
        self.frames: queue.SimpleQueue[dict[Output[Any], Sendable] | None] = queue.SimpleQueue()
        self.poses: queue.SimpleQueue[tuple[int, CameraPose | None, bool]] = queue.SimpleQueue()
        """Each with its tick, and whether the run is stopping."""
        self.offsets: dict[int, Sequence[float]] = {}
        """What each segment's poses are relative to."""
        self.median_depth_m: float | None = None

    def end(self) -> None:
        self.frames.put(None)


class _Pushed(Source):
    line: ClassVar[_Line]

    def start(self) -> None:
        self._offset: Sequence[float] | None = None

    def tick(self, tick: Tick) -> None:
        self.line.is_ready.set()
        while not self.host.is_stopping:
            try:
                messages = self.line.frames.get(timeout=LOOK_INTERVAL_MS / 1000)
            except queue.Empty:
                continue
            if messages is None:
                break
            for port, message in messages.items():
                tick.write(port, self._relative(message) if isinstance(message, CameraPose) else message)
            return
        tick.end_input()

    def _relative(self, pose: CameraPose) -> CameraPose:
        if pose.estimate is None:
            return pose
        world_from_camera = np.array(pose.estimate.world_from_camera)
        if self._offset is None:
            self._offset = self.host.choose_offset(world_from_camera[:3, 3].tolist())
        world_from_camera[:3, 3] -= self._offset
        return CameraPose(pose.stamp, Estimate(world_from_camera))

    def finish(self) -> None:
        if self.line.median_depth_m is not None:
            self.host.set_figure("median_depth_m", self.line.median_depth_m)


class _Reader(Node):
    line: ClassVar[_Line]
    pose = WiredInput(CameraPose, "What the trajectory is made of.")

    def tick(self, tick: Tick) -> None:
        pose = tick.read(self.pose)
        if pose and pose.estimate and (segment := pose.estimate.basis.segment) not in self.line.offsets:
            self.line.offsets[segment] = self.host.offset(segment)
        self.line.poses.put((tick.index, pose, self.host.is_stopping))


class Mapper:
    """Runs a graph on frames that are pushed into it, in place of its source. Use it in a `with`, or `close` it.

    `camera` is (fx, fy, cx, cy) of images without distortion, to which depth is registered. A stereo rig gives
    `baseline` in metres if it is rectified; otherwise `camera` and `right_camera` are each a `Lens`, with
    `right_from_left`. `depth_scale` is the units in a metre, `readout_s` the time that a rolling shutter takes, and
    `camera_from_imu` the IMU's 4×4 pose. The other options are those of `run`.
    """

    def __init__(
        self,
        graph: AnyPath,
        *,
        camera: Optics,
        out: AnyPath = "smalti-out",
        depth_scale: float | None = None,
        readout_s: float = 0.0,
        baseline: float | None = None,
        right_camera: Optics | None = None,
        right_from_left: ArrayLike | None = None,
        camera_from_imu: ArrayLike | None = None,
        **options: Unpack[GraphOptions],
    ) -> None:
        graph = path_text("the graph", graph)
        self._wiring = Wiring.of(graph, assignments(options.get("set") or {}))
        with _refusing("cannot make a Mapper"):
            kind, cameras = self._wiring.kind, (camera, right_camera)
            self._sensor = Sensor(kind, cameras, baseline, right_from_left, depth_scale, readout_s)
            mounting = None if camera_from_imu is None else within("camera_from_imu", checked_pose, camera_from_imu)
        self._mounting = None if mounting is None else mounting.copy()
        self._imu, self._line, self._lock = ImuQueue(self._mounting), _Line(), threading.RLock()
        self._ticks, self._last_time, self._is_closed, self._has_warned = 0, -math.inf, False, False
        nodes = [
            type("Pushed", (_Pushed,), {"line": self._line}, type="source.pushed"),
            type("Reader", (_Reader,), {"line": self._line}, type="output.mapper"),
        ]
        ours = ["source.use=source.pushed", f"{READER}.use=output.mapper", f"{READER}.inputs.pose={self._wiring.poses}"]
        words = ["run", *flags(options), *(f"--set={it}" for it in ours), "--", graph]
        self._job = Job(words, path_text("`out`", out), [*nodes, *classes(options)], self._line.end)
        # One that is dropped without being closed saves its map all the same.
        weakref.finalize(self, self._line.end)
        self._wait_until_ready()

    def push(
        self,
        time: float,
        *,
        depth: ArrayLike | None = None,
        colour: ArrayLike | None = None,
        left: ArrayLike | None = None,
        right: ArrayLike | None = None,
        mask: ArrayLike | None = None,
        pose: ArrayLike | None = None,
        odometry: ArrayLike | None = None,
        colour_time: float | None = None,
    ) -> Floats | None:
        """Maps one frame, and gives its 4×4 `world_from_camera`, or None if it is lost. The arrays are copied.

        `time` is in seconds. `depth` is in metres, with zero or NaN where it is unknown; `colour`, `left` and `right`
        are RGB or grey uint8. `mask` is true where pixels are to be left out. `pose` is for a graph that is given its
        poses, and `odometry` for one that follows wheels. A frame that raises `InputError` leaves the mapper as it was.

        The pose is as it is known now, in the world of its piece of the scan. `result.trajectory` has the final ones.
        """
        with self._lock:
            self._check_is_open()
            with _refusing(f"cannot push frame {self._ticks}"):
                stamp = Stamp(self._ticks, self._checked_time(time))
                delay = (
                    0.0 if colour_time is None else float(within("colour_time", finite, colour_time, ())) - stamp.time
                )
                if abs(delay) > 1:
                    raise ValueError(f"`colour_time` is {delay:g} s from `time`; give both in seconds on one clock")
                images = {"depth": depth, "colour": colour, "left": left, "right": right}
                shot = _sealed(self._sensor.shot(stamp, images, delay))
                messages = self._companions(shot, mask, pose, odometry)
                self._sensor.accept(shot)
            messages[Source.frame if isinstance(shot, Frame) else Source.pair] = shot
            messages.update(self._inertial(stamp))
            self._ticks, self._last_time = self._ticks + 1, stamp.time
            self._line.median_depth_m = self._sensor.median_depth_m
            self._line.frames.put(messages)
            return self._pose_at(stamp.tick)

    def push_imu(self, time: float, *, turn_rate: ArrayLike | None = None, force: ArrayLike | None = None) -> None:
        """Adds a sample in the IMU's axes, from any thread. Push those up to a frame's time before the frame.

        `turn_rate` is the gyroscope's, in rad/s. `force` is the accelerometer's, in m/s², and points up at rest.
        """
        self._check_is_open()
        with _refusing(f"cannot push the IMU's sample of {time} s"):
            if turn_rate is None and force is None:
                raise ValueError("it has neither `turn_rate` nor `force`")
            self._imu.add(_seconds(time), turn_rate, force)

    def close(self) -> Result:
        """Ends the input, and waits for the results to be written. It may be called again."""
        self._is_closed = True
        self._line.end()
        with self._lock:
            return self._job.finish()

    @property
    def result(self) -> Result:
        """What was written, once the mapper is closed. That holds after an exception too."""
        if self._job.result is None:
            cause = "wrote nothing" if self._is_closed else "is still open; leave its `with`, or call `close()`"
            raise Error(f"this Mapper has no result: it {cause}")
        return self._job.result

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, reason: BaseException | None, __: object) -> None:
        if self._is_closed:
            return
        if isinstance(reason, KeyboardInterrupt):
            self._job.interrupt()
        try:
            self.close()
        except (Error, Interrupted) as error:
            if reason is None:
                raise
            reason.add_note(f"smalti: {error}")

    def _wait_until_ready(self) -> None:
        """So that a node which cannot start fails the call that named it."""
        try:
            while not self._line.is_ready.wait(LOOK_INTERVAL_MS / 1000):
                if self._job.is_over():
                    self.close()
        except KeyboardInterrupt as reason:
            self.__exit__(None, reason, None)
            raise

    def _check_is_open(self) -> None:
        if self._is_closed:
            raise InputError("this Mapper is closed; make another, with `map=mapper.result` to go on in the same map")

    def _checked_time(self, time: float) -> float:
        seconds = _seconds(time)
        if seconds <= self._last_time:
            raise ValueError(f"its time, {seconds}, is not after the last frame's, {self._last_time}; push in order")
        if "imu" in self._wiring.needs and not self._imu.has_begun:
            raise ValueError("this graph needs an IMU; call `push_imu` before the first frame, or use `rgbd`")
        return seconds

    def _companions(
        self, shot: Frame | StereoFrame, mask: Any, pose: Any, odometry: Any
    ) -> dict[Output[Any], Sendable]:
        """What comes with a frame. Whatever no node would read is refused."""
        messages: dict[Output[Any], Sendable] = {}
        for name, value in ("mask", mask), ("pose", pose), ("odometry", odometry):
            if value is not None and name not in self._wiring.reads:
                raise ValueError(f"no node of this graph reads a `{name}`; `smalti graphs` lists the others")
            if value is None and name in self._wiring.needs and not self._ticks:
                raise ValueError(f"this graph needs `{name}`, at least with its first frame")
        if mask is not None:
            if not isinstance(shot, Frame):
                raise ValueError("a stereo pair cannot have a `mask`")
            messages[Source.mask] = within("mask", lambda: _sealed(Mask.of(shot, mask)))
        if pose is not None or "pose" in self._wiring.needs:
            estimate = None if pose is None else Estimate(within("pose", checked_pose, pose))
            messages[Source.pose] = _sealed(CameraPose(shot.stamp, estimate))
        if odometry is not None:
            messages[Source.odometry] = _sealed(Odometry(shot.stamp, within("odometry", checked_pose, odometry)))
        return messages

    def _inertial(self, stamp: Stamp) -> Iterator[tuple[Output[Any], Sendable]]:
        if imu := self._imu.take(stamp):
            yield Source.imu, imu
        if stamp.tick == 0 and self._mounting is not None:
            yield Source.calibration, SensorCalibration(imu_position=self._mounting[:3, 3])
        if self._imu.late and not self._has_warned:
            self._has_warned = True
            LOG.warning("IMU samples came after their frame, and are dropped; push those up to its time before it")

    def _pose_at(self, tick: int) -> Floats | None:
        while not self._job.is_over():
            try:
                index, pose, is_stopping = self._line.poses.get(timeout=LOOK_INTERVAL_MS / 1000)
            except queue.Empty:
                continue
            if is_stopping:
                break
            # An earlier one is left over from a push that Ctrl-C cut short.
            if index >= tick:
                estimate = pose.estimate if pose and pose.stamp.tick == tick else None
                if estimate is None:
                    return None
                world_from_camera = np.array(estimate.world_from_camera)
                world_from_camera[:3, 3] += self._line.offsets[estimate.basis.segment]
                return world_from_camera
        self.close()
        raise Error("the run has ended before this frame")


def _seconds(time: float) -> float:
    seconds = float(within("time", finite, time, ()))
    if abs(seconds) > LATEST_TIME_S:
        raise ValueError(f"its time is {seconds:g}, which cannot be in seconds; divide nanoseconds by 1e9")
    return seconds


def _sealed(message: S) -> S:
    """Checked, and with copies of the caller's arrays."""
    return decode(type(message), encode(type(message), message))


@contextmanager
def _refusing(what: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise InputError(f"{what}: {error}") from None
