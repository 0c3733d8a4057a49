//! One pose graph over every visit. It holds measurements alone, so it stays true whatever corrections are applied.

mod bend;
mod odometry;
mod segment;
mod settled;
mod solve;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use odometry::{Odometry, Step};
use segment::MIN_GRAVITY_SIGMA_RAD;
pub use segment::{SegmentGraph, Vertex};
use settled::Settled;
use smalti_sdk::geometry::{Pose, Vector, median, se3};
use smalti_sdk::messages::{
    AppliedCorrections, Basis, CameraPose, Change, Correction, Edge, EdgeKind, Gravity, Keyframe, Move,
    Moves, PastPose, PoseHistory, saved,
};

/// A scene is a room if its usual depth is within these.
const ROOM_M: [f64; 2] = [0.7, 4.0];
/// The usual depth moves by this share of the way to each keyframe's.
const FOLLOWING: f64 = 0.1;

/// How many times as large as a room a scene of this usual depth is: one, for anything from a desk to a small hall.
pub fn scale_of(depth_m: f64) -> f64 {
    depth_m / depth_m.clamp(ROOM_M[0], ROOM_M[1])
}

/// The join of the live segment and a known one. The younger moves, and a saved map's segments are the oldest.
pub fn join(live: Basis, known: u32, known_from_live: Pose) -> Correction {
    let (segment, into, new_from_old) = match saved::seniority(known) < saved::seniority(live.segment) {
        true => (live.segment, known, known_from_live),
        false => (known, live.segment, known_from_live.inverse()),
    };
    Correction::new(Basis { segment, ..live }, Change::Join { into, new_from_old })
}

/// The frames of a run, and all that was measured between them.
///
/// Give it fusion's messages at every tick by [`follow`](Self::follow), and the edges that other nodes find. Then
/// solve a [`segment`](Self::segment), at once or on another thread, and send its [`moves`](Self::moves) to a deformer.
#[derive(Default)]
pub struct PoseGraphStore {
    history: PoseHistory,
    epoch: u32,
    /// The tracker's motion from frame to frame, and that of each other sensor.
    tracked: Odometry,
    sensors: BTreeMap<String, Odometry>,
    /// The delay of each keyframe's colour image.
    keyframes: BTreeMap<u64, f64>,
    /// The segments and poses of a saved map's frames, and of the run's that were tracked against it. They never bend.
    fixed: BTreeMap<u64, (u32, Pose)>,
    gravity: BTreeMap<u64, Gravity>,
    edges: Vec<Edge>,
    /// The usual depth of what keyframes have seen of late.
    depth_m: Option<f64>,
    settled: Settled,
}

impl PoseGraphStore {
    /// Takes in one tick's messages from fusion.
    pub fn follow(&mut self, applied: Option<&AppliedCorrections>, fused_pose: Option<&CameraPose>) {
        for correction in applied.iter().flat_map(|applied| &applied.0) {
            self.epoch += 1;
            self.settled.forget_from(0);
            if let Change::Join { .. } = correction.change {
                self.fixed.values_mut().for_each(|fixed| *fixed = correction.apply(0, fixed.0, &fixed.1));
            }
        }
        // It changes the velocity of the frame before it too.
        fused_pose.inspect(|pose| self.settled.forget_from(pose.stamp.tick.saturating_sub(1)));
        self.history.update(applied, fused_pose);
        let Some(&CameraPose { stamp, estimate: Some(estimate) }) = fused_pose else { return };
        self.epoch = self.epoch.max(estimate.basis.epoch);
        let is_before =
            |past: &&PastPose| past.stamp.tick < stamp.tick && past.segment == estimate.basis.segment;
        if let Some(before) = self.history.iter().rev().find(is_before) {
            self.tracked.insert(stamp.tick, Step::tracked(before, stamp.tick, &estimate));
        }
    }

    /// The poses of the run's frames, after every correction so far.
    pub fn history(&self) -> &PoseHistory {
        &self.history
    }

    /// How many corrections fusion has applied.
    pub fn epoch(&self) -> u32 {
        self.epoch
    }

    /// The segment and the `world_from_camera` of a frame, the run's own or a saved one.
    pub fn pose(&self, tick: u64) -> Option<(u32, Pose)> {
        let own = self.history.get(tick).map(|past| (past.segment, past.world_from_camera));
        own.or_else(|| self.fixed.get(&tick).copied())
    }

    /// Notes how far away a keyframe's landmarks are.
    pub fn follow_depth(&mut self, keyframe: &Keyframe) {
        self.follow_depths(
            keyframe.sightings.iter().filter_map(|seen| Some(seen.surface?.inverse_depth.recip())),
        );
    }

    /// Notes how far away the points of one view are.
    pub fn follow_depths(&mut self, depths_m: impl Iterator<Item = f64>) {
        if let Some(now_m) = median(depths_m) {
            self.depth_m =
                Some(self.depth_m.map_or(now_m, |depth_m| depth_m * (now_m / depth_m).powf(FOLLOWING)));
        }
    }

    /// How many times as large as a room the scene is. Lengths that suit a room are multiplied by this.
    pub fn scale(&self) -> f64 {
        self.depth_m.map_or(1.0, scale_of)
    }

    /// Makes a frame a vertex of the graph, at the moment of its colour image.
    pub fn add_keyframe(&mut self, tick: u64, colour_delay_s: f64) {
        self.settled.forget_from(tick);
        self.keyframes.insert(tick, colour_delay_s);
    }

    /// Takes every keyframe's colour image so far to be later by this much.
    pub fn delay_keyframes(&mut self, seconds: f64) {
        if seconds != 0.0 {
            self.settled.forget_from(0);
            self.keyframes.values_mut().for_each(|colour_delay_s| *colour_delay_s += seconds);
        }
    }

    /// Fixes a frame in a saved map's segment: one of that map's own, or one that was tracked against it.
    pub fn fix(&mut self, tick: u64, segment: u32, world_from_camera: Pose) {
        self.fixed.insert(tick, (segment, world_from_camera));
    }

    /// Whether a frame was [fixed](Self::fix).
    pub fn is_fixed(&self, tick: u64) -> bool {
        self.fixed.contains_key(&tick)
    }

    /// Notes which way is up at a frame. With that, a solved segment has z up.
    pub fn add_gravity(&mut self, gravity: Gravity) {
        if gravity.up.norm().is_normal() && gravity.sigma_rad.is_finite() {
            self.gravity.insert(gravity.stamp.tick, gravity);
        }
    }

    /// The tick of each frame of a segment that has gravity, and the way up in the world by it. The length of that is
    /// its inverse variance.
    pub fn ups(&self, segment: u32) -> impl Iterator<Item = (u64, Vector)> {
        self.gravity.iter().filter_map(move |(&tick, gravity)| {
            let past = self.history.get(tick).filter(|past| past.segment == segment)?;
            let sigma_rad = gravity.sigma_rad.max(MIN_GRAVITY_SIGMA_RAD);
            Some((tick, past.world_from_camera * gravity.up.normalize() / sigma_rad.powi(2)))
        })
    }

    /// Adds an edge, and gives its index in [`edges`](Self::edges). A step of some odometry has none: those are
    /// chained from vertex to vertex.
    pub fn add_edge(&mut self, edge: Edge) -> Option<usize> {
        match edge.kind {
            EdgeKind::Loop => {}
            EdgeKind::Asserted => self.settled.forget_from(0),
            _ => self.settled.forget_from(edge.camera),
        }
        match (edge.kind, self.tracked.get_mut(edge.camera)) {
            (EdgeKind::Odometry, _) if edge.reference < edge.camera => {
                self.sensors.entry(edge.sensor.clone()).or_default().insert(edge.camera, Step::of(&edge));
            }
            (EdgeKind::Extrapolated, Some(step)) if step.reference == edge.reference => {
                step.is_extrapolated = true
            }
            (kind, _) => {
                // Or both ends could follow one vertex, and the edge would be lost.
                for tick in [edge.reference, edge.camera].into_iter().filter(|_| kind == EdgeKind::Asserted) {
                    self.keyframes.entry(tick).or_default();
                }
                self.edges.push(edge);
                return Some(self.edges.len() - 1);
            }
        }
        None
    }

    /// The loops, and the edges across gaps, in the order of their arrival.
    pub fn edges(&self) -> &[Edge] {
        &self.edges
    }

    /// The graph of one segment, at its present poses.
    pub fn segment(&self, segment: u32) -> SegmentGraph {
        self.settled.segment(self, segment)
    }

    /// The same with these frames as its vertices. They are to be in order, and the segment's first among them.
    pub fn segment_at(&self, segment: u32, ticks: impl Iterator<Item = u64>) -> SegmentGraph {
        let frames = ticks.filter_map(|tick| self.history.get(tick)).filter(|past| past.segment == segment);
        let mut graph = SegmentGraph::empty(segment);
        frames.for_each(|frame| graph.push(self, frame));
        graph.completed(self)
    }

    /// How the frames must move from where they are now, for the vertices to be where `solved` has them. So a
    /// solution may be older than the last correction, unless that joined its segment to another.
    pub fn moves(&self, solved: &SegmentGraph) -> Moves {
        let moved = |(vertex, pose): (&Vertex, &Pose)| {
            let now = self.history.get(vertex.tick)?.world_from_camera * vertex.frame_from_vertex;
            Some(Move { tick: vertex.tick, new_from_old: se3::renormalised(pose * now.inverse()) })
        };
        Moves(solved.vertices().iter().zip(&solved.graph.poses).filter_map(moved).collect())
    }
}
