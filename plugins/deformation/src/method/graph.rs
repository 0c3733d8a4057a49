//! `deformation.graph`: ElasticFusion's deformation graph with GravityFusion's term (Puri 2017, chapter 5).

use smalti_sdk::geometry::Vector;
use smalti_sdk::geometry::pose_graph::PoseGraph;
use smalti_sdk::messages::{Anchor, Change, MapSample, Skeleton};

use super::Method;
use crate::closed_loops::spread;
use crate::past::LIVE_TICKS;
use crate::refusal::Outcome;
use crate::segment::Segment;
use crate::warp::{Fit, thin};

/// A sample's gravity counts as this many times less sure than it says: its neighbours and the cameras
/// repeat the same readings.
const SHARED_GRAVITY: f64 = 4.0;
/// The most samples that hold the live camera, or that pin the first view.
const MAX_HOLDS: usize = 24;
/// The most pairs taken from a loop.
const MAX_PAIRS: usize = 64;

/// A warp whose nodes are samples of the map, solved together with the cameras.
pub struct Graph;

impl Method for Graph {
    const TYPE: &str = "deformation.graph";
    const ABOUT: &str = "Bends the map with a deformation graph, to close loops and to keep it level.\n\n\
        The graph's nodes are samples of the map, joined in time order and solved together with the cameras \
        that saw them. Earlier loops stay closed, and a back end's landmarks are sent to their places. A \
        loop between two segments joins them, and one that drift cannot explain is rejected. With gravity, \
        the world's z is up.";

    fn bend(segment: &Segment, bent: PoseGraph, pairs: &[[Anchor; 2]]) -> Outcome<Change> {
        let nodes = thin(segment.samples, MapSample::anchor, segment);
        let mut fit = Fit::new(&segment.path, bent, nodes.iter().map(|node| node.anchor()))?;
        fit.close(spread(pairs, MAX_PAIRS));
        fit.keep_closed(segment.closed_loops.iter().flat_map(|closed| &closed.pairs));
        match segment.fresh_from {
            Some(fresh_from) => level(&mut fit, &nodes, fresh_from),
            None => fit.pin(holds(segment, |sample| segment.path.home(&sample.anchor()) == 0)),
        }
        finish(segment, fit)
    }

    fn follow(segment: &Segment, skeleton: &Skeleton) -> Outcome<Change> {
        let nodes = thin(segment.samples, MapSample::anchor, segment).into_iter().map(MapSample::anchor);
        let mut fit = Fit::under(&segment.path, &skeleton.moves, nodes)?;
        fit.send(&skeleton.landmarks);
        finish(segment, fit)
    }
}

fn level(fit: &mut Fit, nodes: &[&MapSample], fresh_from: u64) {
    for (node, sample) in nodes.iter().enumerate() {
        if let Some((up, sigma_rad)) = sample.gravity() {
            let up = if u64::from(sample.last_seen) < fresh_from { Vector::z() } else { up };
            fit.level(node, up, SHARED_GRAVITY * sigma_rad);
        }
    }
}

fn holds(segment: &Segment, is_wanted: impl Fn(&&MapSample) -> bool) -> Vec<Anchor> {
    let wanted = Vec::from_iter(segment.samples.iter().filter(is_wanted));
    spread(&wanted, MAX_HOLDS).map(|sample| sample.anchor()).collect()
}

/// Solves, with the live camera held to the surface in front of it, however old that is.
fn finish(segment: &Segment, mut fit: Fit) -> Outcome<Change> {
    let live = segment.path.keyframes.len() - 1;
    let since = segment.path.keyframes[live].tick.saturating_sub(LIVE_TICKS);
    fit.register(live, holds(segment, |sample| u64::from(sample.last_seen) >= since));
    let (moves, warp) = fit.solve(segment.params.max_misfit_m(segment.path.scale))?;
    Ok(Change::Deform { moves, warp: Some(warp) })
}
