"""Ctrl-C, and the end of the interpreter."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import COMMAND

import smalti

PLUGIN = """
import time, smalti
from smalti.messages import Frame

class Waits(smalti.Node, type="test.waits"):
    frame = smalti.Input(Frame, "")
    how: str = smalti.param("")

    def tick(self, tick):
        if tick.index == 2:
            print("waiting", flush=True)
            while self.how == "stuck" or not self.host.is_stopping:
                time.sleep(600 if self.how == "blocked" else 0.01)
"""
GRAPH = "{version: 1, extend: icp-fusion, nodes: {waits: {use: test.waits, inputs: {frame: source.frame}}}}"
SCRIPT = """
import sys, smalti
try:
    smalti.run("graph.yaml", sys.argv[1], plugins="waits.py", set={"waits.how": sys.argv[2]})
except smalti.Interrupted as stop:
    print("saved", len(stop.result.trajectory))
    raise
"""


@pytest.fixture
def interrupted():
    started = []

    def start(*words):
        Path("waits.py").write_text(PLUGIN)
        Path("graph.yaml").write_text(GRAPH)
        # A shell's background job ignores the signal, and its children would too.
        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        started.append(subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        signal.signal(signal.SIGINT, before)
        assert started[0].stdout.readline() == "waiting\n"
        started[0].send_signal(signal.SIGINT)
        return started[0]

    yield start
    started[0].kill()


def test_ctrl_c_saves_the_results_and_raises(interrupted, short):
    process = interrupted(sys.executable, "-c", SCRIPT, short.path, "heeds")
    printed, errors = process.communicate()
    result = smalti.load("smalti-out")
    assert printed == f"saved {len(result.trajectory)}\n" and "Interrupted" in errors and process.returncode != 0
    assert result.stats["outcome"] == "interrupted" and 3 <= len(result.trajectory) < 40


def test_ctrl_c_ends_the_command_as_ever(interrupted, short):
    process = interrupted(*COMMAND, "run", "graph.yaml", short.path, "--plugins=.", "--set=waits.how=heeds")
    assert "Traceback" not in process.communicate()[1] and process.returncode == 130


def test_a_node_that_never_returns_is_stopped_and_the_map_is_kept(interrupted, short):
    process = interrupted(*COMMAND, "run", "graph.yaml", short.path, "--plugins=.", "--set=waits.how=stuck")
    errors = process.communicate()[1]
    assert "`waits` failed at tick 2: it had not returned" in errors and "waits.py:1" in errors
    assert process.returncode == 1 and len(smalti.load("smalti-out").points) > 1000


def test_a_second_ctrl_c_leaves_a_node_that_is_blocked(interrupted, short):
    process = interrupted(sys.executable, "-c", SCRIPT, short.path, "blocked")
    assert "Ctrl-C again" in process.stderr.readline()
    process.send_signal(signal.SIGINT)
    assert "KeyboardInterrupt" in process.communicate()[1] and process.returncode == -signal.SIGINT


def test_a_mapper_that_is_never_closed_saves_at_exit(command):
    script = """
import numpy, smalti
mapper = smalti.Mapper("posed", camera=(100, 100, 80, 60))
mapper.push(0, depth=numpy.ones((120, 160)), pose=numpy.eye(4))
"""
    command("-c", script, program=[sys.executable])
    result = smalti.load("smalti-out")
    assert result.stats["outcome"] == "completed" and abs(result.points[:, 2] - 1).max() < 1e-3
