"""RealSense Viewer's recordings, written by librealsense's own recorder from a software device.

With an older pyrealsense2, `python test_viewer.py FILE` writes those in sdk/recording/fixtures.
"""

import sys
import time as clock
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyrealsense2 as rs
import pytest
from PIL import Image

START_S = 1_700_000_000
UNITS_PER_METRE = 5000
# By columns, as the SDK lists them. The IMU's x is the depth camera's -y.
STRAIGHT, TURNED, IMU_FROM_DEPTH = (
    [1, 0, 0, 0, 1, 0, 0, 0, 1],
    [0.96, 0.28, 0, -0.28, 0.96, 0, 0, 0, 1],
    [0, 1, 0, -1, 0, 0, 0, 0, 1],
)

Frame = tuple[float, np.ndarray, np.ndarray]


def record(
    path: str,
    frames: Iterable[Frame],
    camera: tuple[float, float, float, float],
    *,
    form: str = "rgb8",
    compressed: bool = True,
    colour_from_depth: tuple[list[float], list[float]] = (STRAIGHT, [0, 0, 0]),
    model: str = "inverse_brown_conrady",
) -> None:
    """Colour is taken 2 ms after depth. The frames reach the recorder at another pace than their times say."""
    frames, device, profiles = list(frames), rs.software_device(), {}
    sensors = {name: device.add_sensor(name) for name in ("Stereo Module", "RGB Camera", "Motion Module")}
    stereo, rgb, motion = sensors.values()

    def described(stream: Any, kind: str, form: str, rate: int) -> Any:
        stream.type, stream.fmt, stream.fps = getattr(rs.stream, kind), getattr(rs.format, form), rate
        # Before 2.59.2, a software device's IMU has its extrinsics recorded only if it shares a camera's number.
        stream.index, stream.uid = 0, len(profiles) % 2
        return stream

    def stamped(frame: Any, number: int, time: float) -> Any:
        frame.timestamp, frame.frame_number = 1000 * (START_S + time), number
        frame.domain = rs.timestamp_domain.global_time
        return frame

    images = (stereo, "depth", "z16", "brown_conrady"), (rgb, "color", form, model)
    for (sensor, kind, layout, distortion), pixels in zip(images, frames[0][1:], strict=True):
        lens, stream = rs.intrinsics(), described(rs.video_stream(), kind, layout, 30)
        lens.height, lens.width, lens.model = *pixels.shape[:2], getattr(rs.distortion, distortion)
        lens.fx, lens.fy, lens.ppx, lens.ppy = camera
        stream.width, stream.height, stream.bpp, stream.intrinsics = lens.width, lens.height, pixels[0, 0].nbytes, lens
        profiles[kind] = sensor.add_video_stream(stream)
    for kind in "accel", "gyro":
        profiles[kind] = motion.add_motion_stream(described(rs.motion_stream(), kind, "motion_xyz32f", 200))
    stereo.add_read_only_option(rs.option.depth_units, 1 / UNITS_PER_METRE)
    for kind in "color", "accel", "gyro":
        pose = rs.extrinsics()
        pose.rotation, pose.translation = colour_from_depth if kind == "color" else (IMU_FROM_DEPTH, [0, 0, 0])
        profiles["depth"].register_extrinsics_to(profiles[kind], pose)

    recorder, kept = rs.recorder(path, device, compressed), []
    recorded = recorder.query_sensors()
    for sensor, kinds in zip(recorded, (["depth"], ["color"], ["accel", "gyro"]), strict=True):
        sensor.open([profiles[kind] for kind in kinds])
        sensor.start(lambda _: None)
    for number, (time, depth, colour) in enumerate(frames):
        for kind, reading in ("accel", (9.75, 0, 0)), ("gyro", (0.125, 0, 0)):
            frame, vector = stamped(rs.software_motion_frame(), number, time - 0.01), rs.vector()
            vector.x, vector.y, vector.z = reading
            frame.data, frame.profile = vector, profiles[kind].as_motion_stream_profile()
            motion.on_motion_frame(frame)
        for sensor, kind, pixels, delay_s in (stereo, "depth", depth, 0), (rgb, "color", colour, 0.002):
            frame = stamped(rs.software_video_frame(), number, time + delay_s)
            kept.append(np.ascontiguousarray(pixels))
            frame.bpp, frame.stride, frame.depth_units = pixels[0, 0].nbytes, pixels[0].nbytes, 1 / UNITS_PER_METRE
            frame.profile, frame.pixels = profiles[kind].as_video_stream_profile(), kept[-1]
            sensor.on_video_frame(frame)
        # Only so many frames may wait for the recorder's thread, and this waits for it.
        recorder.pause()
        recorder.resume()
        clock.sleep(0.002)
    for sensor in recorded:
        sensor.stop()
        sensor.close()


def ramps(count: int) -> list[Frame]:
    """Depth rises by a millimetre a pixel and 10 cm a frame, from 1 m."""
    depth = 5 * (1000 + np.arange(192, dtype=np.uint16).reshape(12, 16))
    return [(n / 10, depth + 500 * n, np.full((12, 16, 3), (10 * n, 100, 200), np.uint8)) for n in range(count)]


def rows(path: Path) -> list[list[str]]:
    return [line.split() for line in path.read_text().splitlines() if not line.startswith("#")]


@pytest.mark.parametrize(("form", "compressed"), [("rgb8", False), ("rgb8", True), ("bgr8", True), ("yuyv", True)])
def test_frames_keep_their_pixels_and_the_sensors_times(form: str, compressed: bool, command: Callable) -> None:
    frames = ramps(6)
    stored = {
        "rgb8": lambda colour: colour,
        "bgr8": lambda colour: colour[..., ::-1],
        "yuyv": lambda _: np.full((12, 16, 2), (235, 128), np.uint8),
    }[form]
    as_stored = [(time, depth, stored(colour)) for time, depth, colour in frames]
    record("scan.db3", as_stored, (14, 14, 7.5, 5.5), form=form, compressed=compressed)
    command("convert", "scan.db3", "out")
    out = Path("out")
    for (time, depth, colour), *listed in zip(frames, rows(out / "depth.txt"), rows(out / "rgb.txt"), strict=True):
        assert [float(row[0]) - START_S for row in listed] == pytest.approx([time, time + 0.002], abs=2e-6)
        found_depth, found_colour = (np.asarray(Image.open(out / row[1])) for row in listed)
        assert np.array_equal(found_depth, depth) and np.all(
            found_colour[..., :3] == (255 if form == "yuyv" else colour)
        )
    readings = np.loadtxt(out / "imu.csv", delimiter=",")[:, 1:]
    assert len(readings) == len(frames) and np.allclose(readings, [0, -0.125, 0, 0, -9.75, 0], atol=1e-5)


def test_a_recording_runs_with_no_flag(short: Any, command: Callable) -> None:
    record("scan.db3", list(short.frames())[:20], short.camera)
    command("run", "elastic", "scan.db3", "--out=out")
    trajectory = np.loadtxt("out/trajectory.txt")
    trajectory[:, 0] -= START_S
    assert len(trajectory) == 20 and short.error_m(trajectory) < 0.005


def test_a_lens_that_is_not_understood_is_an_error(command: Callable) -> None:
    record("scan.db3", ramps(3), (14, 14, 7.5, 5.5), model="ftheta")
    assert "`Ftheta` is not supported" in command("inspect", "scan.db3", status=2)


if __name__ == "__main__":
    record(sys.argv[1], ramps(3), (14, 14, 7.5, 5.5), colour_from_depth=(TURNED, [0.015, 0.002, 0.003]))
