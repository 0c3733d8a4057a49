import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import smalti

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples/python"
NATIVE = [os.environ.get("SMALTI", ROOT / "target/release/smalti")]
COMMAND = [sys.executable, "-P", "-m", "smalti"]


def run_example(name, input, **options):
    return smalti.run(EXAMPLES / f"{name}.yaml", input, plugins=EXAMPLES / f"{name}.py", **options)


class Recording:
    """A folder of `smalti simulate`."""

    def __init__(self, path, *flags):
        subprocess.run([*COMMAND, "-q", "simulate", path, *flags], check=True)
        self.path = path
        matrix = json.loads(re.search(r"data: (.*)", (path / "camera.yaml").read_text())[1])
        self.camera = matrix[0], matrix[4], matrix[2], matrix[5]
        self.truth = np.loadtxt(path / "groundtruth.txt")

    def listed(self, name):
        rows = [line.split() for line in (self.path / name).read_text().splitlines() if not line.startswith("#")]
        return [(float(time), self.path / file) for time, file in rows]

    def frames(self):
        """Time, depth in its own units, and colour."""
        for (time, depth), (_, colour) in zip(self.listed("depth.txt"), self.listed("rgb.txt"), strict=True):
            yield time, np.asarray(Image.open(depth)), np.asarray(Image.open(colour).convert("RGB"))

    def metres(self):
        for time, depth, colour in self.frames():
            yield time, depth / 5000, colour

    def error_m(self, trajectory):
        """The root mean square error of positions, after a rigid alignment."""
        found = trajectory[:, 1:4] - trajectory[:, 1:4].mean(axis=0)
        true = np.transpose([np.interp(trajectory[:, 0], self.truth[:, 0], self.truth[:, at]) for at in (1, 2, 3)])
        true -= true.mean(axis=0)
        left, _, right = np.linalg.svd(found.T @ true)
        turn = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
        return np.sqrt(np.mean(np.sum((found @ turn - true) ** 2, axis=1)))


@pytest.fixture(scope="session")
def short(tmp_path_factory):
    return Recording(tmp_path_factory.mktemp("short") / "room", "--frames=40", "--size=320x240")


@pytest.fixture(scope="session")
def lap(tmp_path_factory):
    """Once round a room, and back to the start."""
    recording = Recording(tmp_path_factory.mktemp("lap") / "room", "--size=320x240")
    # The options that cut a stretch out, and leave it to `places` alone to join what follows.
    others = {"loops": None, "ferns": None, "bundle.inputs.loops": []}
    others |= {"tracker.inputs.place": [], "fusion.inputs.place": []}
    recording.cut = {"every": 4, "leave_out": "6..9.9", "set": others}
    return recording


@pytest.fixture(scope="session")
def data():
    folder = ROOT / os.environ.get("DATA", "data")
    if not folder.is_dir():
        pytest.skip(f"there is no data folder {folder}; name one with DATA")
    return folder


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "share"))
    monkeypatch.delenv("SMALTI_PLUGINS", raising=False)


@pytest.fixture
def command():
    def call(*words, status=0, program=COMMAND):
        done = subprocess.run([*program, *map(str, words)], capture_output=True, text=True, timeout=120, check=False)
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr

    return call
