"""The examples that need no learned model."""

import runpy

import numpy as np
from conftest import EXAMPLES, run_example

import smalti
from smalti import messages as m


def test_sift_finds_the_way_back_after_a_cut(lap):
    result = run_example("sift_features", lap.path, **lap.cut)
    assert result.stats["nodes"]["corners"]["counters"]["features"] > 1000
    assert result.stats["tracked"] == result.stats["frames"] and lap.error_m(result.trajectory) < 0.02


def test_gtsam_bends_the_map_at_a_loop(lap):
    result = run_example("gtsam_back_end", lap.path, every=4, set={"back_end.min_loop_m": 0})
    nodes = result.stats["nodes"]
    assert nodes["back_end"]["counters"]["solves"] >= 1 and nodes["deformation"]["counters"]["skeletons"] >= 1
    assert lap.error_m(result.trajectory) < 0.02


def test_gtsam_spreads_drift_and_reads_the_information_in_smaltis_order():
    """The camera stands still, but seems to slide by 1 cm a frame. The loop measures position alone."""
    back_end = runpy.run_path(str(EXAMPLES / "gtsam_back_end.py"))["BackEnd"]
    loop = m.Edge(0, 10, np.eye(4), np.diag([1e9] * 3 + [1e-9] * 3), "Loop", "test")
    with smalti.Harness(back_end) as harness:
        for tick in range(11):
            stamp, pose = m.Stamp(tick, tick), np.eye(4) + 0.01 * tick * np.eye(4, k=3)
            written = harness.tick(
                keyframe=m.Keyframe(stamp, m.Camera(1, 1, 1, 1, 0, 0), None),
                pose=m.CameraPose(stamp, m.Estimate(pose)),
                verified=m.Edges([loop] * (tick == 10)),
            )
    shifts = [move.new_from_old[0, 3] for move in written["constraint"].demand.moves]
    assert np.allclose(shifts, -0.01 * np.arange(11), atol=1e-3)
