//! `deformation.landmarks`: Elastic Structure Fusion, section 5.3.5.

use smalti_sdk::geometry::Point;
use smalti_sdk::geometry::pose_graph::PoseGraph;
use smalti_sdk::messages::{Anchor, Change, MapSample, Moves, Skeleton};

use super::Method;
use crate::refusal::Outcome;
use crate::segment::Segment;
use crate::warp::{Fit, thin};

/// A warp whose nodes are landmarks.
pub struct Landmarks;

impl Method for Landmarks {
    const TYPE: &str = "deformation.landmarks";
    const ABOUT: &str = "Warps the map so that the landmarks of a bundle adjustment reach their new places.\n\n\
        The warp's nodes are landmarks, and stray ones are outvoted. The cameras move as the adjustment says. \
        For a loop or a levelling, a pose graph moves the cameras and the map's samples serve as landmarks. \
        A loop between two segments joins them, and one that drift cannot explain is rejected. With \
        gravity, the world's z is up.";

    fn bend(segment: &Segment, bent: PoseGraph, _: &[[Anchor; 2]]) -> Outcome<Change> {
        let moves = segment.path.moves_to(&bent.poses);
        let landmark = |anchor| (anchor, moves.0[segment.path.home(&anchor)].new_from_old * anchor.position);
        let landmarks = segment.samples.iter().map(MapSample::anchor).map(landmark).collect();
        warp_to(segment, moves, landmarks)
    }

    fn follow(segment: &Segment, skeleton: &Skeleton) -> Outcome<Change> {
        warp_to(segment, skeleton.moves.clone(), skeleton.landmarks.clone())
    }
}

fn warp_to(segment: &Segment, moves: Moves, mut landmarks: Vec<(Anchor, Point)>) -> Outcome<Change> {
    landmarks.sort_by_key(|(anchor, _)| anchor.tick);
    let nodes = thin(&landmarks, |(anchor, _)| *anchor, segment).into_iter().map(|(anchor, _)| *anchor);
    let mut fit = Fit::under(&segment.path, &moves, nodes)?;
    fit.send(&landmarks);
    let (_, warp) = fit.solve(segment.params.max_misfit_m(segment.path.scale))?;
    Ok(Change::Deform { moves, warp: Some(warp) })
}
