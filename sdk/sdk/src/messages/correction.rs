//! Changes to the map and to the past.

use serde::{Deserialize, Serialize};
use smalti_geometry::Pose;

use super::Basis;
use crate::Message;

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
}

/// One change to one segment.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Correction {
    /// The segment, and the epoch for which the change was worked out.
    pub basis: Basis,
    /// The change.
    pub change: Change,
}

impl Correction {
    /// Moves the pose that a segment's camera had at `tick`, and gives its new segment too.
    pub fn apply(&self, _tick: u64, segment: u32, world_from_camera: &Pose) -> (u32, Pose) {
        match &self.change {
            _ if segment != self.basis.segment => (segment, *world_from_camera),
            Change::Join { into, new_from_old } => (*into, new_from_old * world_from_camera),
        }
    }
}

/// The corrections that fusion applied at one tick, in order, before that tick's pose.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Corrections(pub Vec<Correction>);

impl Message for Corrections {
    const TYPE: &str = "smalti.Corrections";
}
