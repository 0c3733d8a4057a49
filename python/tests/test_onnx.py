"""The models are tiny ones that these tests make, whose answers are known exactly."""

import re
from pathlib import Path

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper

import smalti
from smalti._stock import DepthModel, MaskModel
from smalti.messages import Camera, Frame, Stamp

PLAIN = {"mean": (0, 0, 0), "std": (1, 1, 1)}
RED = np.tile(np.arange(64, 256, 3, dtype=np.uint8), (48, 1))
FRAME = Frame(Stamp(0, 0), Camera(64, 48, 50, 50, 31.5, 23.5), colour=np.dstack([RED, 255 - RED, 0 * RED]))


def model(weights, biases, sides=("rows", "columns"), then=None):
    """Each of its channels is a weighted sum of a pixel's red, green and blue."""
    constants = [np.array(weights, np.float32)[..., None, None], np.array(biases, np.float32)]
    steps = [helper.make_node("Conv", ["image", "w", "b"], ["sums" if then else "answer"])]
    steps += [helper.make_node(then[0], ["sums"], ["answer"], **then[1])] if then else []
    graph = helper.make_graph(
        steps,
        "test",
        [helper.make_tensor_value_info("image", TensorProto.FLOAT, [1, 3, *sides])],
        [helper.make_empty_tensor_value_info("answer")],
        [numpy_helper.from_array(it, name) for it, name in zip(constants, "wb", strict=True)],
    )
    onnx.save(helper.make_model(graph, ir_version=9, opset_imports=[helper.make_opsetid("", 17)]), "model.onnx")
    return "model.onnx"


def answer(node, frame=FRAME, **params):
    with smalti.Harness(node, **PLAIN | params) as harness:
        [message] = harness.tick(frame=frame).values()
    return message


def test_metres_replace_the_depth():
    frame = answer(
        DepthModel, model=model([[2, 0, 0]], [1]), predicts="metres", scale=2, mean=(0.5, 0, 0), std=(2, 1, 1)
    )
    assert np.allclose(frame.depth, 2 * (RED / 255 - 0.5 + 1)) and np.allclose(frame.sigma, 0.05 * frame.depth)


def test_relative_inverse_depth_fills_the_holes_of_measured_depth():
    true = 1 / (0.2 + RED / 255)
    measured = np.where(np.arange(64) < 40, true, 0)
    measured[:4] *= 3
    frame = Frame(FRAME.stamp, FRAME.camera, measured, colour=FRAME.colour)
    filled = answer(DepthModel, frame, model=model([[7, 0, 0]], [3]), predicts="relative_inverse_depth")
    assert np.allclose(filled.depth[:, 40:], true[:, 40:], rtol=0.01) and np.allclose(
        filled.depth[:, :40], measured[:, :40]
    )
    with smalti.Harness(DepthModel, model="model.onnx", predicts="relative_depth") as harness:
        assert not harness.tick(frame=frame)["frame"].depth[:, 40:].any() and "predicts" in harness.warnings[0]


@pytest.mark.parametrize(
    ("sides", "then", "params"),
    [
        (("rows", "columns"), None, {"classes": [1]}),
        ((32, 32), None, {"classes": [1]}),
        (("rows", "columns"), ("Transpose", {"perm": [0, 2, 3, 1]}), {"classes": [1]}),
        (("rows", "columns"), ("ArgMax", {"axis": 1, "keepdims": 0}), {"classes": [1], "size": (32, 24)}),
        (("rows", "columns"), ("ReduceMax", {"axes": [1]}), {"threshold": 158.5 / 255}),
    ],
)
def test_each_form_of_answer_gives_the_red_half_with_a_margin(sides, then, params):
    file = model([[0, 0, 0], [1, 0, 0]], [158.4 / 255, 0], sides, then)
    flags = answer(MaskModel, model=file, grow_px=2, **params).flags
    assert np.array_equal(flags, np.tile(3 * (np.arange(64) >= 30), (48, 1)))


@pytest.mark.parametrize(
    ("node", "params", "words"),
    [
        (MaskModel, {}, "set `classes`"),
        (MaskModel, {"classes": [2]}, "its classes are 0 to 1"),
        (MaskModel, {"output": "logits"}, "one of answer"),
        (MaskModel, {"model": "absent.onnx"}, "absent.onnx: there is no such file"),
        (MaskModel, {"model": __file__}, "cannot load it"),
        (MaskModel, {"model": "hf://owner/model"}, "names no file"),
        (MaskModel, {"providers": ["Abacus"]}, "no provider `Abacus`"),
        (DepthModel, {"predicts": "metres"}, "it gives 2 channels"),
    ],
)
def test_a_model_that_does_not_fit_is_refused(node, params, words):
    with pytest.raises(smalti.Error, match=re.escape(words)):
        answer(node, **{"model": model([[0, 0, 0], [1, 0, 0]], [0.5, 0])} | params)


def test_a_model_is_fetched_from_hugging_face():
    """This one takes text, and only its file can have told so."""
    with pytest.raises(smalti.Error, match="it takes `input_ids`"):
        answer(MaskModel, model="hf://Xenova/all-MiniLM-L6-v2/onnx/model.onnx")


def test_a_graph_maps_only_what_the_mask_leaves(short, command):
    model([[1, 1, 1]], [0])
    Path("graph.yaml").write_text("""
version: 1
extend: posed
nodes:
  bright:
    use: mask.onnx
    params: { model: model.onnx, mean: [0, 0, 0], std: [1, 1, 1], threshold: 1.2, grow_px: 3 }
    inputs: { frame: source.frame }
  prepare:
    inputs: { mask: [bright.mask] }
""")
    command("run", "graph.yaml", short.path, "--frames=3")
    masked, whole = smalti.load("smalti-out"), smalti.run("posed", short.path, frames=3, out="whole")
    assert len(masked.points) > 1000 and np.mean(masked.colours.sum(axis=1) > 1.3 * 255) < 0.001
    assert np.mean(whole.colours.sum(axis=1) > 1.3 * 255) > 0.1
