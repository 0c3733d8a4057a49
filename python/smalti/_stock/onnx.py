"""Depth and masks from a model that the user names."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from .._errors import Error
from .._node import Input, Node, Output, Tick
from .._params import param
from ..messages import Frame, Mask
from .model import ImageModel, resized

LEAST_FITTED_PIXELS = 100
FIT_ROUNDS = 3
FITTED_SHARE = 0.8
"""Each round of the fit keeps this share of the pixels, so that the model's blunders do not tilt it."""


class ModelNode(Node):
    frame = Input(Frame, "A frame with colour.")

    model: str = param("An .onnx file, or hf://OWNER/MODEL/FILE.onnx on Hugging Face.")
    output: str | None = param("The model's output to use. Without it, the first.", default=None)
    size: tuple[int, int] | None = param(
        "The width and height to give a model that takes any. Without it, the frame's.", default=None, minimum=1
    )
    mean: tuple[float, float, float] = param(
        "Taken from red, green and blue, on a scale from 0 to 1.", default=(0.485, 0.456, 0.406)
    )
    std: tuple[float, float, float] = param(
        "What they are then divided by.", default=(0.229, 0.224, 0.225), minimum=1e-6
    )
    providers: list[str] = param("Where onnxruntime runs it, by preference.", default=["CPUExecutionProvider"])

    def start(self) -> None:
        self._model, self._answers = ImageModel(self.model, self.output, self.providers), 0

    def finish(self) -> None:
        if not self._answers:
            raise Error("no frame had colour, so the model never ran; use a recording with colour")

    def _answer(self, frame: Frame) -> NDArray[Any] | None:
        """Channels, rows and columns."""
        if frame.colour is None:
            self.host.count("no_colour")
            return None
        answer = self._model.run(frame.colour, self.size, self.mean, self.std)
        self._answers += 1
        if answer.ndim == 2:
            return answer[None]
        # Channels come first, unless only the other order makes an image of about the frame's shape, or a square one.
        aspect = frame.camera.width / frame.camera.height

        def misfit(rows: int, columns: int) -> float:
            return float(min(abs(np.log(columns / rows / shape)) for shape in (aspect, 1)))

        is_last = misfit(*answer.shape[:2]) < misfit(*answer.shape[1:])
        return answer.transpose(2, 0, 1) if is_last else answer


class DepthModel(ModelNode, type="depth.onnx"):
    """Estimates depth from colour with an ONNX model. It needs `pip install 'smalti[onnx]'`.

    A model that knows the scale replaces the frame's depth. One that does not is fitted to the measured depth, and
    fills its holes; or, without `fit`, is a prior for `depth.multiview`.
    """

    estimated = Output(Frame, "The same frame with the depth, and its sigma.", name="frame")

    predicts: Literal["metres", "relative_depth", "relative_inverse_depth"] = param(
        "What the model's numbers are. Relative ones are known up to a scale and a shift."
    )
    scale: float = param("For `metres`: what its numbers are multiplied by.", default=1.0, minimum=1e-9)
    fit: bool = param("Whether relative depth is fitted to the frame's. If not, it is sent as it is.", default=True)
    relative_sigma: float = param("The standard deviation of a depth, as a share of it.", default=0.05, minimum=1e-6)
    noise_at_1m: float = param(
        "That of a measured depth of one metre, unless the frame says. It grows with the square.",
        default=0.002,
        minimum=1e-6,
    )

    def tick(self, tick: Tick) -> None:
        frame = tick.read(self.frame)
        if (answer := self._answer(frame)) is not None:
            if len(answer) != 1:
                raise Error(f"{self.model}: it gives {len(answer)} channels, and depth is one; set another `output`")
            # A blend across an edge would be a surface that is not there.
            values = resized(answer[0].astype(np.float32), frame.camera.width, frame.camera.height, is_smooth=False)
            is_fitted = self.fit and self.predicts != "metres"
            frame = self._filled(frame, values) if is_fitted else self._replaced(frame, values)
        tick.write(self.estimated, frame)

    def _replaced(self, frame: Frame, values: NDArray[Any]) -> Frame:
        with np.errstate(all="ignore"):
            depth = _known(1 / values if self.predicts == "relative_inverse_depth" else values * self.scale)
        return replace(frame, depth=depth, sigma=depth * self.relative_sigma, colour_delay_s=0.0)

    def _filled(self, frame: Frame, values: NDArray[Any]) -> Frame:
        if frame.depth is None:
            raise Error(
                f"{self.model}: relative depth needs measured depth to fit to; use a model that gives metres, "
                "or set `fit: false` for a prior"
            )
        power, is_measured = -1.0 if self.predicts == "relative_inverse_depth" else 1.0, frame.depth > 0
        is_fitted = is_measured & np.isfinite(values)
        line = _fit(values[is_fitted], frame.depth[is_fitted] ** power)
        if line is None:
            self.host.count("unfitted")
            if not hasattr(self, "_has_warned"):
                self._has_warned = True
                self.host.warn(f"the model does not fit the depth of frame {frame.stamp.tick}; check `predicts`")
            return frame
        with np.errstate(all="ignore"):
            estimate = _known((line[0] * values + line[1]) ** power)
        measured_sigma = self.noise_at_1m * frame.depth**2 if frame.sigma is None else frame.sigma
        sigma = np.where(is_measured, measured_sigma, estimate * self.relative_sigma)
        return replace(frame, depth=np.where(is_measured, frame.depth, estimate), sigma=sigma)


def _known(depth: NDArray[Any]) -> NDArray[Any]:
    return np.where(np.isfinite(depth) & (depth > 0), depth, 0).astype(np.float32)


def _fit(values: NDArray[Any], targets: NDArray[Any]) -> tuple[float, float] | None:
    """The scale and the shift that take values to targets, by trimmed least squares. The scale must be positive."""
    if len(values) < LEAST_FITTED_PIXELS:
        return None
    every = max(len(values) // 10_000, 1)
    x, y = values[::every].astype(np.float64), targets[::every].astype(np.float64)
    is_kept = np.ones(len(x), bool)
    for _ in range(FIT_ROUNDS):
        if (variance := x[is_kept].var()) == 0:
            return None
        scale = np.cov(x[is_kept], y[is_kept], bias=True)[0, 1] / variance
        shift = y[is_kept].mean() - scale * x[is_kept].mean()
        errors = np.abs(scale * x + shift - y)
        is_kept = errors <= np.quantile(errors, FITTED_SHARE)
    return (float(scale), float(shift)) if scale > 0 else None


class MaskModel(ModelNode, type="mask.onnx"):
    """Leaves out what an ONNX segmentation model finds. It needs `pip install 'smalti[onnx]'`.

    The model gives a score for each class at each pixel, or each pixel's class as an integer, or one score.
    """

    mask = Output(Mask, "The pixels that are neither tracked nor mapped.")

    classes: list[int] = param(
        "The numbers of the classes to leave out, if the model has several.", default=[], minimum=0
    )
    threshold: float = param("If it gives one score: a pixel above this is left out. Use 0 for logits.", default=0.5)
    grow_px: int = param("The margin around what is found, in the frame's pixels.", default=8, minimum=0, maximum=500)

    def tick(self, tick: Tick) -> None:
        frame = tick.read(self.frame)
        if (answer := self._answer(frame)) is not None:
            scores = self._found(answer).astype(np.float32)
            found = resized(scores, frame.camera.width, frame.camera.height, is_smooth=False) > 0
            tick.write(self.mask, Mask.of(frame, _grown(_grown(found, self.grow_px).T, self.grow_px).T))

    def _found(self, answer: NDArray[Any]) -> NDArray[np.bool_]:
        has_classes = len(answer) > 1 or answer.dtype.kind in "iu"
        if has_classes != bool(self.classes):
            gives, remedy = ("classes", "set `classes`") if has_classes else ("one score", "leave `classes` out")
            raise Error(f"{self.model}: it gives {gives}; {remedy}")
        if np.isnan(answer).any():
            raise Error(f"{self.model}: it gives NaN; check `mean`, `std` and `size`")
        if not has_classes:
            return np.asarray(answer[0] > self.threshold)
        if len(answer) > 1 and max(self.classes) >= len(answer):
            raise Error(f"{self.model}: its classes are 0 to {len(answer) - 1}; correct `classes`")
        return np.isin(answer.argmax(axis=0) if len(answer) > 1 else answer[0], self.classes)


def _grown(mask: NDArray[np.bool_], reach: int) -> NDArray[np.bool_]:
    """Up and down."""
    counts = np.pad(mask, ((reach + 1, reach), (0, 0))).cumsum(axis=0, dtype=np.int32)
    return counts[2 * reach + 1 :] > counts[: len(mask)]
