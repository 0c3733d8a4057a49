//! `deformation.poses`: Elastic Structure Fusion, section 5.3.6.

use smalti_sdk::geometry::pose_graph::PoseGraph;
use smalti_sdk::messages::{Anchor, Change, Skeleton};

use super::{Method, by_frames};
use crate::refusal::Outcome;
use crate::segment::Segment;

/// Each surfel follows the frames that saw it.
pub struct Poses;

impl Method for Poses {
    const TYPE: &str = "deformation.poses";
    const ABOUT: &str = "Corrects the trajectory with a pose graph; each surfel follows the frames that saw it.\n\n\
        Keyframes are chosen by motion, and joined by odometry, loops and gravity. The poses that a back end sends are \
        taken as they are. A loop between two segments joins them, and one that drift cannot explain is \
        rejected. With gravity, the world's z is up.";

    fn bend(segment: &Segment, bent: PoseGraph, _: &[[Anchor; 2]]) -> Outcome<Change> {
        Ok(by_frames(segment.path.moves_to(&bent.poses)))
    }

    fn follow(_: &Segment, skeleton: &Skeleton) -> Outcome<Change> {
        Ok(by_frames(skeleton.moves.clone()))
    }
}
