"""The classes in Python against the messages that the stock nodes write and read."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pytest

import smalti
from smalti import messages as m

STAMP, CAMERA = m.Stamp(3, 0.1), m.Camera(3, 2, 10, 10, 1, 0.5)


def relay(kind, seen=None):
    """A node that takes a message apart, and builds it again."""

    def tick(self, tick):
        message = tick.read(self.given)
        (seen if seen is not None else []).append(message)
        tick.write(self.again, pickle.loads(pickle.dumps(message)))

    members = {"given": smalti.Input(kind, ""), "again": smalti.Output(kind, ""), "tick": tick}
    return type(f"Relay{kind.__name__}", (smalti.Node,), members, type=f"relay.{kind.__name__}")


def through(message):
    with smalti.Harness(relay(type(message))) as harness:
        return harness.tick(given=message)["again"]


def test_a_lap_through_python_gives_the_same_map_and_history(lap):
    edges = [
        (m.Frame, "source.frame", "prepare.inputs.frame"),
        (m.Imu, "source.imu", "inertial.inputs.imu"),
        (m.Gravity, "inertial.gravity", "fusion.inputs.gravity"),
        (m.Keyframe, "features.keyframe", "keyframes.inputs.keyframe"),
        (m.Keyframes, "corners.keyframes", "verifier.inputs.keyframes"),
        (m.Candidates, "places.candidates", "verifier.inputs.candidates"),
        (m.Edges, "verifier.edges", "bundle.inputs.verified"),
        (m.Constraint, "bundle.constraint", "deformation.inputs.constraints"),
        (m.CameraPose, "fusion.pose", "trajectory.inputs.pose"),
        (m.AppliedCorrections, "fusion.applied", "trajectory.inputs.applied"),
        (m.Seed, "features.seed", "selfcal.inputs.seed"),
    ]
    seen, history = {kind: [] for kind, *_ in edges}, m.PoseHistory()

    class Follows(smalti.Node, type="test.follows"):
        pose, applied = smalti.OptionalInput(m.CameraPose, ""), smalti.OptionalInput(m.AppliedCorrections, "")

        def tick(self, tick):
            history.update(tick.read(self.applied), tick.read(self.pose))

    nodes = [Follows]
    wiring = {"follows.use": Follows, "follows.inputs": {"pose": "fusion.pose", "applied": "fusion.applied"}}
    for kind, output, reader in edges:
        nodes.append(relay(kind, seen[kind]))
        name = kind.__name__
        wiring |= {f"{name}.use": nodes[-1], f"{name}.inputs.given": output, reader: f"{name}.again"}
    result = smalti.run("rgbd", lap.path, every=4, plugins=nodes, set=wiring)
    assert all(seen.values()) and any(seen[m.Edges]) and any(seen[m.AppliedCorrections])
    assert result.stats["verdict"]["grade"] == "good" and lap.error_m(result.trajectory) < 0.01
    assert np.allclose([it.world_from_camera[:3, 3] for it in history.values()], result.trajectory[:, 1:4], atol=2e-6)


def test_a_stereo_matcher_in_python_gives_depth(data):
    """Its disparity is a constant, so the calibration gives the depth, but for the slight turn of rectifying."""
    depths = []

    class Flat(smalti.Node, type="test.flat"):
        pair, disparity = smalti.Input(m.RectifiedPair, ""), smalti.Output(m.Disparity, "")

        def tick(self, tick):
            pair = tick.read(self.pair)
            depths.append(pair.rig.camera.fx * pair.rig.baseline_m / (20 - pair.rig.at_infinity))
            tick.write(self.disparity, m.Disparity(pair.stamp, pair.left.shape[::-1], np.full(pair.left.shape, 20)))

    frames, pairs = [], []
    nodes = [Flat, relay(m.Frame, frames), relay(m.StereoFrame, pairs)]
    wiring = {"matcher.use": Flat, "a.use": nodes[1], "a.inputs.given": "depth.frame"}
    wiring |= {"b.use": nodes[2], "b.inputs.given": "source.pair", "rectify.inputs.pair": "b.again"}
    smalti.run("stereo", data / "euroc_v1_01", frames=1, plugins=nodes, set=wiring)
    assert np.median(frames[0].depth[frames[0].depth > 0]) == pytest.approx(depths[0], rel=0.01)
    assert pairs[0].left.lens.distortion[0] == pytest.approx(-0.2834, abs=1e-3)


def test_any_turn_and_an_uneven_matrix_come_back():
    random = np.random.default_rng(1)
    turns = [np.linalg.qr(random.normal(size=(3, 3)))[0] for _ in range(20)] + [np.diag([1.0, -1, -1])]
    for turn in turns:
        pose, information = np.eye(4), random.uniform(size=(6, 6))
        pose[:3] = np.column_stack([turn * np.linalg.det(turn), random.normal(size=3)])
        [edge] = through(m.Edges([m.Edge(1, 2, pose, information, "Loop", "test")]))
        assert np.allclose(edge.reference_from_camera, pose) and np.array_equal(edge.information, information)


def test_features_and_masks_take_the_usual_arrays():
    features = through(m.Features(STAMP, [[1, 2], [3, 4]], np.arange(6.0).reshape(2, 3)))
    assert features.descriptors.tolist() == [[0, 1, 2], [3, 4, 5]] and features.sigma_px.tolist() == [1, 1]
    assert len(through(m.Features(STAMP, [], np.empty((0, 32), np.uint8))).pixels) == 0
    assert through(m.Mask.of(m.Frame(STAMP, CAMERA), np.array([[True, False]]))).flags.tolist() == [[3, 0]]


def test_a_view_that_is_turned_is_not_taken_for_its_buffer():
    frame = through(
        m.Frame(STAMP, CAMERA, np.arange(6.0).reshape(2, 3), colour=np.arange(18, dtype="u1").reshape(2, 3, 3))
    )
    turned = through(replace(frame, depth=frame.depth[::-1], colour=frame.colour[..., ::-1]))
    assert turned.depth[0].tolist() == [3, 4, 5] and turned.colour[0, 0].tolist() == [2, 1, 0]


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (m.Frame(STAMP, CAMERA, np.ones((3, 2))), "`depth`: its shape is (3, 2)"),
        (m.Frame(STAMP, CAMERA, np.ones((2, 3), np.uint16)), "metres as floats"),
        (m.Frame(STAMP, replace(CAMERA, fx=-1)), "focal lengths must be positive"),
        (m.Frame(m.Stamp(0.5, 0), CAMERA), "`stamp.tick`"),
        (m.Features(STAMP, [[1, np.nan]], np.ones((1, 4))), "`pixels`: it is not finite"),
        (m.Features(STAMP, [[1, 2]], np.ones((2, 4))), "a row for each of 1 keypoints"),
        (m.Features(STAMP, [[1, 2]], np.ones((1, 4), bool)), "packbits"),
        (m.Candidates([(1, 2)]), "expected a Candidate"),
        (m.Edges([m.Edge(1, 1, np.eye(4), np.eye(6), "Loop", "")]), "joins frame 1 to itself"),
        (m.Edges([m.Edge(1, 2, np.eye(4), np.eye(6), "loop", "")]), "`0.kind`: expected one of"),
        (m.Odometry(STAMP, np.diag([1, 1, -1, 1])), "mirrors"),
        (m.Odometry(STAMP, np.eye(4) + np.eye(4, k=-3)), "transpose"),
    ],
)
def test_an_unsound_message_is_refused_with_its_field(message, words):
    with pytest.raises(ValueError, match=re.escape(words)):
        through(message)
