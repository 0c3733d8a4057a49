"""Rigid motions as 4×4 matrices, and their form as a quaternion and a translation."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

# Matrices that were printed with four decimals are this far from orthonormal.
ROTATION_TOLERANCE = 1e-3
# Below this, the limits at zero are closer than the quotients.
SMALL_ANGLE = 1e-4


def finite(value: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """The value as floats, if it has this shape and all are finite."""
    array = np.asarray(value, dtype=np.float64)
    if array.shape != shape:
        raise ValueError(f"its shape is {array.shape}, but must be {shape}")
    if not np.isfinite(array).all():
        raise ValueError("it is not finite")
    return array


def checked_rotation(value: ArrayLike) -> Floats:
    rotation = finite(value, (3, 3))
    if np.abs(rotation @ rotation.T - np.eye(3)).max() > ROTATION_TOLERANCE or np.linalg.det(rotation) < 0:
        raise ValueError("it is not rigid: it scales, shears or mirrors")
    return rotation


def checked_pose(value: ArrayLike) -> Floats:
    pose = finite(value, (4, 4))
    if np.abs(pose[3] - (0, 0, 0, 1)).max() > ROTATION_TOLERANCE:
        raise ValueError("its last row is not 0 0 0 1; transpose it if the translation is there")
    checked_rotation(pose[:3, :3])
    return pose


def rotation_of(quaternion: Sequence[float]) -> Floats:
    """Of x, y, z and w."""
    length = math.hypot(*quaternion)
    x, y, z, w = (part / length for part in quaternion)
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
        ]
    )


def quaternion_of(rotation: Floats) -> list[float]:
    """x, y, z and w, of unit length."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = rotation.tolist()
    # Each row is the quaternion times four times one of its parts. The largest part loses no digits.
    rows = [
        [1 + xx - yy - zz, xy + yx, xz + zx, zy - yz],
        [xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx],
        [xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy],
        [zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz],
    ]
    best = rows[max(range(4), key=lambda part: rows[part][part])]
    length = math.copysign(math.hypot(*best), best[3])
    return [part / length for part in best]


def pose_of(quaternion: Sequence[float], translation: ArrayLike) -> Floats:
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = rotation_of(quaternion), translation
    return pose


def interpolate(start: Floats, end: Floats, fraction: float) -> Floats:
    """Along the screw motion between the two, as the SDK does it."""
    step = np.linalg.solve(start, end).astype(np.float64)
    *axis, w = quaternion_of(step[:3, :3])
    sine = math.hypot(*axis)
    turn = np.array(axis) * (2 * math.atan2(sine, w) / sine if sine else 0.0)
    velocity = np.linalg.solve(_exponential(turn)[1], step[:3, 3])
    rotation, jacobian = _exponential(fraction * turn)
    step[:3, :3], step[:3, 3] = rotation, jacobian @ (fraction * velocity)
    return start @ step


def _exponential(turn: Floats) -> tuple[Floats, Floats]:
    """The rotation by a rotation vector, and its left Jacobian."""
    x, y, z = turn.tolist()
    angle, cross = math.hypot(x, y, z), np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    a, b, c = 1.0, 1 / 2, 1 / 6
    if angle > SMALL_ANGLE:
        a, b, c = math.sin(angle) / angle, (1 - math.cos(angle)) / angle**2, (angle - math.sin(angle)) / angle**3
    return np.eye(3) + a * cross + b * cross @ cross, np.eye(3) + b * cross + c * cross @ cross
