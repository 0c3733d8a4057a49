//! What loop detectors find.

use serde::{Deserialize, Serialize};
use smalti_geometry::{Point, Pose};

use super::{Anchor, Basis, Moves, Prediction, Stamp};
use crate::{Message, Result};

/// The live frame shows a place that was mapped before.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Loop {
    /// The live frame.
    pub stamp: Stamp,
    /// The segment of the known place. If it is not the live frame's, the two segments should be joined.
    pub known_segment: u32,
    /// A past frame that saw the known place.
    pub known_tick: u64,
    /// Where tracking put the live frame.
    pub tracked: Pose,
    /// Where the known place puts it, in the world of `known_segment`.
    pub recognised: Pose,
    /// Points spread over the overlap, each as the live map has it and then as the known place does.
    pub pairs: Vec<[Anchor; 2]>,
}

/// A back end's solution for a whole segment, which the dense map should follow: the new poses of its keyframes, and
/// the new positions of its landmarks.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Skeleton {
    /// How its keyframes move.
    pub moves: Moves,
    /// Its landmarks, each as the dense map has it and then where it belongs.
    pub landmarks: Vec<(Anchor, Point)>,
    /// The ticks whose surfels become active again, as in a [`Correction`](super::Correction).
    pub revives: Vec<u64>,
}

/// What a [`Constraint`] asks for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Demand {
    /// Two views of one place should coincide.
    Loop(Loop),
    /// The map should follow a sparse model.
    Skeleton(Skeleton),
}

/// A reason to deform the map.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Constraint {
    /// The live segment, and the epoch that all positions refer to.
    pub basis: Basis,
    /// What is asked for.
    pub demand: Demand,
}

impl Message for Constraint {
    crate::standard_message!("smalti.Constraint");
}

/// A known place that a lost frame shows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Place {
    /// The lost frame at the pose that was found for it, for the next frame to be tracked against.
    pub prediction: Prediction,
    /// A past frame that saw the place.
    pub known_tick: u64,
}

impl Message for Place {
    crate::standard_message!("smalti.Place");

    fn check(&self) -> Result<()> {
        self.prediction.check()
    }
}
