"""The examples on PyTorch, which has an environment of its own. They download their models."""

import runpy

import numpy as np
import torch
import transformers
from conftest import EXAMPLES, run_example

import smalti
from smalti.messages import Camera, Frame, Stamp


def test_dinov2_finds_the_way_back_after_a_cut(lap):
    result = run_example("dinov2_places", lap.path, **lap.cut)
    assert result.stats["tracked"] == result.stats["frames"] and lap.error_m(result.trajectory) < 0.02
    without = smalti.run("rgbd", lap.path, out="without", **lap.cut | {"set": lap.cut["set"] | {"places": None}})
    assert without.stats["tracked"] < without.stats["frames"]


def test_a_detector_takes_a_person_out_of_a_real_office(data):
    options = {"input": data / "kinect_numbered", "frames": 3, "camera": (517.3, 516.5, 318.6, 255.3)}
    whole = smalti.run("rgbd", **options, out="whole", set={"movers": None})
    masked = run_example("people_mask", **options)

    def on_shirt(points):
        column, row = (points[:, :2] / points[:, 2:] * 517 + (318.6, 255.3)).T
        return np.sum((255 < column) & (column < 285) & (55 < row) & (row < 110))

    assert on_shirt(whole.points) > 200 and on_shirt(masked.points) < 0.02 * on_shirt(whole.points)
    assert len(masked.points) > 0.8 * len(whole.points)


def test_a_segmentation_model_gives_its_own_masks():
    """The model is a tiny SegFormer whose last layer says `person` of every pixel."""
    config = transformers.SegformerConfig(
        depths=[1] * 4, hidden_sizes=[8] * 4, num_attention_heads=[1] * 4, id2label={0: "wall", 1: "person"}
    )
    network = transformers.SegformerForSemanticSegmentation(config)
    network.decode_head.classifier.bias.data = torch.tensor([0.0, 1000])
    network.save_pretrained("model")
    transformers.SegformerImageProcessor(size={"height": 64, "width": 64}).save_pretrained("model")
    people = runpy.run_path(str(EXAMPLES / "people_mask.py"))["People"]
    frame = Frame(Stamp(0, 0), Camera(8, 6, 8, 8, 4, 3), np.ones((6, 8)), colour=np.zeros((6, 8, 3), np.uint8))
    for label, flags in ("person", 3), ("wall", 0):
        with smalti.Harness(people, model="model", labels=[label]) as harness:
            assert (harness.tick(frame=frame)["mask"].flags == flags).all()
