"""No camera is at hand: the RealSense is librealsense's software device, and the webcam is a video."""

import gc
import itertools
import time as clock

import cv2
import numpy as np
import pyrealsense2 as rs
import pytest

import smalti
from smalti._stock import RealSense, Webcam


class SoftwareCamera:
    """Depth in units of 0.2 mm, colour as BGR, and an IMU whose x is the camera's y."""

    def __init__(self, recording):
        self.device, self.kept = rs.software_device(), []
        self.device.register_info(rs.camera_info.serial_number, "42")
        self.depth, self.colour, self.motion = map(self.device.add_sensor, ("Depth", "Colour", "Motion"))
        lens = rs.intrinsics()
        lens.width, lens.height, lens.model = 320, 240, rs.distortion.brown_conrady
        lens.fx, lens.fy, lens.ppx, lens.ppy = recording.camera
        self.profiles = {}
        for sensor, kind, form, size in (self.depth, "depth", "z16", 2), (self.colour, "color", "bgr8", 3):
            stream = self.stream(rs.video_stream(), kind, form, 30)
            stream.width, stream.height, stream.bpp, stream.intrinsics = 320, 240, size, lens
            self.profiles[kind] = sensor.add_video_stream(stream, True)
        for kind in "gyro", "accel":
            stream = self.stream(rs.motion_stream(), kind, "motion_xyz32f", 200)
            self.profiles[kind] = self.motion.add_motion_stream(stream, True)
        self.depth.add_read_only_option(rs.option.depth_units, 0.0002)
        for kind in "depth", "gyro", "accel":
            pose = rs.extrinsics()
            pose.rotation = [1, 0, 0, 0, 1, 0, 0, 0, 1] if kind == "depth" else [0, 1, 0, -1, 0, 0, 0, 0, 1]
            pose.translation = [0, 0, 0] if kind == "depth" else [0.01, 0, 0]
            self.profiles[kind].register_extrinsics_to(self.profiles["color"], pose)
        self.device.create_matcher(rs.matchers.default)

    def stream(self, stream, kind, form, rate):
        stream.type, stream.fmt, stream.fps = getattr(rs.stream, kind), getattr(rs.format, form), rate
        stream.index, stream.uid = 0, len(self.profiles)
        return stream

    def stamped(self, frame, number, time):
        frame.timestamp, frame.frame_number = 1000 * (time + 100), number + 1
        frame.domain = rs.timestamp_domain.hardware_clock
        return frame

    def send(self, number, time, depth, colour):
        for kind, reading in ("accel", (9.8, 0, 0)), ("gyro", (0.5, 0, 0)):
            frame, vector = self.stamped(rs.software_motion_frame(), number, time - 0.01), rs.vector()
            vector.x, vector.y, vector.z = reading
            frame.data, frame.profile = vector, self.profiles[kind].as_motion_stream_profile()
            self.motion.on_motion_frame(frame)
        for sensor, kind, pixels in (self.depth, "depth", depth), (self.colour, "color", colour[..., ::-1]):
            frame = self.stamped(rs.software_video_frame(), number, time)
            self.kept.append(np.ascontiguousarray(pixels))
            frame.pixels, frame.stride, frame.bpp = self.kept[-1], pixels[0].nbytes, pixels[0, 0].nbytes
            frame.profile, frame.depth_units = self.profiles[kind].as_video_stream_profile(), 0.0002
            sensor.on_video_frame(frame)


def connected(camera):
    """The node, with this camera and no other."""

    class Connected(RealSense, type="test.realsense"):
        def _connected(self):
            return [camera.device]

    return Connected


def test_a_live_realsense_gives_metres_rgb_and_the_imu_in_the_cameras_axes(short):
    camera, frames = SoftwareCamera(short), list(itertools.islice(short.frames(), 6))
    with smalti.Harness(connected(camera), size=(320, 240), serial="42", timeout_s=1) as harness:
        for number, frame in enumerate(frames):
            camera.send(number, *frame)
        ticks = []
        with pytest.raises(smalti.Error, match="no whole frame has come for 1 s"):
            while True:
                ticks.append(harness.tick())
    (time, depth, colour), last = frames[-1], ticks[-1]["frame"]
    assert last.stamp.time == pytest.approx(100 + time) and last.camera.fx == short.camera[0]
    assert np.array_equal(last.colour, colour) and np.median(np.abs(last.depth - depth / 5000)) < 1e-3
    sample = ticks[-1]["imu"].samples[-1]
    assert np.allclose(sample.turn_rate, (0, 0.5, 0)) and np.allclose(sample.force, (0, 9.8, 0))
    assert np.allclose(ticks[0]["calibration"].imu_position, (0.01, 0, 0))


@pytest.mark.parametrize(
    ("params", "words"),
    [({}, "one of 320×240 at 30 Hz"), ({"serial": "7"}, "cameras: 42"), ({"input": "absent.bag"}, "no such file")],
)
def test_a_realsense_that_does_not_fit_says_what_there_is(short, params, words):
    with pytest.raises(smalti.Error, match=words):
        smalti.Harness(connected(SoftwareCamera(short)), **params)


def test_a_realsense_recording_is_played_and_mapped(short):
    camera = SoftwareCamera(short)
    recorder = rs.recorder("scan.db3", camera.device)
    sensors = recorder.query_sensors()
    for sensor in sensors:
        sensor.open(sensor.get_stream_profiles())
        sensor.start(lambda _: None)
    for number, frame in enumerate(itertools.islice(short.frames(), 20)):
        camera.send(number, *frame)
        clock.sleep(1 / 30)
    for sensor in sensors:
        sensor.stop()
        sensor.close()
    del recorder, sensors, sensor
    gc.collect()
    result = smalti.run("elastic", "scan.db3", set={"source.use": "source.realsense"})
    result.trajectory[:, 0] -= 100
    assert len(result.trajectory) == 20 and short.error_m(result.trajectory) < 0.005
    assert len(smalti.run("rgbd", "scan.db3", frames=3, set={"source.use": "source.realsense"}).trajectory) == 3


def video(images):
    writer = cv2.VideoWriter("video.avi", cv2.VideoWriter.fourcc(*"FFV1"), 25, images[0].shape[1::-1])
    for image in images:
        writer.write(image[..., ::-1].copy())
    writer.release()
    return "video.avi"


def test_a_webcam_gives_rgb_with_times_until_its_video_ends(short):
    images = [colour for *_, colour in itertools.islice(short.frames(), 3)]
    with smalti.Harness(Webcam, device=video(images), camera="260,260,160,120") as harness:
        frames = [harness.tick()["frame"] for _ in images]
        with pytest.raises(StopIteration):
            harness.tick()
    assert [it.stamp.time for it in frames] == pytest.approx([0, 0.04, 0.08])
    assert all(np.array_equal(it.colour, image) for it, image in zip(frames, images, strict=True))


def test_a_webcam_undistorts():
    """The ray of x = 0.5 is bent to 0.5 (1 - 0.2 × 0.25)."""
    image = np.zeros((240, 320, 3), np.uint8)
    image[120, 160 + 95] = 255
    with smalti.Harness(Webcam, device=video([image]), camera="200,200,160,120", distortion=[-0.2, 0, 0, 0]) as harness:
        assert harness.tick()["frame"].colour[120, :, 0].argmax() == 160 + 100


def test_a_webcam_is_tracked_by_mono(short):
    device = video([colour for *_, colour in short.frames()])
    result = smalti.run("mono", camera=short.camera, set={"source.use": "source.webcam", "source.device": device})
    steps = np.linalg.norm(result.trajectory[:, 1:4] - result.trajectory[0, 1:4], axis=1)
    true = np.linalg.norm(short.truth[:40, 1:4] - short.truth[0, 1:4], axis=1)
    assert len(steps) == 40 and np.corrcoef(steps, true)[0, 1] > 0.99


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"source.device": "absent.avi"}, "no such device or file"),
        ({"source.device": __file__}, "cannot open it"),
        ({"source.camera": "1,2,3"}, "FX,FY,CX,CY"),
        ({"source.camera": "500,500,320,240"}, "far from that of a 32×24 image"),
    ],
)
def test_a_webcam_that_cannot_be_read_is_refused(settings, words):
    usual = {"source.use": "source.webcam", "source.device": video([np.zeros((24, 32, 3), np.uint8)])}
    with pytest.raises(smalti.InputError, match=words):
        smalti.run("mono", set=usual | {"source.camera": "30,30,16,12"} | settings)
