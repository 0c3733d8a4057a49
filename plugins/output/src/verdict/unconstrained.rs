//! The stretches of a run in which nothing measured some direction of the camera's motion.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use smalti_sdk::geometry::Twist;
use smalti_sdk::geometry::nalgebra::Matrix6;
use smalti_sdk::messages::{AppliedCorrections, CameraPose, Edge, EdgeKind, Stamp, saved};

use super::stretches::{self, Stretch};

/// A direction counts as fixed if its standard deviation is less than this for each second of a step, in a room's
/// metres or in radians. A tracker that sees it is ten times surer. One that only carries it on is less sure than the camera is fast.
const MOST_SIGMA_PER_S: f64 = 0.4;
/// No step counts as shorter.
const MIN_STEP_S: f64 = 1.0 / 30.0;

/// Follows how well each frame's pose was fixed, and the loops that tie frames together.
#[derive(Default)]
pub struct Constraints {
    /// By tick, each frame with whether its tracker left a direction unfixed.
    frames: BTreeMap<u64, (Stamp, bool)>,
    /// The ticks that lie within the loops that fusion has closed.
    closed: Vec<RangeInclusive<u64>>,
    /// The latest pose graph.
    pub edges: Vec<Edge>,
    /// How many times as large as a room the scene is, if it is larger.
    pub size: f64,
}

/// Frames without enough constraints.
pub struct Unconstrained {
    pub stretches: Vec<Stretch>,
    /// How long they last together.
    pub seconds: f64,
}

impl Constraints {
    pub fn follow(&mut self, tick: u64, applied: Option<&AppliedCorrections>, pose: Option<&CameraPose>) {
        let revived =
            applied.iter().flat_map(|applied| &applied.0).flat_map(|correction| &correction.revives);
        self.closed.extend(revived.map(|&old| from_start(old)).min().map(|oldest| oldest..=tick));
        if let Some(CameraPose { stamp, estimate }) = pose {
            let covariance = estimate.and_then(|it| it.quality).map(|quality| quality.covariance);
            let before = self.frames.range(..stamp.tick).next_back().map_or(stamp, |(_, (before, _))| before);
            let is_unfixed =
                covariance.is_some_and(|it| (it.diagonal() - self.most_variances(before, stamp)).max() > 0.0);
            self.frames.insert(stamp.tick, (*stamp, is_unfixed));
        }
    }

    /// The frames that were tracked with an unfixed direction or only extrapolated, and that neither another sensor
    /// nor loops make up for.
    pub fn unconstrained(&self) -> Unconstrained {
        let mut frames = self.frames.clone();
        let mut mark = |ticks: RangeInclusive<u64>, mark: bool| {
            frames.range_mut(ticks).for_each(|(_, (_, is_unfixed))| *is_unfixed = mark);
        };
        let extrapolated = self.edges.iter().filter(|edge| edge.kind == EdgeKind::Extrapolated);
        extrapolated.filter_map(spanned).for_each(|ticks| mark(ticks, true));
        let firm = self.edges.iter().filter(|edge| match edge.kind {
            EdgeKind::Odometry => self.fixes_all_directions(edge),
            kind => kind == EdgeKind::Asserted,
        });
        firm.filter_map(spanned).for_each(|ticks| mark(ticks, false));
        // A pose graph knows better than fusion which loops still stand.
        self.closed.iter().filter(|_| self.edges.is_empty()).for_each(|ticks| mark(ticks.clone(), false));
        for (&tick, (_, is_unfixed)) in frames.iter_mut().filter(|(_, (_, is_unfixed))| *is_unfixed) {
            *is_unfixed = !self.is_within_loops(tick);
        }

        let steps = frames.values().zip(frames.values().skip(1));
        let seconds = steps
            .filter(|(_, (_, is_unfixed))| *is_unfixed)
            .fold(0.0, |sum, ((before, _), (stamp, _))| sum + stamp.seconds_since(before.time).max(0.0));
        Unconstrained { stretches: stretches::marked(frames.into_values()), seconds }
    }

    /// Where nothing else says how the camera moved, one view may match a place that is only alike. So the loops
    /// across a frame must have two views on each side.
    fn is_within_loops(&self, tick: u64) -> bool {
        let loops = self.edges.iter().filter(|edge| edge.kind == EdgeKind::Loop);
        let across = loops.filter(|edge| spanned(edge).is_some_and(|ticks| ticks.contains(&tick)));
        let (known, live): (BTreeSet<_>, BTreeSet<_>) =
            across.map(|edge| (edge.reference, edge.camera)).unzip();
        known.len().min(live.len()) > 1
    }

    fn fixes_all_directions(&self, edge: &Edge) -> bool {
        let ends = self.frames.get(&edge.reference).zip(self.frames.get(&edge.camera));
        ends.is_some_and(|((from, _), (to, _))| {
            (edge.information - Matrix6::from_diagonal(&self.most_variances(from, to).map(f64::recip)))
                .cholesky()
                .is_some()
        })
    }

    fn most_variances(&self, from: &Stamp, to: &Stamp) -> Twist {
        let sigma = MOST_SIGMA_PER_S * to.seconds_since(from.time).abs().max(MIN_STEP_S);
        Twist::from_fn(|row, _| (sigma * if row < 3 { self.size.max(1.0) } else { 1.0 }).powi(2))
    }
}

/// The ticks of the steps that an edge spans, unless it lies within a saved map.
fn spanned(edge: &Edge) -> Option<RangeInclusive<u64>> {
    let [one, other] = [edge.reference, edge.camera].map(from_start);
    (one != other).then(|| one.min(other) + 1..=one.max(other))
}

/// A saved map's frames come before the run's first.
fn from_start(tick: u64) -> u64 {
    if saved::is_saved(tick) { 0 } else { tick }
}
