//! Closing loops by the pose graph alone: within the tick if that is small, and otherwise beside tracking.

use std::collections::BTreeSet;

use smalti_sdk::Tick;
use smalti_sdk::geometry::Pose;
use smalti_sdk::geometry::pose_graph::Edge;
use smalti_sdk::messages::{Constraint, Demand, Moves, Skeleton};
use smalti_stores::SegmentGraph;

use super::{Adjustment, Graph};
use crate::bundle::solver::{Pending, ticks_for};

/// The microseconds that closing takes for each edge of the pose graph, and for a loop, which fills the factorisation in.
const EDGE_US: f64 = 25.0;
const LOOP_US: f64 = 100.0;

/// The closing of one segment's loops.
pub struct Closure {
    segment: u32,
    epoch: u32,
    loops: BTreeSet<usize>,
    revives: Vec<(u64, Vec<u64>)>,
    /// The result of an adjustment, if the closure starts from that.
    adjusted: Option<Skeleton>,
    /// The closed graph, and the loops that cannot close. There is none without loops.
    closed: Option<Pending<(SegmentGraph, BTreeSet<usize>)>>,
}

impl Closure {
    pub fn is_due(&self, tick: &Tick) -> bool {
        self.closed.as_ref().is_none_or(|it| it.is_due(tick))
    }
}

impl Graph {
    /// Starts to close the open loops of one segment, and to revive what they have seen again.
    pub fn start_closure(&mut self, tick: u64) -> Option<Closure> {
        let edges = self.store.edges();
        let live =
            self.open.first().map(|&index| edges[index].camera).or(self.revives.first().map(|it| it.0))?;
        let segment = self.segment_of(live);
        let is_here = |tick: u64| self.store.pose(tick).map(|(segment, _)| segment) == segment;
        let loops = BTreeSet::from_iter(self.open.extract_if(.., |&index| is_here(edges[index].camera)));
        let revives = self.revives.extract_if(.., |it| is_here(it.0)).collect();
        Some(Closure { revives, ..self.closure(segment?, loops, None, tick) })
    }

    /// An adjustment knows nothing of the loops that were found and closed while it ran, and would tear them open. So
    /// they are closed again in its result, before that is sent.
    pub fn close_again(&mut self, adjustment: &Adjustment, adjusted: Skeleton, tick: u64) -> Closure {
        let (segment, mut loops) = (adjustment.segment, self.closed.split_off(&adjustment.edges));
        loops.retain(|&it| self.segment_of_edge(it) == Some(segment) && !self.outliers.contains(&it));
        self.closure(segment, loops, Some(adjusted), tick)
    }

    fn closure(
        &self,
        segment: u32,
        loops: BTreeSet<usize>,
        adjusted: Option<Skeleton>,
        tick: u64,
    ) -> Closure {
        let closed = (!loops.is_empty()).then(|| {
            let (mut graph, loops) = (self.store.segment(segment), loops.clone());
            if let Some(Skeleton { moves, .. }) = &adjusted {
                let poses = graph.vertices().iter().map(|vertex| moves.at(vertex.tick) * vertex.start);
                graph.graph.poses = poses.chain([Pose::identity()]).collect();
            }
            let work_us = |edge: &Edge| if edge.reference + 1 == edge.camera { EDGE_US } else { LOOP_US };
            let ticks = ticks_for(graph.graph.edges.iter().map(work_us).sum());
            self.closer.start(tick, ticks, move || graph.close(&loops).map(|refused| (graph, refused)))
        });
        Closure { segment, epoch: self.store.epoch(), loops, revives: Vec::new(), adjusted, closed }
    }

    /// Waits for a closure, and gives what it asks of the map.
    pub fn finish_closure(&mut self, closure: Closure) -> Option<Constraint> {
        if closure.epoch != self.store.epoch() {
            self.reopen(closure);
            return None;
        }
        let skeleton = match (self.closing_moves(&closure), closure.adjusted) {
            (Some(moves), None) => {
                let revives = closure.revives.into_iter().flat_map(|it| it.1).collect();
                Skeleton { moves, landmarks: Vec::new(), revives }
            }
            (Some(moves), Some(adjusted)) if !closure.loops.is_empty() => followed(adjusted, moves),
            (_, adjusted) => adjusted?,
        };
        Some(self.constraint(closure.segment, Demand::Skeleton(skeleton)))
    }

    /// There are none if a loop cannot close, and the others are then open again. If they only tear an earlier loop
    /// open, another try would do the same, so they are left to an adjustment.
    fn closing_moves(&mut self, Closure { segment, loops, closed, .. }: &Closure) -> Option<Moves> {
        let Some(closed) = closed else { return Some(Moves::default()) };
        let (graph, refused) = closed.wait().inspect_err(|error| self.report(*segment, error)).ok()?;
        if !refused.is_empty() {
            self.open.extend(loops.difference(&refused).filter(|_| !loops.is_disjoint(&refused)));
            self.outliers.extend(refused);
            return None;
        }
        self.closed.extend(loops);
        self.host.count("closures", 1.0);
        Some(self.store.moves(&graph))
    }

    /// Another correction has moved the map meanwhile, so the work starts over.
    fn reopen(&mut self, Closure { loops, revives, adjusted, .. }: Closure) {
        if let Some(segment) = adjusted.and_then(|_| self.segment_of_edge(*loops.first()?)) {
            self.waiting.add(segment, 0);
        }
        self.open.extend(loops);
        self.revives.extend(revives);
    }
}

/// A skeleton with other moves, which its landmarks follow.
fn followed(mut skeleton: Skeleton, moves: Moves) -> Skeleton {
    for (anchor, place) in &mut skeleton.landmarks {
        *place = moves.at(anchor.tick) * skeleton.moves.at(anchor.tick).inverse_transform_point(place);
    }
    Skeleton { moves, ..skeleton }
}
