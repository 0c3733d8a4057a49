import multiprocessing
import shutil
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

import smalti


@pytest.fixture
def visits(short):
    """Two that overlap, with one name."""
    for folder, frames in ("a/my visit", slice(0, 25)), ("b/my visit", slice(15, 40)):
        shutil.copytree(short.path, folder)
        for name in "depth.txt", "rgb.txt":
            rows = [f"{time:.6f} {file.relative_to(short.path)}\n" for time, file in short.listed(name)[frames]]
            Path(folder, name).write_text("".join(rows))
    return ["a/my visit", "b/my visit"]


def test_a_dask_cluster_maps_the_visits_and_they_merge(visits, short):
    with LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster, Client(cluster) as client:
        merged = smalti.run_many("rgbd", visits, executor=client.get_executor(pure=False), out="site", export="g2o")
    assert len(merged.trajectory) == 50 and short.error_m(merged.trajectory) < 0.01
    assert sorted(it.name for it in Path("site").iterdir()) == ["1-my_visit", "2-my_visit", "merged"]
    assert (merged.path / "pose_graph.g2o").is_file()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_forked_workers_do_and_one_bad_recording_costs_no_other(visits):
    smalti.run("icp-fusion", visits[0], frames=1)
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        with pytest.raises(smalti.InputError, match="1 of 3 recordings failed\nabsent.bag: .*absent.bag") as caught:
            smalti.run_many("rgbd", [*visits, "absent.bag"], executor=pool)
    assert len(caught.value.result.trajectory) == 50
