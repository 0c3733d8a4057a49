"""An ONNX model that takes one image, from a file or from Hugging Face."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import Error
from .._result import optional_module

HUB = "hf://"
EXTRA = "'smalti[onnx]'"
INPUT_TYPES = {"tensor(float)": np.float32, "tensor(float16)": np.float16, "tensor(uint8)": np.uint8}


class ImageModel:
    """It takes 1×3×H×W or 1×H×W×3, as normalised floats or as bytes."""

    def __init__(self, name: str, output: str | None, providers: Sequence[str]) -> None:
        self.name = name
        runtime = optional_module("onnxruntime", EXTRA)
        optional_module("PIL.Image", EXTRA)
        for provider in set(providers) - set(available := runtime.get_available_providers()):
            raise Error(f"onnxruntime has no provider `{provider}`; it has {', '.join(available)}")
        options = runtime.SessionOptions()
        # Between two ticks its threads would otherwise keep the cores from the other nodes.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        file = _fetch(name)
        try:
            self._session = runtime.InferenceSession(file, options, providers=list(providers))
        except Exception as error:
            raise Error(f"{name}: onnxruntime cannot load it: {error}; name an .onnx file") from error
        inputs, outputs = self._session.get_inputs(), [it.name for it in self._session.get_outputs()]
        shape = inputs[0].shape if len(inputs) == 1 else []
        if len(shape) != 4 or 3 not in (shape[1], shape[3]) or inputs[0].type not in INPUT_TYPES:
            found = ", ".join(f"`{it.name}` {it.shape}" for it in inputs)
            raise Error(f"{name}: it takes {found}; export a model that takes one image, as 1×3×H×W or 1×H×W×3")
        if output is not None and output not in outputs:
            raise Error(f"{name}: it has no output `{output}`; set `output` to one of {', '.join(outputs)}")
        self._input, self._output, self._is_planar = inputs[0], output or outputs[0], shape[1] == 3
        self._sides = (shape[3], shape[2]) if self._is_planar else (shape[2], shape[1])

    def run(
        self, colour: NDArray[np.uint8], size: Sequence[int] | None, mean: Sequence[float], std: Sequence[float]
    ) -> NDArray[Any]:
        """The answer for an image, without the batch's axis. `size` counts where the model leaves it open."""
        wished = size or (colour.shape[1], colour.shape[0])
        width, height = (own if isinstance(own, int) else it for own, it in zip(self._sides, wished, strict=True))
        image: NDArray[Any] = resized(colour, width, height)
        if (dtype := INPUT_TYPES[self._input.type]) is not np.uint8:
            image = ((image / np.float32(255) - np.array(mean, np.float32)) / np.array(std, np.float32)).astype(dtype)
        batch = np.ascontiguousarray((image.transpose(2, 0, 1) if self._is_planar else image)[None])
        try:
            [answer] = self._session.run([self._output], {self._input.name: batch})
        except Exception as error:
            raise Error(f"{self.name}: it fails on {width}×{height} pixels: {error}; set another `size`") from error
        if np.ndim(answer) not in (3, 4) or len(answer) != 1:
            raise Error(f"{self.name}: `{self._output}` is {np.shape(answer)}, which is no image; set another `output`")
        return np.asarray(answer[0])


def resized(image: NDArray[Any], width: int, height: int, is_smooth: bool = True) -> NDArray[Any]:
    """Of RGB bytes, or of one channel of float32."""
    pillow = optional_module("PIL.Image", EXTRA)
    how = pillow.Resampling.BILINEAR if is_smooth else pillow.Resampling.NEAREST
    return np.asarray(pillow.fromarray(np.ascontiguousarray(image)).resize((width, height), how))


def _fetch(name: str) -> str:
    if not name.startswith(HUB):
        if not os.path.isfile(name):
            raise Error(f"{name}: there is no such file; name an .onnx file, or {HUB}OWNER/MODEL/FILE.onnx")
        return name
    parts = name.removeprefix(HUB).split("/", 2)
    if len(parts) < 3 or not all(parts):
        raise Error(
            f"{name}: it names no file; write {HUB}OWNER/MODEL/FILE.onnx, with @REVISION after MODEL if you like"
        )
    repository, _, revision = f"{parts[0]}/{parts[1]}".partition("@")
    hub = optional_module("huggingface_hub", EXTRA)
    try:
        return str(hub.hf_hub_download(repository, parts[2], revision=revision or None))
    except Exception as error:
        cause = next(iter(str(error).splitlines()), type(error).__name__)
        raise Error(f"{name}: cannot download it: {cause}; check the name and the network, or name a file") from error
