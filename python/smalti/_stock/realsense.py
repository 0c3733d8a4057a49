"""A RealSense depth camera, through its maker's library."""

import collections
import contextlib
import os
import threading
import time
from typing import Any

import numpy as np

from .._errors import Error
from .._node import Tick
from .._params import param
from .._poses import Floats
from .._result import optional_module
from .._source import ImuQueue, Source
from ..messages import Camera, Frame, SensorCalibration, Stamp

LOOK_INTERVAL_MS = 100
QUEUED_FRAMES = 4
"""A camera drops the oldest beyond these, and a recording waits."""
QUEUED_SAMPLES = 10_000
UNPAIRED_FRAMES = 8
"""The library has room for only 16 frames of a stream."""
IMU_PATIENCE_MS = 100
"""How long a frame waits for the samples up to its time."""
BGR_FORMATS = ("bgr8", "bgra8")
COLOUR_FORMATS = ("rgb8", "rgba8", "y8", *BGR_FORMATS)


class RealSense(Source, type="source.realsense"):
    """Reads a RealSense depth camera until Ctrl-C, or plays its recording. It needs `pip install 'smalti[realsense]'`.

    Depth is registered to the colour camera. A graph that is slower than a live camera gets its newest frames.
    """

    input: str | None = param("A recording that librealsense has made. Without it, a camera is read.", default=None)
    serial: str | None = param("The camera's serial number, if there are several.", default=None)
    size: tuple[int, int] = param("The width and height to ask a camera for.", default=(640, 480), minimum=1)
    rate_hz: int = param("The frames a second to ask it for.", default=30, minimum=1)
    colour: bool = param("Whether to read colour, if there is any.", default=True)
    use_imu: bool = param("Whether to read the gyroscope and the accelerometer, if there are any.", default=True)
    timeout_s: float = param("The run fails if no frame comes for this long.", default=10.0, minimum=0.1)
    frames: int | None = param("Stops after this many frames.", default=None, minimum=1)

    def start(self) -> None:
        self._rs = rs = optional_module("pyrealsense2", "'smalti[realsense]'")
        self._name, self._last_time, self._last_turn = self.input or "the RealSense", -np.inf, -np.inf
        self._opened: list[Any] = []
        self._force: Floats | None = None
        self._queue = rs.frame_queue(QUEUED_FRAMES)
        self._motions = rs.frame_queue(QUEUED_SAMPLES, keep_frames=True)
        self._depths: collections.deque[Any] = collections.deque(maxlen=UNPAIRED_FRAMES)
        self._colours: collections.deque[Any] = collections.deque(maxlen=UNPAIRED_FRAMES)
        try:
            self._device = self._find_device()
            self._open(self._choose_streams())
        except RuntimeError as error:
            self.close()
            remedy = "name a recording of librealsense's" if self.input else "check the cable, and close other viewers"
            raise Error(f"{self._name}: {error}; {remedy}") from error

    def tick(self, tick: Tick) -> None:
        pair = None if tick.index == self.frames else self._next_pair()
        if pair is None:
            return tick.end_input()
        depth, colour = pair
        stamp = Stamp(tick.index, depth.get_timestamp() / 1000)
        self._last_time, pixels, delay_s = stamp.time, None, 0.0
        if colour:
            depth = self._registered(depth, colour)
            pixels, delay_s = np.asarray(colour.get_data()), colour.get_timestamp() / 1000 - stamp.time
            if colour.profile.format().name in BGR_FORMATS:
                pixels = pixels[..., 2::-1]
        metres = np.asarray(depth.get_data()) * np.float32(self._depth_unit_m)
        tick.write(self.frame, Frame(stamp, self._camera, metres, colour=pixels, colour_delay_s=delay_s))
        self._wait_for_imu(stamp.time)
        if imu := self._imu.take(stamp):
            tick.write(self.imu, imu)
        if tick.index == 0 and self._camera_from_imu is not None:
            tick.write(self.calibration, SensorCalibration(imu_position=self._camera_from_imu[:3, 3]))

    def close(self) -> None:
        self._depths.clear()
        self._colours.clear()
        # A recording's sensor cannot stop while it waits for room in a queue.
        stopping = threading.Thread(target=self._stop_sensors, daemon=True)
        stopping.start()
        while stopping.is_alive():
            self._queue.try_wait_for_frame(1)
            self._motions.poll_for_frame()

    def _stop_sensors(self) -> None:
        for sensor in self._opened:
            for step in (sensor.stop, sensor.close):
                # One that has ended or was unplugged has stopped already.
                with contextlib.suppress(RuntimeError):
                    step()

    def _connected(self) -> Any:
        return self._library.query_devices()

    def _find_device(self) -> Any:
        # Without this, the library would look for cameras on the network too.
        self._library = self._rs.context({"dds": False})
        if self.input:
            if not os.path.isfile(self.input):
                raise Error(f"{self.input}: there is no such file; name a recording, or no input for a camera")
            playback = self._library.load_device(self.input)
            playback.set_real_time(False)
            # It would start with its first sensor, and the others would miss their first frames.
            playback.pause()
            return playback
        number = self._rs.camera_info.serial_number
        devices = {it.get_info(number) if it.supports(number) else "": it for it in self._connected()}
        if not devices:
            raise Error("no RealSense is connected; check the cable and librealsense's udev rules, or name a recording")
        if self.serial not in devices and (self.serial or len(devices) > 1):
            raise Error(f"set `serial` to that of one of the connected cameras: {', '.join(devices)}")
        return devices[self.serial or next(iter(devices))]

    def _choose_streams(self) -> dict[str, tuple[int, Any]]:
        """By the kind of stream: the index of its sensor, and its profile."""
        self._sensors = self._device.query_sensors()
        offered: dict[str, list[tuple[int, Any]]] = {}
        for index, sensor in enumerate(self._sensors):
            for profile in sensor.get_stream_profiles():
                offered.setdefault(profile.stream_type().name, []).append((index, profile))
        if "depth" not in offered:
            raise Error(f"{self._name}: it has no depth; use a depth camera, or record its depth stream")
        chosen = {"depth": self._video("depth", offered["depth"], ("z16",))}
        if self.colour and "color" in offered:
            chosen["color"] = self._video("colour", offered["color"], COLOUR_FORMATS)
        if self.use_imu and {"gyro", "accel"} <= offered.keys():
            chosen |= {kind: max(offered[kind], key=lambda it: it[1].fps()) for kind in ("gyro", "accel")}
        return chosen

    def _video(self, kind: str, offered: list[tuple[int, Any]], formats: tuple[str, ...]) -> tuple[int, Any]:
        def mode(profile: Any) -> tuple[int, int, int]:
            return profile.as_video_stream_profile().width(), profile.as_video_stream_profile().height(), profile.fps()

        readable = [it for name in formats for it in offered if it[1].format().name == name]
        for index, profile in readable:
            if self.input or mode(profile) == (*self.size, self.rate_hz):
                return index, profile
        modes = ", ".join("{}×{} at {} Hz".format(*it) for it in sorted({mode(it[1]) for it in readable}))
        remedy = f"set `size` and `rate_hz` to one of {modes}" if modes else f"record it as {formats[0]}"
        raise Error(f"{self._name}: it offers no such {kind}; {remedy}")

    def _open(self, streams: dict[str, tuple[int, Any]]) -> None:
        rs, view = self._rs, streams.get("color", streams["depth"])[1]
        lens = view.as_video_stream_profile().get_intrinsics()
        self._camera = Camera(lens.width, lens.height, lens.fx, lens.fy, lens.ppx, lens.ppy)
        if any(lens.coeffs):
            self.host.warn(f"{self._name}: its lens's distortion {list(lens.coeffs)} is not corrected")
        self._has_colour, self._align = "color" in streams, rs.align(rs.stream.color)
        self._half_period_ms = 500 / max(min(view.fps(), streams["depth"][1].fps()), 1)
        self._depth_unit_m = self._sensors[streams["depth"][0]].get_option(rs.option.depth_units)
        self._camera_from_imu = _pose(streams["gyro"][1].get_extrinsics_to(view)) if "gyro" in streams else None
        self._imu = ImuQueue(self._camera_from_imu)
        by_sensor: dict[int, list[Any]] = {}
        for index, profile in streams.values():
            by_sensor.setdefault(index, []).append(profile)
        for index, profiles in by_sensor.items():
            self._sensors[index].open(profiles)
            self._opened.append(self._sensors[index])
        for sensor, profiles in zip(self._opened, by_sensor.values(), strict=True):
            # Without the keyword it counts as a callback, which waits for room while it holds the interpreter's lock.
            sensor.start(queue=self._motions if profiles[0].is_motion_stream_profile() else self._queue)
        if self.input:
            self._device.resume()

    def _take_motion(self, frame: Any) -> None:
        """The two sensors have rates of their own, so each turn rate goes with the latest force."""
        data, seconds = frame.as_motion_frame().get_motion_data(), frame.get_timestamp() / 1000
        reading = np.array([data.x, data.y, data.z])
        if frame.profile.stream_type().name == "accel":
            self._force = reading
        elif seconds > self._last_turn:
            self._last_turn = seconds
            self._imu.add(seconds, reading, self._force)

    def _wait_for_imu(self, until: float) -> None:
        while self._camera_from_imu is not None and self._last_turn < until:
            has_come, frame = self._motions.try_wait_for_frame(IMU_PATIENCE_MS)
            if not has_come:
                return
            self._take_motion(frame)

    def _next_pair(self) -> tuple[Any, Any] | None:
        """Depth and colour, or None at the end. The library's own `syncer` does not pair those of every recording."""
        deadline = time.monotonic() + self.timeout_s
        while not self.host.is_stopping:
            if pair := self._paired():
                return pair
            has_ended = self.input and self._device.current_status() == self._rs.playback_status.stopped
            has_come, frame = self._queue.try_wait_for_frame(LOOK_INTERVAL_MS)
            if has_come:
                (self._depths if frame.profile.stream_type().name == "depth" else self._colours).append(frame)
            elif has_ended:
                break
            if time.monotonic() > deadline:
                remedy = ("record it again" if self.input else "use a USB 3 port") + ", or set `colour` to false"
                raise Error(f"{self._name}: no whole frame has come for {self.timeout_s:g} s; {remedy}")
        return None

    def _paired(self) -> tuple[Any, Any] | None:
        while self._depths and (self._colours or not self._has_colour):
            depth = self._depths[0]
            delay_ms = self._colours[0].get_timestamp() - depth.get_timestamp() if self._has_colour else 0
            if delay_ms < -self._half_period_ms:
                self._colours.popleft()
                continue
            self._depths.popleft()
            if delay_ms <= self._half_period_ms and depth.get_timestamp() / 1000 > self._last_time:
                return depth, self._colours[0] if self._has_colour else None
            self.host.count("skipped")
        return None

    def _registered(self, depth: Any, colour: Any) -> Any:
        def join(_: Any, source: Any) -> None:
            source.frame_ready(source.allocate_composite_frame([depth, colour]))

        block, joined = self._rs.processing_block(join), list[Any]()
        block.start(joined.append)
        block.invoke(depth)
        return self._align.process(joined[0].as_frameset()).get_depth_frame()


def _pose(extrinsics: Any) -> Floats:
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = np.reshape(extrinsics.rotation, (3, 3), order="F"), extrinsics.translation
    return pose
