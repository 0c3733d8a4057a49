"""A back end on GTSAM: a pose graph of keyframes that is solved at each loop. It does not join lost pieces."""

import gtsam
import numpy as np
import smalti
from smalti.messages import (
    AppliedCorrections,
    Basis,
    CameraPose,
    Constraint,
    Edges,
    Keyframe,
    Move,
    PoseHistory,
    Skeleton,
)

SWAPPED = np.ix_([3, 4, 5, 0, 1, 2], [3, 4, 5, 0, 1, 2])
"""GTSAM puts a twist's rotation first, and smalti its translation."""


class BackEnd(smalti.Node, type="gtsam.back_end"):
    """Closes the verifier's loops with GTSAM, and tells the deformer how the keyframes move."""

    keyframe = smalti.OptionalInput(Keyframe, "The frames that become the graph's vertices.")
    pose = smalti.OptionalInput(CameraPose, "The pose of each frame, as fusion used it.")
    applied = smalti.OptionalInput(AppliedCorrections, "The corrections that fusion applied.")
    verified = smalti.OptionalInput(Edges, "The verifier's loops.")
    constraint = smalti.Output(Constraint, "Where the keyframes belong.")

    min_loop_m: float = smalti.param("The map is bent once a loop is this wide.", default=0.02, minimum=0)

    def start(self) -> None:
        self.history, self.graph, self.ticks = PoseHistory(), gtsam.NonlinearFactorGraph(), list[int]()

    def tick(self, tick: smalti.Tick) -> None:
        self.history.update(tick.read(self.applied), tick.read(self.pose))
        keyframe = tick.read(self.keyframe)
        if keyframe and (now := self.history.get(keyframe.stamp.tick)) and now.basis.segment == 0:
            self.add_vertex(keyframe.stamp.tick)
        widest_m = 0.0
        for edge in tick.read(self.verified) or ():
            if edge.reference in self.ticks and edge.camera in self.ticks:
                measured = gtsam.Pose3(edge.reference_from_camera)
                noise = gtsam.noiseModel.Gaussian.Information(edge.information[SWAPPED])
                robust = gtsam.noiseModel.Robust.Create(gtsam.noiseModel.mEstimator.Huber.Create(3), noise)
                self.graph.add(gtsam.BetweenFactorPose3(edge.reference, edge.camera, measured, robust))
                widest_m = max(widest_m, self.at(edge.reference).compose(measured).range(self.at(edge.camera)))
        if widest_m > self.min_loop_m:
            self.host.count("solves")
            tick.write(self.constraint, self.solve())

    def at(self, tick: int) -> gtsam.Pose3:
        return gtsam.Pose3(self.history[tick].world_from_camera)

    def add_vertex(self, tick: int) -> None:
        noise = gtsam.noiseModel.Diagonal.Sigmas(np.array([0.001] * 3 + [0.002] * 3))
        if self.ticks:
            self.graph.add(
                gtsam.BetweenFactorPose3(self.ticks[-1], tick, self.at(self.ticks[-1]).between(self.at(tick)), noise)
            )
        else:
            self.graph.add(gtsam.PriorFactorPose3(tick, self.at(tick), noise))
        self.ticks.append(tick)

    def solve(self) -> Constraint:
        guess = gtsam.Values()
        for tick in self.ticks:
            guess.insert(tick, self.at(tick))
        solved = gtsam.LevenbergMarquardtOptimizer(self.graph, guess).optimize()
        moves = [Move(it, solved.atPose3(it).compose(self.at(it).inverse()).matrix()) for it in self.ticks]
        return Constraint(Basis(0, self.history[self.ticks[-1]].basis.epoch), Skeleton(moves))
