//! The three ways in which the surface can follow a correction.

mod graph;
mod landmarks;
mod poses;

pub use graph::Graph;
pub use landmarks::Landmarks;
pub use poses::Poses;
use smalti_sdk::geometry::pose_graph::PoseGraph;
use smalti_sdk::messages::{Anchor, Change, Moves, Skeleton};

use crate::refusal::Outcome;
use crate::segment::Segment;

pub trait Method: 'static {
    const TYPE: &str;
    const ABOUT: &str;

    /// The change for a path that was `bent` to fit gravity and, unless `pairs` is empty, a loop.
    fn bend(segment: &Segment, bent: PoseGraph, pairs: &[[Anchor; 2]]) -> Outcome<Change>;

    /// The change that follows a skeleton.
    fn follow(segment: &Segment, skeleton: &Skeleton) -> Outcome<Change>;
}

/// The change in which each surfel follows the frames that saw it.
pub fn by_frames(moves: Moves) -> Change {
    Change::Deform { moves, warp: None }
}
