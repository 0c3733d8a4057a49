"""Leaves people out of a scan, with a model from Hugging Face. It needs torch, timm and transformers."""

from typing import Any

import numpy as np
import smalti
import transformers
from numpy.typing import NDArray
from PIL import Image, ImageFilter
from smalti.messages import Frame, Mask

BODY_M = 0.6
"""How far behind the middle of a detector's box a pixel may lie, and still be of that person."""


class People(smalti.Node, type="people.mask"):
    """Masks what a segmentation model finds. With a detector, depth cuts each thing out of its box."""

    frame = smalti.Input(Frame, "Colour and depth.")
    mask = smalti.Output(Mask, "The pixels that are neither tracked nor mapped.")

    model: str = smalti.param("Its name or its folder.", default="facebook/detr-resnet-50")
    labels: list[str] = smalti.param("What to leave out, in the model's words.", default=["person"])
    side_px: int = smalti.param("The shorter side of the image that a detector sees.", default=384, minimum=64)

    def start(self) -> None:
        [architecture] = transformers.AutoConfig.from_pretrained(self.model).architectures
        task = "object-detection" if architecture.endswith("ObjectDetection") else "image-segmentation"
        self.find = transformers.pipeline(task, self.model)
        for label in set(self.labels) - set(self.find.model.config.id2label.values()):
            raise ValueError(f"the model knows no `{label}`; its config.json lists its labels")
        if task == "object-detection":
            self.find.image_processor.size = {"shortest_edge": self.side_px, "longest_edge": 2 * self.side_px}

    def tick(self, tick: smalti.Tick) -> None:
        frame = tick.read(self.frame)
        if frame.colour is None or frame.depth is None:
            return
        found = np.zeros(frame.depth.shape, bool)
        for thing in self.find(Image.fromarray(frame.colour)):
            if thing["label"] in self.labels:
                found |= np.asarray(thing["mask"]) > 0 if "mask" in thing else cut_out(thing["box"], frame.depth)
        with_margin = Image.fromarray(found).convert("L").filter(ImageFilter.BoxBlur(6))
        tick.write(self.mask, Mask.of(frame, np.asarray(with_margin) > 0))


def cut_out(box: dict[str, int], depth: NDArray[Any]) -> NDArray[np.bool_]:
    rows, columns = np.arange(depth.shape[0])[:, None], np.arange(depth.shape[1])
    # From -1 to 1 across the box.
    x = (2 * columns - box["xmin"] - box["xmax"]) / max(box["xmax"] - box["xmin"], 1)
    y = (2 * rows - box["ymin"] - box["ymax"]) / max(box["ymax"] - box["ymin"], 1)
    middle = depth[(abs(x) < 0.4) & (abs(y) < 0.6) & (depth > 0)]
    farthest = np.median(middle) + BODY_M if middle.size else np.inf
    return np.asarray((abs(x) <= 1.1) & (abs(y) <= 1.1) & (depth < farthest))
