//! Which part of a segment is adjusted, for how many ticks, and what its result asks of the map.

use std::collections::BTreeMap;

use smalti_sdk::geometry::Pose;
use smalti_sdk::messages::Skeleton;
use smalti_stores::{SegmentGraph, Vertex};

use super::Graph;
use crate::bundle::solver::{Pending, ticks_for};
use crate::bundle::task::{Solution, Task};

/// Loops wait for an adjustment that is due within this many ticks.
pub const SHORT_TICKS: u64 = 45;
/// Up to that, an adjustment gets at least a tick for this many vertices.
const VERTICES_A_TICK: usize = 4;
/// A local adjustment takes in at least this many of the latest vertices.
const LOCAL_VERTICES: usize = 256;
/// The microseconds that each of the others still costs it.
const FIXED_VERTEX_US: f64 = 40.0;

/// The segments that call for an adjustment, each with the tick of the earliest frame that has to move.
#[derive(Default)]
pub struct Waiting(BTreeMap<u32, u64>);

impl Waiting {
    pub fn add(&mut self, segment: u32, since: u64) {
        self.0.entry(segment).and_modify(|tick| *tick = since.min(*tick)).or_insert(since);
    }

    pub fn remove(&mut self, segment: u32) -> Option<u64> {
        self.0.remove(&segment)
    }
}

/// One that is under way.
pub struct Adjustment {
    pub segment: u32,
    /// How many vertices it moves.
    pub vertices: usize,
    pub solution: Pending<Solution>,
    /// If it is local, the tick of the last vertex that stays.
    fixed_until: Option<u64>,
    /// How many of the store's edges it knows.
    pub(super) edges: usize,
}

impl Graph {
    /// Starts on the largest segment that waits. If it `may_be_local`, the old part of a long one stays.
    pub fn start_adjustment(&mut self, tick: u64, may_be_local: bool) -> Option<Adjustment> {
        if self.waiting.0.is_empty() {
            return None;
        }
        let segments = self.store.history().segments();
        self.waiting.0.retain(|segment, _| segments.contains(segment));
        let (segment, since) = segments.into_iter().find_map(|it| Some((it, self.waiting.remove(it)?)))?;
        self.open =
            self.open.iter().copied().filter(|&it| self.segment_of_edge(it) != Some(segment)).collect();
        self.closed.clear();

        let graph = self.store.segment(segment);
        let fixed = if may_be_local { old_vertices(graph.vertices(), since) } else { 0 };
        let (old, free) = graph.vertices().split_at(fixed);
        let (vertices, fixed_until) = (free.len(), old.last().map(|last| last.tick));
        let least_ticks = ((vertices / VERTICES_A_TICK) as u64).clamp(1, SHORT_TICKS);
        let ticks = least_ticks.max(ticks_for(self.sightings.work_us(free) + FIXED_VERTEX_US * fixed as f64));
        let task = self.task(segment, graph, fixed);
        let solution = self.adjuster.start(tick, ticks, move || task.solve());
        if ticks > SHORT_TICKS {
            self.adjuster.release_memory();
        }
        Some(Adjustment { segment, vertices, solution, fixed_until, edges: self.store.edges().len() })
    }

    fn task(&self, segment: u32, graph: SegmentGraph, fixed: usize) -> Task {
        let mut sightings = self.sightings.clone();
        sightings
            .retain_shared(|index| self.segment_of(self.store.edges()[index].reference) == Some(segment));
        Task {
            segment,
            graph,
            fixed,
            camera: self.camera,
            imu: self.imu.clone(),
            is_depth_calibrated: self.is_depth_calibrated,
            scale: self.store.scale(),
            calibrations: self.calibrations.clone(),
            sightings,
        }
    }

    /// Waits for an adjustment, and expresses its result relative to the map as that is now.
    pub fn finish_adjustment(&mut self, adjustment: &Adjustment) -> Option<Skeleton> {
        let &Adjustment { segment, fixed_until, edges, .. } = adjustment;
        let Solution { graph, mut landmarks, outliers, imu_offset_s } =
            adjustment.solution.wait().inspect_err(|error| self.report(segment, error)).ok()?;
        let was_not_judged =
            |&index: &usize| index >= edges || self.segment_of_edge(index).is_some_and(|it| it != segment);
        self.outliers = self.outliers.iter().copied().filter(was_not_judged).chain(outliers).collect();
        self.adjustments += 1;
        imu_offset_s.inspect(|&seconds| self.host.set_figure("imu_time_offset_s", seconds));
        self.host.count("adjustments", 1.0);
        let mut moves = self.store.moves(&graph);
        let since = |(vertex, pose): (&Vertex, &Pose)| {
            (vertex.tick, moves.at(vertex.tick).inverse() * pose * vertex.start.inverse())
        };
        let since = BTreeMap::from_iter(graph.vertices().iter().zip(&graph.graph.poses).map(since));
        for (anchor, _) in &mut landmarks {
            anchor.position =
                since.get(&anchor.tick).map_or(anchor.position, |moved| moved * anchor.position);
        }
        if let Some(tick) = fixed_until {
            // The old part stays wherever other corrections have taken it meanwhile.
            let back = moves.at(tick).inverse();
            moves.0.retain(|entry| entry.tick >= tick);
            moves.0.iter_mut().for_each(|entry| entry.new_from_old = back * entry.new_from_old);
        }
        Some(Skeleton { moves, landmarks, revives: Vec::new() })
    }
}

/// How many of the first vertices can stay while those from `since` on move. It is none if that saves less than half.
fn old_vertices(vertices: &[Vertex], since: u64) -> usize {
    let before = vertices.partition_point(|vertex| vertex.tick < since);
    let old = before.min(vertices.len().saturating_sub(LOCAL_VERTICES));
    if 2 * old >= vertices.len() { old } else { 0 }
}
