"""Recognises places by DINOv2. It may be wrong often: the verifier checks every candidate.

It needs torch and transformers.
"""

import numpy as np
import smalti
import torch
import transformers
from numpy.typing import NDArray
from PIL import Image
from smalti.messages import Candidate, Candidates, Keyframes

SIZE = (224, 168)
"""Whole patches of 14 pixels, in the usual shape of an image."""


class Places(smalti.Node, type="dinov2.places"):
    """Suggests the earlier keyframes whose DINOv2 embeddings are most like a new one's."""

    keyframes = smalti.Input(Keyframes, "Keyframes with their images.")
    candidates = smalti.Output(Candidates, "Earlier ones that each is most like.")

    model: str = smalti.param("Its name or its folder.", default="facebook/dinov2-small")
    best: int = smalti.param("How many to suggest for each keyframe.", default=3, minimum=1)
    recent: int = smalti.param("The latest keyframes always look alike. So many are left out.", default=20, minimum=0)

    def start(self) -> None:
        self.network = transformers.AutoModel.from_pretrained(self.model).eval()
        self.known: list[tuple[int, NDArray[np.float32]]] = []

    def tick(self, tick: smalti.Tick) -> None:
        candidates = []
        for keyframe in tick.read(self.keyframes):
            image = keyframe.grey if keyframe.colour is None else keyframe.colour
            if image is None:
                continue
            new, older = self.embed(image), self.known[: max(len(self.known) - self.recent, 0)]
            alike = sorted(older, key=lambda it: -float(it[1] @ new))[: self.best]
            candidates += [Candidate(live=keyframe.stamp.tick, known=known) for known, _ in alike]
            self.known.append((keyframe.stamp.tick, new))
        tick.write(self.candidates, Candidates(candidates))

    def embed(self, image: NDArray[np.uint8]) -> NDArray[np.float32]:
        rgb = np.asarray(Image.fromarray(image).convert("RGB").resize(SIZE)) / 255
        pixels = torch.tensor((rgb - (0.485, 0.456, 0.406)) / (0.229, 0.224, 0.225)).float().permute(2, 0, 1)
        with torch.inference_mode():
            embedding = self.network(pixels[None]).pooler_output[0]
        return np.asarray(embedding / embedding.norm())
