"""The kinds of field that the standard messages have: images, vectors, matrices and poses."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from .._poses import Floats, checked_pose, checked_rotation, finite, pose_of, quaternion_of, rotation_of
from ._buffers import buffer_of, owner_of, view_of
from ._wire import Codec, Context, attach

LEFT_OUT = 3
ALL_FLAGS = 7


def frozen(array: Floats) -> Floats:
    array.flags.writeable = False
    return array


def _fitted(value: Any, context: Context, channels: tuple[tuple[int, ...], ...] = ((),)) -> NDArray[Any]:
    if np.ma.is_masked(value):
        raise TypeError("it is a masked array; fill it first, as by `image.filled(0)`")
    image = np.asarray(value)
    if image.shape[:2] != context.shape or image.shape[2:] not in channels:
        wanted = (*context.shape, *channels[0])
        raise ValueError(f"its shape is {image.shape}, but its camera's rows and columns make {wanted}")
    return image


def _image(dtype: type[np.generic], convert: Callable[[NDArray[Any]], NDArray[Any]]) -> Codec:
    def write(value: Any, context: Context) -> int:
        image = _fitted(value, context)
        return attach(buffer_of(convert(image)), context)

    return Codec(lambda index, context: view_of(context.buffers[index], dtype, context.shape), write)


def _as_floats(image: NDArray[Any]) -> NDArray[Any]:
    if image.dtype.kind not in "fiu":
        raise TypeError(f"its type is {image.dtype}, but must be float32")
    with np.errstate(over="ignore"):
        return image.astype(np.float32, copy=False)


def _as_metres(image: NDArray[Any]) -> NDArray[Any]:
    if image.dtype.kind != "f":
        raise TypeError(f"its type is {image.dtype}, but it must be metres as floats; divide millimetres by 1000")
    metres = _as_floats(image)
    # Any NaN fails these comparisons.
    if metres.size and not (metres.min() >= 0 and metres.max() < np.inf):
        metres = np.where(np.isfinite(metres), metres, np.float32(0))
        if metres.min() < 0:
            raise ValueError(f"it goes down to {metres.min():.3g} m; use zero or NaN where it is unknown")
    return metres


def _as_bytes(image: NDArray[Any]) -> NDArray[Any]:
    if image.dtype != np.uint8:
        raise TypeError(f"its type is {image.dtype}, but must be uint8, from 0 to 255")
    return image


def _as_flags(image: NDArray[Any]) -> NDArray[Any]:
    if image.dtype == np.bool_:
        return np.where(image, np.uint8(LEFT_OUT), np.uint8(0))
    if image.dtype != np.uint8 or image.max(initial=0) > ALL_FLAGS:
        raise TypeError("it must be of booleans, as from `image > 0`, or of uint8 that holds the flags of `Mask`")
    return image


def _write_colour(value: Any, context: Context) -> int:
    image = _as_bytes(_fitted(value, context, ((3,), (4,), ())))
    rows, columns = context.shape
    if image.strides == (4 * columns, 4, 1) and (owner := owner_of(image, 4 * rows * columns)):
        return attach(owner, context)
    padded = np.full((rows, columns, 4), 255, np.uint8)
    # One channel at a time is several times as fast as all three at once.
    for channel in range(3):
        padded[..., channel] = image if image.ndim == 2 else image[..., channel]
    return attach(buffer_of(padded), context)


def _read_colour(index: int, context: Context) -> NDArray[np.uint8]:
    return view_of(context.buffers[index], np.uint8, (*context.shape, 4))[..., :3]


def _read_grey(index: int, context: Context) -> NDArray[np.uint8] | None:
    pixels = np.asarray(context.buffers[index])
    return pixels.reshape(context.shape) if pixels.size else None


def _write_grey(value: Any, context: Context) -> int:
    image = np.empty(0, np.uint8) if value is None else _as_bytes(_fitted(value, context))
    return attach(buffer_of(image), context)


def _matrix(*shape: int) -> Codec:
    """The SDK keeps a matrix column by column."""
    return Codec(
        lambda raw, _: frozen(np.array(raw, np.float64).reshape(shape, order="F")),
        lambda value, _: finite(value, shape).ravel(order="F").tolist(),
    )


def _write_pose(value: Any, _: Context) -> dict[str, Any]:
    pose = checked_pose(value)
    return {"rotation": quaternion_of(pose[:3, :3]), "translation": pose[:3, 3].tolist()}


_POSE = Codec(lambda raw, _: frozen(pose_of(raw["rotation"], raw["translation"])), _write_pose)
_ROTATION = Codec(lambda raw, _: frozen(rotation_of(raw)), lambda value, _: quaternion_of(checked_rotation(value)))

Metres = Annotated[NDArray[np.floating], _image(np.float32, _as_metres)]
FloatImage = Annotated[NDArray[np.floating], _image(np.float32, _as_floats)]
Flags = Annotated[NDArray[np.uint8], _image(np.uint8, _as_flags)]
Colour = Annotated[NDArray[np.uint8], Codec(_read_colour, _write_colour)]
Grey = Annotated[NDArray[np.uint8] | None, Codec(_read_grey, _write_grey)]
Pixel = Annotated[Floats, _matrix(2)]
Vector = Annotated[Floats, _matrix(3)]
Twist = Annotated[Floats, _matrix(6)]
Matrix3 = Annotated[Floats, _matrix(3, 3)]
Matrix6 = Annotated[Floats, _matrix(6, 6)]
Pose = Annotated[Floats, _POSE]
Rotation = Annotated[Floats, _ROTATION]
