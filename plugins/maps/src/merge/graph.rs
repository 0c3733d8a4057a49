//! The pose graph of the merged map.

use std::collections::BTreeSet;

use smalti_sdk::geometry::nalgebra::Matrix6;
use smalti_sdk::messages::{Edge, EdgeKind, saved};

use crate::set::{MapSet, frames_of_runs, renumbered};

/// The standard deviation of one step of a saved trajectory, in metres and radians.
const STEP_SIGMA: f64 = 0.001;

pub fn is_loop(edge: &Edge) -> bool {
    matches!(edge.kind, EdgeKind::Loop | EdgeKind::Asserted)
}

/// The maps' own edges, and the loops that the back end has `found`, between the numbers of frames.
pub fn merged(set: &MapSet, found: &[Edge]) -> Vec<Edge> {
    let ends = |edge: &Edge| [edge.reference, edge.camera];
    let known = BTreeSet::from_iter(set.edges.iter().filter(|edge| is_loop(edge)).map(ends));
    let frame = |tick: u64| tick.checked_sub(saved::FIRST.into()).unwrap_or(tick);
    let loops = found.iter().filter(|edge| is_loop(edge)).map(|edge| renumbered(edge, frame));
    let mut edges = set.edges.clone();
    edges.extend(loops.filter(|edge| !known.contains(&ends(edge))));

    // A loop may end at a frame that no odometry edge does. The saved trajectory links it to its neighbours.
    let chained = BTreeSet::from_iter(edges.iter().filter(|edge| !is_loop(edge)).flat_map(ends));
    let vertices = BTreeSet::from_iter(edges.iter().flat_map(ends));
    for frames in frames_of_runs(&set.map) {
        let within = vertices.range(u64::from(frames.start)..frames.end.into());
        let poses = Vec::from_iter(within.filter_map(|&frame| set.map.pose(frame as u32)));
        for [from, to] in poses.array_windows() {
            let ends = [from.frame, to.frame].map(u64::from);
            if from.piece == to.piece && !ends.iter().all(|end| chained.contains(end)) {
                let motion = from.world_from_camera.inv_mul(&to.world_from_camera);
                let information =
                    Matrix6::identity() * STEP_SIGMA.powi(-2) / f64::from(to.frame - from.frame);
                edges.push(Edge::new(EdgeKind::Odometry, "trajectory", ends, motion, information));
            }
        }
    }
    edges
}
