//! Which edge between two segments is to join them. A join is rigid and stays, so one match of features is not enough.

use std::collections::BTreeSet;

use smalti_sdk::Tick;
use smalti_sdk::geometry::Pose;
use smalti_sdk::messages::{Edge, EdgeKind, saved};
use smalti_stores::PoseGraphStore;

use crate::verifier::is_within;

/// The sensor of a loop that dense registration found.
pub const DENSE: &str = "dense";
/// A loop that shares this many landmarks needs no other.
const SURE_SIGHTINGS: usize = 80;
/// Two loops agree if they put a camera this near.
const AGREEING_M: f64 = 0.15;
const AGREEING_RAD: f64 = 0.1;
/// A join with weaker evidence waits this many ticks for stronger.
const PATIENCE_TICKS: u64 = 200;
/// A join to a saved map waits this many for `loops.saved`, whose dense registration places it more exactly.
const DEFERENCE_TICKS: u64 = 2;

/// The evidence for a join, the strongest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Evidence {
    Sure,
    /// The matches of one view, which no other contradicts.
    Lone,
    /// Only an extrapolation of the camera's motion.
    Unmeasured,
}

/// The best of the given edges that have waited long enough. A keyframe `is_live` unless it is from a saved map.
pub fn choose(
    store: &PoseGraphStore,
    bridges: &BTreeSet<usize>,
    is_live: impl Fn(u64) -> bool,
    tick: &Tick,
) -> Option<(Evidence, usize)> {
    let due = |&index: &usize| {
        let edge = &store.edges()[index];
        let evidence = evidence(
            store,
            edge,
            is_live(edge.reference),
            bridges.iter().map(|&other| &store.edges()[other]),
        )?;
        let wait = match evidence {
            Evidence::Sure => DEFERENCE_TICKS * u64::from(saved::is_saved(edge.reference)),
            _ => PATIENCE_TICKS,
        };
        let since = if saved::is_saved(edge.camera) { 0 } else { edge.camera };
        (tick.is_closing() || tick.index() >= since + wait).then_some((evidence, index))
    };
    bridges.iter().filter_map(due).min()
}

fn evidence<'a>(
    store: &PoseGraphStore,
    edge: &Edge,
    is_live: bool,
    all: impl Iterator<Item = &'a Edge>,
) -> Option<Evidence> {
    match edge.kind {
        EdgeKind::Extrapolated => return Some(Evidence::Unmeasured),
        EdgeKind::Loop if edge.sensor != DENSE && edge.sightings.len() < SURE_SIGHTINGS => {}
        _ => return Some(Evidence::Sure),
    }
    let ((segments, known_from_live), (_, live)) = (alignment(store, edge)?, store.pose(edge.camera)?);
    let others = all.filter(|other| other.kind == EdgeKind::Loop && other.camera != edge.camera);
    let verdicts = others.filter_map(|other| {
        let (_, motion) = alignment(store, other).filter(|it| it.0 == segments)?;
        let agrees = is_within(
            &(known_from_live * live).inv_mul(&(motion * live)),
            AGREEING_M * store.scale(),
            AGREEING_RAD,
        );
        // A view that looks like another place does so from everywhere, so it cannot confirm itself. But a
        // saved map has few keyframes, and often only one at a place.
        Some(agrees.then_some(if other.reference == edge.reference && is_live {
            Evidence::Lone
        } else {
            Evidence::Sure
        }))
    });
    let verdicts = Vec::from_iter(verdicts);
    verdicts.iter().flatten().copied().min().or(verdicts.is_empty().then_some(Evidence::Lone))
}

/// The segments of an edge's two frames, and the motion that takes the second's world to the first's.
fn alignment(store: &PoseGraphStore, edge: &Edge) -> Option<([u32; 2], Pose)> {
    let (known, live) = (store.pose(edge.reference)?, store.pose(edge.camera)?);
    Some(([known.0, live.0], known.1 * edge.reference_from_camera * live.1.inverse()))
}
