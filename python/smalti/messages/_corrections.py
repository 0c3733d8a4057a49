"""What a back end asks for, the changes to the map that follow, and the trajectory under them."""

import bisect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._poses import Floats, interpolate
from ._fields import Matrix3, Pose, Vector
from ._images import Stamp
from ._motion import Basis, CameraPose, Estimate
from ._wire import Batch, Message


@dataclass(frozen=True, eq=False)
class Anchor:
    """A point of the map, and the tick at which it was first seen."""

    position: Vector
    tick: int


@dataclass(frozen=True, eq=False)
class Move:
    """The new pose of one past frame is `new_from_old` times its old one. Frames between two moves get a blend."""

    tick: int
    new_from_old: Pose


@dataclass(frozen=True, eq=False)
class Loop:
    """The live frame shows a place that was mapped before."""

    stamp: Stamp
    known_segment: int
    known_tick: int
    tracked: Pose
    """Where tracking put the live frame."""
    recognised: Pose
    """Where the known place puts it."""
    pairs: Sequence[tuple[Anchor, Anchor]]
    """Points of the overlap, each as the live map has it and then as the known place does."""


@dataclass(frozen=True, eq=False)
class Skeleton:
    """A sparse model of a whole segment, that the dense map should follow."""

    moves: Sequence[Move]
    """In order of ticks."""
    landmarks: Sequence[tuple[Anchor, Vector]] = ()
    """Each as the dense map has it, and then where it belongs."""
    revives: Sequence[int] = ()
    """The surfels first seen at about these ticks agree with the live view now, and become active again."""


class Constraint(Message, type="smalti.Constraint"):
    """A reason to deform the map."""

    basis: Basis
    demand: Loop | Skeleton


@dataclass(frozen=True, eq=False)
class WarpNode:
    """An affine map about a point."""

    anchor: Anchor
    linear: Matrix3
    shift: Vector


@dataclass(frozen=True, eq=False)
class Warp:
    """An embedded deformation, whose nodes are in order of ticks."""

    nodes: Sequence[WarpNode]


@dataclass(frozen=True, eq=False)
class Join:
    """A segment moves rigidly, and becomes part of the segment `into`."""

    into: int
    new_from_old: Pose


@dataclass(frozen=True, eq=False)
class Deform:
    """A segment bends. Without a warp, each surfel follows the frames that saw it."""

    moves: Sequence[Move]
    warp: Warp | None = None


class Correction(Message, type="smalti.Correction"):
    """One change to one segment."""

    basis: Basis
    change: Join | Deform
    revives: Sequence[int] = ()
    scale: float = 1.0
    late: Sequence[CameraPose] = ()
    """Poses, in the corrected world, for past frames that had none."""


class AppliedCorrections(Batch[Correction], type="smalti.AppliedCorrections"):
    """The corrections that fusion applied at one tick, as a tuple, before that tick's pose."""

    ITEM = Correction


class PoseHistory(Mapping[int, Estimate]):
    """The pose of each past frame by its tick, after every correction so far. A lost frame has none."""

    def __init__(self) -> None:
        self._poses: dict[int, Estimate] = {}

    def update(self, applied: AppliedCorrections | None, settled: CameraPose | None) -> None:
        """Takes in one tick's messages from fusion."""
        for correction in applied or ():
            self._poses = {tick: _corrected(tick, pose, correction) for tick, pose in self._poses.items()}
            for late in correction.late:
                self._settle(late)
        if settled:
            self._settle(settled)

    def _settle(self, pose: CameraPose) -> None:
        if pose.estimate:
            self._poses[pose.stamp.tick] = pose.estimate
        else:
            self._poses.pop(pose.stamp.tick, None)

    def __getitem__(self, tick: int) -> Estimate:
        return self._poses[tick]

    def __iter__(self) -> Iterator[int]:
        return iter(sorted(self._poses))

    def __len__(self) -> int:
        return len(self._poses)


def _corrected(tick: int, old: Estimate, correction: Correction) -> Estimate:
    segment, pose, change = old.basis.segment, old.world_from_camera, correction.change
    if segment == correction.basis.segment and isinstance(change, Join):
        segment, pose = change.into, change.new_from_old @ pose
    elif segment == correction.basis.segment and isinstance(change, Deform):
        pose = _move_at(change.moves, tick) @ pose
    return Estimate(pose, Basis(segment, old.basis.epoch + 1), old.quality)


def _move_at(moves: Sequence[Move], tick: int) -> Floats:
    if not moves:
        return np.eye(4)
    later = bisect.bisect_right(moves, tick, key=lambda move: move.tick)
    before, after = moves[max(later - 1, 0)], moves[min(later, len(moves) - 1)]
    if before is after:
        return before.new_from_old
    return interpolate(before.new_from_old, after.new_from_old, (tick - before.tick) / (after.tick - before.tick))
