"""Depth priors for the graph `video`."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from conftest import Recording
from PIL import Image, ImageFilter
from test_onnx import model

import smalti
from smalti.messages import Frame

GRAPH = """
extend: video
nodes:
  prior: { use: %s, stage: depth, inputs: { frame: views.reference }, params: %s }
  sweep: { inputs: { prior: prior.frame } }
"""


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    return Recording(tmp_path_factory.mktemp("prior") / "room", "--frames=90", "--size=320x240")


def run(room, name, node=None, params="{}", **options):
    shutil.copytree(room.path, "clip", ignore=shutil.ignore_patterns("depth*", "imu.csv"), dirs_exist_ok=True)
    Path("prior.yaml").write_text(GRAPH % (node, params))
    result = smalti.run("prior.yaml" if node else "video", "clip", out=name, **options)
    return result.stats["nodes"]["depth/sweep"]["counters"]


def test_true_depth_that_is_bent_rescaled_and_blurred_fills_the_maps(room):
    files = [file for _, file in room.listed("depth.txt")]

    class Guess(smalti.Node, type="test.guess"):
        """Spoils the true depth as a network would."""

        frame = smalti.Input(Frame, "A view.")
        guess = smalti.Output(Frame, "Its depth.", name="frame")

        def tick(self, tick):
            frame = tick.read(self.frame)
            depth = np.asarray(Image.open(files[frame.stamp.tick])) / 5000
            inverse = Image.fromarray(np.where(depth > 0, 200 / depth.clip(0.8), 0).astype(np.uint8))
            blurred, known = (
                np.asarray(it.filter(ImageFilter.GaussianBlur(2)), np.float32)
                for it in (inverse, Image.fromarray(255 * (depth > 0).astype(np.uint8)))
            )
            rows, columns = np.indices(depth.shape)
            bent = blurred / known.clip(1) * (1 + 0.15 * np.sin(columns / 110) * np.cos(rows / 150))
            tick.write(self.guess, replace(frame, depth=(3 / (bent + 0.1)).astype(np.float32)))

    alone, helped = run(room, "alone"), run(room, "helped", "test.guess", plugins=[Guess])
    assert helped["priors"] >= 0.9 * helped["maps"]
    assert 100 - helped["density_percent"] < 0.7 * (100 - alone["density_percent"]), (alone, helped)


def test_a_model_can_feed_it_and_one_that_is_wrong_is_not_believed(room, caplog):
    params = {"model": str(Path(model([[1, 0, 0]], [3])).absolute()), "predicts": "relative_inverse_depth"}
    counters = run(room, "wrong", "depth.onnx", json.dumps(params | {"fit": False}))
    assert counters["unfitted_priors"] > counters.get("priors", 0) and "the prior" in caplog.text
