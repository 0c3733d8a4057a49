//! Changes to the map and to the past.

use serde::{Deserialize, Serialize};
use smalti_geometry::Pose;
use smalti_geometry::se3::{self, is_finite};

use super::{Basis, CameraPose, Warp};
use crate::{Message, Result, ensure};

/// How the camera of one past frame moves.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Move {
    /// The frame.
    pub tick: u64,
    /// Its new pose is this times its old one.
    pub new_from_old: Pose,
}

/// New poses for the past, in order of ticks. A frame between two entries moves by a blend of theirs, and
/// a frame beyond either end as that end does: one entry is a rigid motion, and none is no motion.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Moves(pub Vec<Move>);

impl Moves {
    /// The same motion for every frame.
    pub fn rigid(new_from_old: Pose) -> Self {
        Self(vec![Move { tick: 0, new_from_old }])
    }

    /// The `new_from_old` of the frame at `tick`.
    pub fn at(&self, tick: u64) -> Pose {
        let (before, after) = self.0.split_at(self.0.partition_point(|entry| entry.tick <= tick));
        match (before.last(), after.first()) {
            (Some(before), Some(after)) => {
                let fraction = (tick - before.tick) as f64 / (after.tick - before.tick) as f64;
                se3::interpolate(&before.new_from_old, &after.new_from_old, fraction)
            }
            (Some(end), None) | (None, Some(end)) => end.new_from_old,
            (None, None) => Pose::identity(),
        }
    }
}

/// How a segment moves.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Change {
    /// It moves rigidly and becomes part of another.
    Join {
        /// The segment that remains.
        into: u32,
        /// Takes points of the old segment's world to the remaining one's.
        new_from_old: Pose,
    },
    /// It bends.
    Deform {
        /// How its cameras move.
        moves: Moves,
        /// How its surfels move. Without one, each follows the first and the last frame that saw it.
        warp: Option<Warp>,
    },
}

/// One change to one segment.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Correction {
    /// The segment, and the epoch for which the change was worked out. Fusion drops a stale correction.
    pub basis: Basis,
    /// The change.
    pub change: Change,
    /// The surfels first seen at about these ticks agree with the live view now, and become active again.
    pub revives: Vec<u64>,
    /// The factor by which the moves stretch the whole path. A single camera measures depth by its own motion,
    /// so when its tracker learns the scale better, the map grows by this much too.
    pub scale: f64,
    /// Poses, in the corrected world, for past frames that had none.
    pub late: Vec<CameraPose>,
}

impl Correction {
    /// A correction that does nothing but `change`.
    pub fn new(basis: Basis, change: Change) -> Self {
        Self { basis, change, revives: Vec::new(), scale: 1.0, late: Vec::new() }
    }

    /// Moves the pose that a segment's camera had at `tick`, and gives its new segment too.
    pub fn apply(&self, tick: u64, segment: u32, world_from_camera: &Pose) -> (u32, Pose) {
        let (segment, new_from_old) = match &self.change {
            _ if segment != self.basis.segment => return (segment, *world_from_camera),
            Change::Join { into, new_from_old } => (*into, *new_from_old),
            Change::Deform { moves, .. } => (segment, moves.at(tick)),
        };
        (segment, se3::renormalised(new_from_old * world_from_camera))
    }
}

impl Message for Correction {
    crate::standard_message!("smalti.Correction");

    /// Fails if applying it would destroy the map.
    fn check(&self) -> Result<()> {
        ensure!(self.scale.is_normal() && self.scale > 0.0, "a correction's scale is {}", self.scale);
        let mut late = self.late.iter().filter_map(|pose| pose.estimate);
        ensure!(late.all(|it| is_finite(&it.world_from_camera)), "a correction's late pose is not finite");
        match &self.change {
            Change::Join { into, new_from_old } => {
                ensure!(*into != self.basis.segment, "a correction joins segment {into} to itself");
                ensure!(is_finite(new_from_old), "a correction's join is not finite");
            }
            Change::Deform { moves: Moves(moves), warp } => {
                ensure!(moves.is_sorted_by_key(|entry| entry.tick), "a correction's moves are out of order");
                ensure!(
                    moves.iter().all(|entry| is_finite(&entry.new_from_old)),
                    "a correction's move is not finite"
                );
                warp.iter().try_for_each(Warp::check)?;
            }
        }
        Ok(())
    }
}

/// The corrections that fusion applied at one tick, in order, before that tick's pose.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AppliedCorrections(pub Vec<Correction>);

impl Message for AppliedCorrections {
    crate::standard_message!("smalti.AppliedCorrections");

    fn check(&self) -> Result<()> {
        self.0.iter().try_for_each(Correction::check)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shift(tick: u64, x: f64) -> Move {
        Move { tick, new_from_old: Pose::translation(x, 0.0, 0.0) }
    }

    #[test]
    fn moves_blend_between_their_entries_and_hold_beyond_them() {
        let moves = Moves(vec![shift(10, 1.0), shift(20, 3.0)]);
        assert_eq!([0, 10, 15, 20, 99].map(|tick| moves.at(tick).translation.x), [1.0, 1.0, 2.0, 3.0, 3.0]);
        assert_eq!(Moves::default().at(5), Pose::identity());
    }

    #[test]
    fn a_correction_that_is_disordered_or_not_finite_is_refused() {
        let check = |moves| {
            let change = Change::Deform { moves: Moves(moves), warp: None };
            Correction::new(Basis::default(), change).check().is_ok()
        };
        assert!(check(vec![shift(1, 0.0), shift(2, 1.0)]));
        assert!(!check(vec![shift(2, 0.0), shift(1, 1.0)]) && !check(vec![shift(1, f64::NAN)]));
    }
}
