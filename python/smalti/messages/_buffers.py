"""NumPy's views of the engine's buffers, and buffers of NumPy's arrays."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._native import Buffer


def view_of(buffer: Buffer, dtype: DTypeLike, shape: tuple[int, ...]) -> NDArray[Any]:
    """Read-only and without a copy. It keeps the buffer alive."""
    return np.asarray(buffer).view(dtype).reshape(shape)


def owner_of(array: NDArray[Any], size: int) -> Buffer | None:
    """The engine's buffer that an array is a view of, if it starts where that does and that has `size` bytes."""
    owner: object = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if not isinstance(owner, Buffer):
        return None
    whole = owner.__array_interface__
    is_same = whole["shape"] == (size,) and whole["data"][0] == array.__array_interface__["data"][0]
    return owner if is_same else None


def buffer_of(array: NDArray[Any]) -> Buffer:
    """Of its items in row-major order. They are copied, unless they are a whole buffer already."""
    owner = owner_of(array, array.nbytes) if array.flags.c_contiguous else None
    return owner or Buffer(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
