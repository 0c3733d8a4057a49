import gc
import itertools
import re
import time as clock
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import smalti
from smalti.messages import Camera, Frame, Imu, Lens


def test_pushed_frames_give_poses_and_the_map_of_the_recording(short):
    buffer = np.empty((240, 320), np.float32, order="F")
    with smalti.Mapper("elastic", camera=short.camera, out="pushed") as mapper:
        poses = []
        for time, depth, colour in short.metres():
            buffer[:] = np.where(depth > 0, depth, np.nan)
            poses.append(mapper.push(time, depth=buffer, colour=colour[..., ::-1].copy()[..., ::-1]))
        with pytest.raises(smalti.Error, match="still open"):
            _ = mapper.result
    read = smalti.run("elastic", short.path, out="read", set={"source.readout_s": 0})
    assert np.allclose(mapper.result.trajectory, read.trajectory, atol=2e-4)
    assert np.allclose(np.array(poses)[:, :3, 3], mapper.result.trajectory[:, 1:4], atol=1e-5)
    assert mapper.close() is mapper.result
    with pytest.raises(smalti.InputError, match="closed"):
        mapper.push(99, depth=buffer)


def test_a_turned_imu_makes_z_up(short):
    samples = np.loadtxt(short.path / "imu.csv", delimiter=",", comments="#")
    camera_from_imu = np.array([[0, -1, 0, 0], [0, 0, -1, 0], [1, 0, 0, 0], [0, 0, 0, 1.0]])
    turn, waiting = camera_from_imu[:3, :3].T, list(samples)
    with smalti.Mapper("gravity", camera=short.camera, depth_scale=5000, camera_from_imu=camera_from_imu) as mapper:
        for time, depth, colour in short.frames():
            while waiting and waiting[0][0] / 1e9 <= time:
                sample = waiting.pop(0)
                mapper.push_imu(sample[0] / 1e9, turn_rate=turn @ sample[1:4], force=turn @ sample[4:7])
            mapper.push(time, depth=depth, colour=colour)

    def up(row):
        x, y, z, w = row[4:]
        return np.array([2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)])

    last = mapper.result.trajectory[-1]
    assert up(last) @ up(short.truth[np.abs(short.truth[:, 0] - last[0]).argmin()]) > np.cos(np.radians(2))


def test_a_stereo_rig_measures_its_step_in_metres():
    """It moves sideways in front of two walls, which are 10 and 20 pixels of disparity away."""
    noise = np.random.default_rng(0).integers(0, 255, (60, 120), np.uint8)
    wall = np.asarray(Image.fromarray(noise).resize((480, 240), Image.Resampling.BICUBIC))

    def seen(tenths):
        return np.vstack([wall[:120, tenths : tenths + 320], wall[120:, 2 * tenths : 2 * tenths + 320]])

    with smalti.Mapper("stereo", camera=(250, 250, 159.5, 119.5), baseline=0.1) as mapper:
        poses = [mapper.push(step / 10, left=seen(2 * step), right=seen(2 * step + 10)) for step in range(8)]
    assert np.allclose(poses[-1][:3, 3], (0.14, 0, 0), atol=0.01)


def test_given_poses_and_masks_reach_the_map(short):
    time, depth, colour = next(short.metres())
    pose, left_half = np.eye(4), np.array([[True, False]])
    pose[0, 3] = 10
    with smalti.Mapper("posed", camera=short.camera) as mapper:
        with pytest.raises(smalti.InputError, match="needs `pose`"):
            mapper.push(time, depth=depth)
        assert np.allclose(mapper.push(time, depth=depth, colour=colour, pose=pose, mask=left_half), pose)
        assert mapper.push(time + 1, depth=depth) is None
    assert len(mapper.result.points) > 1000 and mapper.result.points[:, 0].min() > 9.98


def test_a_bad_frame_is_refused_and_the_next_is_mapped(short):
    (time, depth, colour), (later, next_depth, _) = itertools.islice(short.metres(), 2)
    first = [
        ({"depth": depth * 1000}, "median depth"),
        ({"depth": depth[::2, ::2]}, "far from that of a 160×120 image"),
    ]
    second = [
        ({"depth": depth.astype(np.uint16)}, "depth_scale"),
        ({"depth": depth[1:]}, "those before had (240, 320)"),
        ({"depth": depth[..., None]}, "`depth`: its shape is (240, 320, 1)"),
        ({"depth": depth.ravel()}, "shape"),
        ({"depth": -depth}, "goes down to"),
        ({"depth": np.ma.masked_less(depth, 2)}, "masked array"),
        ({"depth": depth, "colour": colour / 255}, "uint8"),
        ({"depth": depth, "colour": colour.transpose(2, 0, 1)}, "`colour`: its shape"),
        ({"colour": colour}, "takes `depth`"),
        ({"left": colour, "right": colour}, "takes `depth`"),
        ({"depth": depth, "mask": colour[..., 0]}, "booleans"),
        ({"depth": depth, "odometry": np.eye(4)}, "no node of this graph reads"),
        ({"depth": depth, "colour_time": 5e8}, "one clock"),
        ({"depth": depth, "time": time}, "not after"),
        ({"depth": depth, "time": float("nan")}, "not finite"),
        ({"depth": depth, "time": 1.7e18}, "nanoseconds"),
    ]
    with smalti.Mapper("icp-fusion", camera=short.camera) as mapper:
        for cases, now, good in (first, time, depth), (second, later, next_depth):
            for arguments, words in cases:
                with pytest.raises(smalti.InputError, match=re.escape(words)):
                    mapper.push(**{"time": now} | arguments)
            assert mapper.push(now, depth=good) is not None
        mapper.push_imu(later + 1, force=(0, 0, 9.8))
        for arguments in {"time": later, "force": (0, 0, 1)}, {"time": 9, "force": (0, np.nan, 1)}, {"time": 9}:
            with pytest.raises(smalti.InputError):
                mapper.push_imu(**arguments)
    assert len(mapper.result.trajectory) == 2


@pytest.mark.parametrize(
    ("graph", "arguments", "words"),
    [
        ("rgbd", {"camera": (500, 500, 320)}, "(fx, fy, cx, cy)"),
        ("rgbd", {"camera": (500, -500, 320, 240)}, "positive"),
        ("rgbd", {"camera": Lens(Camera(640, 480, 500, 500, 320, 240), (0.1, 0, 0, 0))}, "undistort"),
        ("rgbd", {"baseline": 0.1}, "not for a stereo rig"),
        ("rgbd", {"camera_from_imu": 2 * np.eye(4)}, "camera_from_imu"),
        ("rgbd", {"map": "absent.smalti"}, "absent.smalti"),
        ("stereo", {}, "baseline"),
        ("stereo", {"baseline": 120}, "give metres"),
        ("sfm-prior", {}, "needs a recording"),
        ("disparity", {}, "output.trajectory"),
    ],
)
def test_a_wrong_mapper_is_refused_at_once(graph, arguments, words):
    with pytest.raises(smalti.InputError, match=re.escape(words)):
        smalti.Mapper(graph, **{"camera": (500, 500, 320, 240)} | arguments)


def test_no_frame_is_an_error(short):
    with pytest.raises(smalti.InputError, match="no frames"), smalti.Mapper("icp-fusion", camera=short.camera):
        with pytest.raises(smalti.InputError, match="another run"):
            smalti.run("icp-fusion", short.path)


def test_an_exception_inside_the_block_keeps_the_map(short):
    with pytest.raises(ZeroDivisionError), smalti.Mapper("icp-fusion", camera=short.camera) as mapper:
        for number, (time, depth, _) in enumerate(short.metres()):
            mapper.push(time, depth=depth)
            _ = 1 / (3 - number)
    assert len(mapper.result.trajectory) == 4


def test_a_failed_node_raises_from_push(short):
    class Fails(smalti.Node, type="test.fails"):
        frame = smalti.Input(Frame, "")
        imu = smalti.OptionalInput(Imu, "")

        def tick(self, tick):
            assert tick.index < 2

    wiring = {"fails.use": Fails, "fails.inputs.frame": "source.frame"}
    with pytest.raises(smalti.Error, match="`fails` failed at tick 2"):
        with smalti.Mapper("icp-fusion", camera=short.camera, plugins=Fails, set=wiring) as mapper:
            for time, depth, _ in short.metres():
                mapper.push(time, depth=depth)
    assert 3 <= len(mapper.result.trajectory) < 40


def test_a_mapper_that_is_dropped_saves_its_map(short):
    time, depth, _ = next(short.metres())
    smalti.Mapper("icp-fusion", camera=short.camera).push(time, depth=depth)
    gc.collect()
    while not Path("smalti-out/stats.json").exists():
        clock.sleep(0.05)
    assert smalti.load("smalti-out").stats["outcome"] == "completed"
