import html
import logging
import multiprocessing
import pickle
import re
import shutil
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from conftest import NATIVE

import smalti


@pytest.fixture(scope="module")
def first(short, tmp_path_factory):
    return smalti.run("rgbd", short.path, out=tmp_path_factory.mktemp("first"), frames=25)


def test_a_run_writes_the_bytes_of_the_command(first, short, command):
    command("run", "rgbd", short.path, "--frames=25", "--out=native", program=NATIVE)
    for name in "trajectory.txt", "map.ply", "mesh.ply", "map.png", "map.smalti", "graph.yaml":
        assert (first.path / name).read_bytes() == Path("native", name).read_bytes(), name


def test_the_arrays_are_those_of_the_files(first, short):
    import trimesh

    assert first.trajectory.shape == (25, 8) and short.error_m(first.trajectory) < 0.005
    assert first.stats["verdict"]["grade"] == "good" and len(first.points) == first.stats["surfels"]
    cloud, mesh = (trimesh.load(first.path / name, process=False) for name in ("map.ply", "mesh.ply"))
    assert np.array_equal(first.to_trimesh().vertices, cloud.vertices)
    assert np.array_equal(first.to_trimesh().colors, cloud.colors)
    assert np.array_equal(first.mesh.to_trimesh().triangles, mesh.triangles)
    assert np.allclose(np.linalg.norm(first.normals, axis=1), 1, atol=1e-3)


def test_a_result_outlives_its_files_and_crosses_processes(short):
    earlier = smalti.run("icp-fusion", short.path, frames=3)
    later = smalti.run("icp-fusion", short.path, frames=5, set={"report": None, "prepare.far_m": np.float32(5)})
    assert (len(pickle.loads(pickle.dumps(earlier)).trajectory), len(later.trajectory)) == (3, 5)
    assert later.mesh is None and "<iframe" not in later._repr_html_()


def test_a_notebook_gets_the_report_and_no_markup_of_the_users(short):
    result = smalti.run("icp-fusion", short.path, frames=2, out='"><img src=x onerror=f()>')
    page = result._repr_html_()
    assert re.findall(r"<(\w+)", page) == ["pre", "iframe"] and 'sandbox="allow-scripts"' in page
    assert html.unescape(re.search('srcdoc="([^"]*)"', page)[1]) == (result.path / "report.html").read_text()


def test_saved_maps_are_opened_localised_in_and_merged(first, short):
    opened = smalti.load(first.path / "map.smalti")
    assert np.allclose(opened.trajectory[:, :4], first.trajectory[:, :4], atol=1e-5)
    assert len(opened.points) == len(first.points) == len(smalti.load(first).points)
    located = smalti.run("rgbd", short.path, map=first, localise=True, start=10, frames=15, out="located")
    assert np.abs(located.trajectory[-1, :4] - first.trajectory[-1, :4]).max() < 0.01
    second = smalti.run("rgbd", short.path, start=15, out="second")
    merged = smalti.merge([first, second], out="merged")
    assert len(merged.trajectory) == 50 and short.error_m(merged.trajectory) < 0.01


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: smalti.run("rgbd", "absent.bag"), "absent.bag"),
        (lambda: smalti.run("rgdb"), "did you mean `rgbd`"),
        (lambda: smalti.run("rgbd", frames=0), "expected a whole number, 1 or more"),
        (lambda: smalti.run("rgbd", framse=3), "--frames"),
        (lambda: smalti.run("rgbd", set={"tracker.nope": 1}), "has no parameter `nope`"),
        (lambda: smalti.run("rgbd", set={"prepare.far_m": float("nan")}), "cannot set `prepare.far_m`"),
        (lambda: smalti.run("rgbd", set="a.b=1"), "takes a dict"),
        (lambda: smalti.run("rgbd", np.zeros(3)), "must be a path"),
        (lambda: smalti.run("rgbd", "--help"), "--help"),
        (lambda: smalti.merge(["one"]), "2 values"),
        (lambda: smalti.load("."), "stats.json"),
        (lambda: smalti.load("absent.smalti"), "absent.smalti"),
    ],
)
def test_a_wrong_call_raises_and_writes_nothing(call, words):
    with pytest.raises(smalti.InputError, match=re.escape(words)) as caught:
        call()
    assert caught.value.result is None and not Path("smalti-out").exists()


def test_an_error_has_the_commands_words(command):
    with pytest.raises(smalti.InputError) as caught:
        smalti.run("rgbd", set={"tracker.nope": 1})
    printed = command("run", "rgbd", "--set=tracker.nope=1", status=2, program=NATIVE)
    assert all(line.strip() in printed for line in str(caught.value).splitlines())


def test_warnings_go_to_logging(short, caplog):
    shutil.copytree(short.path, "damaged")
    next(Path("damaged/depth").glob(short.listed("depth.txt")[6][1].name)).write_bytes(b"cut")
    with caplog.at_level(logging.WARNING, "smalti"):
        assert len(smalti.run("icp-fusion", "damaged", frames=8, view=0).trajectory) == 7
    assert "http://127.0.0.1:" in caplog.text
    assert any(it.levelno == logging.WARNING and "damaged/depth" in it.message for it in caplog.records)


def test_two_runs_in_threads_write_what_one_does(first, short):
    with ThreadPoolExecutor() as pool:
        results = list(pool.map(lambda out: smalti.run("rgbd", short.path, out=out, frames=25), "ab"))
    assert all(np.array_equal(it.points, first.points) for it in results)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_is_refused_rather_than_left_to_hang(first):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        with pytest.raises(smalti.Error, match="spawn"):
            pool.submit(smalti.run, "rgbd", frames=2).result()
