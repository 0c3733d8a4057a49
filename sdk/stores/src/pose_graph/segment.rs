//! Which frames of a segment are vertices, and the edges between those.

use std::collections::BTreeMap;

use smalti_sdk::geometry::least_squares::Loss;
use smalti_sdk::geometry::nalgebra::Matrix6;
use smalti_sdk::geometry::pose_graph::{self, DirectionPrior, PoseGraph, isotropic_information};
use smalti_sdk::geometry::{Pose, Twist, Vector, se3};
use smalti_sdk::messages::{Edge, EdgeKind, PastPose, saved};

use super::PoseGraphStore;
use super::odometry::{Step, carried, inverse};

/// Where there are no keyframes, a vertex is placed after this distance, this turn, or this much uncertainty.
const MAX_GAP_M: f64 = 0.4;
const MAX_GAP_RAD: f64 = 0.35;
const MAX_GAP_SIGMA: f64 = 0.03;
/// The error of tracking between two vertices, beside what the tracker admits: a floor, and a share of the motion. In
/// a room, a metre and a radian change the view about equally.
const TRACKING_SIGMA: f64 = 0.002;
const TRACKING_DRIFT: f64 = 0.015;
/// The error of a pose that was tracked against a saved map.
const ANCHOR_SIGMA_M: f64 = 0.01;
const ANCHOR_SIGMA_RAD: f64 = 0.005;
/// Vertices that nothing else joins stay as they are by an edge this weak.
const UNKNOWN_SIGMA: f64 = 3.0;
/// Neighbouring estimates of gravity share most of their error, so each counts as this much less sure.
const GRAVITY_FACTOR: f64 = 3.0;
pub const MIN_GRAVITY_SIGMA_RAD: f64 = 1e-3;
/// Where the robust losses leave the quadratic, in standard deviations.
pub const ROBUST_FROM: f64 = 3.0;

/// A frame whose pose is an unknown. For a keyframe, that is the pose when its colour image was taken.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Vertex {
    /// The frame.
    pub tick: u64,
    /// The moment of its pose, on the recording's clock.
    pub time: f64,
    /// Its `world_from_camera` when the graph was made.
    pub start: Pose,
    /// In the camera's axes, per second.
    pub velocity: Twist,
    pub(super) frame_from_vertex: Pose,
}

impl Vertex {
    fn new(store: &PoseGraphStore, frame: &PastPose) -> Self {
        let (tick, velocity) = (frame.stamp.tick, velocity(store, frame));
        let delay_s = *store.keyframes.get(&tick).unwrap_or(&0.0);
        let (time, frame_from_vertex) = (frame.stamp.time + delay_s, se3::exp(&(velocity * delay_s)));
        Self { tick, time, start: frame.world_from_camera * frame_from_vertex, velocity, frame_from_vertex }
    }
}

/// One segment's part of a [`PoseGraphStore`], ready to be solved.
#[derive(Clone, Debug)]
pub struct SegmentGraph {
    /// A pose for each vertex, and last a fixed one at the world's origin, from which a saved map's edges start.
    pub graph: PoseGraph,
    pub(super) segment: u32,
    vertices: Vec<Vertex>,
    /// One for each of the graph's edges.
    pub(super) sources: Vec<Source>,
}

/// What an edge of the graph stands for.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Source {
    Tracker(EdgeKind),
    Sensor(String),
    Anchor,
    Unknown,
    /// A loop that the store does not hold.
    Link,
    /// By its index among the store's edges.
    Stored(usize, EdgeKind),
}

impl SegmentGraph {
    /// Push its vertices, and then complete it.
    pub(super) fn empty(segment: u32) -> Self {
        Self { graph: PoseGraph::default(), segment, vertices: Vec::new(), sources: Vec::new() }
    }

    /// Adds a vertex after the last, with the odometry that leads to it.
    pub(super) fn push(&mut self, store: &PoseGraphStore, frame: &PastPose) {
        self.vertices.push(Vertex::new(store, frame));
        self.add_odometry(store, self.vertices.len() - 1);
    }

    /// Takes back the pushing of the vertices from `tick` on.
    pub(super) fn truncate(&mut self, tick: u64) {
        let vertices = self.vertices.partition_point(|vertex| vertex.tick < tick);
        let edges = self.graph.edges.partition_point(|edge| edge.camera < vertices);
        self.vertices.truncate(vertices);
        self.graph.edges.truncate(edges);
        self.sources.truncate(edges);
    }

    /// Adds the poses, and all that was measured besides odometry.
    pub(super) fn completed(mut self, store: &PoseGraphStore) -> Self {
        self.graph.poses =
            self.vertices.iter().map(|vertex| vertex.start).chain([Pose::identity()]).collect();
        self.graph.fixed = vec![self.vertices.len()];
        self.add_anchors(store);
        for (index, edge) in store.edges.iter().enumerate() {
            self.add(self.attached(store, edge), Source::Stored(index, edge.kind));
        }
        self.graph.directions =
            (0..self.vertices.len()).filter_map(|index| self.gravity(store, index)).collect();
        self
    }

    /// In order of ticks. The first is the segment's first frame.
    pub fn vertices(&self) -> &[Vertex] {
        &self.vertices
    }

    /// The indices among the graph's edges of the tracker's own measurements.
    pub fn tracked_edges(&self) -> impl Iterator<Item = usize> {
        (0..self.sources.len()).filter(|&index| self.sources[index] == Source::Tracker(EdgeKind::Odometry))
    }

    /// The odometry from vertex to vertex, as edges between their frames.
    pub fn odometry(&self) -> Vec<Edge> {
        let exported = |(edge, source): (&pose_graph::Edge, &Source)| {
            let (kind, sensor) = match source {
                Source::Tracker(kind) => (*kind, "tracker"),
                Source::Sensor(sensor) => (EdgeKind::Odometry, &sensor[..]),
                _ => return None,
            };
            let [from, to] = [edge.reference, edge.camera].map(|index| self.vertices[index]);
            let motion = from.frame_from_vertex * edge.reference_from_camera * to.frame_from_vertex.inverse();
            Some(Edge::new(kind, sensor, [from.tick, to.tick], motion, edge.information))
        };
        self.graph.edges.iter().zip(&self.sources).filter_map(exported).collect()
    }

    /// An edge between two frames as one between the vertices that they follow, if both are in this segment.
    pub(super) fn attached(&self, store: &PoseGraphStore, edge: &Edge) -> Option<pose_graph::Edge> {
        let (reference, reference_from_first) = self.vertex_of(store, edge.reference)?;
        let (camera, camera_from_second) = self.vertex_of(store, edge.camera)?;
        let covariance = carried(&inverse(&edge.information), &camera_from_second);
        (reference != camera).then(|| pose_graph::Edge {
            reference,
            camera,
            reference_from_camera: reference_from_first
                * edge.reference_from_camera
                * camera_from_second.inverse(),
            information: information_of(&covariance),
            loss: if edge.kind == EdgeKind::Asserted { Loss::Squared } else { Loss::Huber(ROBUST_FROM) },
        })
    }

    /// The last vertex up to a frame, and the frame's pose in it. A saved frame's is the world.
    fn vertex_of(&self, store: &PoseGraphStore, tick: u64) -> Option<(usize, Pose)> {
        let (_, pose) = store.pose(tick).filter(|(segment, _)| *segment == self.segment)?;
        if store.history.get(tick).is_none() {
            return Some((self.vertices.len(), pose));
        }
        let index = self.vertices.partition_point(|vertex| vertex.tick <= tick).checked_sub(1)?;
        Some((index, self.vertices[index].start.inv_mul(&pose)))
    }

    pub(super) fn add(&mut self, edge: Option<pose_graph::Edge>, source: Source) {
        self.sources.extend(edge.map(|_| source));
        self.graph.edges.extend(edge);
    }

    /// Joins a vertex to the one before it, by each odometry that has followed the camera from there.
    fn add_odometry(&mut self, store: &PoseGraphStore, camera: usize) {
        let index_of = |this: &Self, tick: u64| this.vertices.binary_search_by_key(&tick, |it| it.tick).ok();
        let edge = |this: &Self, step: &Step| {
            let reference = index_of(this, step.reference)?;
            let [from, to] = [reference, camera].map(|index| this.vertices[index].frame_from_vertex);
            let reference_from_camera = from.inv_mul(&step.reference_from_camera) * to;
            let (information, loss) = (information_of(&step.covariance), Loss::Huber(ROBUST_FROM));
            Some(pose_graph::Edge { reference, camera, reference_from_camera, information, loss })
        };
        let tick = self.vertices[camera].tick;
        if let Some(mut step) = store.tracked.chained(tick, |tick| index_of(self, tick).is_some()) {
            step.covariance += tracking_error(&step.reference_from_camera, TRACKING_SIGMA, store.scale());
            let kind = if step.is_extrapolated { EdgeKind::Extrapolated } else { EdgeKind::Odometry };
            self.add(edge(self, &step), Source::Tracker(kind));
        } else if let Some(reference) = camera.checked_sub(1) {
            let reference_from_camera = self.vertices[reference].start.inv_mul(&self.vertices[camera].start);
            let (information, loss) = (isotropic_information(UNKNOWN_SIGMA, UNKNOWN_SIGMA), Loss::Squared);
            self.add(
                Some(pose_graph::Edge { reference, camera, reference_from_camera, information, loss }),
                Source::Unknown,
            );
        }
        for (sensor, odometry) in &store.sensors {
            let step = odometry.chained(tick, |tick| index_of(self, tick).is_some());
            self.add(step.and_then(|step| edge(self, &step)), Source::Sensor(sensor.clone()));
        }
    }

    /// Holds each vertex whose frames were tracked against the saved map.
    fn add_anchors(&mut self, store: &PoseGraphStore) {
        let anchor = |(&tick, &(_, world_from_frame)): (&u64, &(u32, Pose))| {
            let (camera, camera_from_frame) = self.vertex_of(store, tick)?;
            let edge = pose_graph::Edge {
                reference: self.vertices.len(),
                camera,
                reference_from_camera: world_from_frame * camera_from_frame.inverse(),
                information: isotropic_information(ANCHOR_SIGMA_M * store.scale(), ANCHOR_SIGMA_RAD),
                loss: Loss::Huber(ROBUST_FROM),
            };
            (edge.reference != camera).then_some((camera, edge))
        };
        // From the last to the first, so that the frame nearest to each vertex speaks for it.
        let own = store.fixed.range(..u64::from(saved::FIRST)).rev();
        BTreeMap::from_iter(own.filter_map(anchor))
            .into_values()
            .for_each(|edge| self.add(Some(edge), Source::Anchor));
    }

    fn gravity(&self, store: &PoseGraphStore, camera: usize) -> Option<DirectionPrior> {
        let vertex = &self.vertices[camera];
        let gravity = store.gravity.get(&vertex.tick)?;
        Some(gravity_prior(
            camera,
            vertex.frame_from_vertex.inverse_transform_vector(&gravity.up),
            gravity.sigma_rad,
        ))
    }
}

pub fn gravity_prior(camera: usize, in_camera: Vector, sigma_rad: f64) -> DirectionPrior {
    let sigma_rad = GRAVITY_FACTOR * sigma_rad.max(MIN_GRAVITY_SIGMA_RAD);
    DirectionPrior { camera, in_camera, in_world: Vector::z(), sigma_rad, loss: Loss::Cauchy(ROBUST_FROM) }
}

/// The covariance that tracking adds to a motion, with a floor of `least` radians.
pub fn tracking_error(motion: &Pose, least: f64, scale: f64) -> Matrix6<f64> {
    isotropic_covariance(least + TRACKING_DRIFT * se3::log(motion).component_div(&units(scale)).norm(), scale)
}

/// Of an error of `sigma` radians, and as many metres in a room.
pub fn isotropic_covariance(sigma: f64, scale: f64) -> Matrix6<f64> {
    let sigmas = units(scale) * sigma;
    Matrix6::from_diagonal(&sigmas.component_mul(&sigmas))
}

fn units(scale: f64) -> Twist {
    Twist::new(scale, scale, scale, 1.0, 1.0, 1.0)
}

pub fn information_of(covariance: &Matrix6<f64>) -> Matrix6<f64> {
    covariance.cholesky().map_or(Matrix6::zeros(), |factor| factor.inverse())
}

/// Adds those after the graph's last: the keyframes, both ends of each gap, and others wherever the camera has moved
/// far or unsurely.
pub fn add_vertices(store: &PoseGraphStore, graph: &mut SegmentGraph) {
    let (after, mut sigma) = (graph.vertices.last().map(|last| last.tick), 0.0);
    let later = store.history.iter().rev().take_while(|frame| Some(frame.stamp.tick) > after);
    let frames = Vec::from_iter(later.filter(|frame| frame.segment == graph.segment));
    let step_to = |tick: u64| store.tracked.get(tick).filter(|step| step.reference + 1 == tick);
    for frame in frames.into_iter().rev() {
        let tick = frame.stamp.tick;
        let is_far = graph.vertices.last().is_none_or(|last| {
            let motion = last.start.inv_mul(&frame.world_from_camera);
            motion.translation.vector.norm() > MAX_GAP_M * store.scale()
                || motion.rotation.angle() > MAX_GAP_RAD
        });
        sigma += step_to(tick).map_or(f64::INFINITY, |step| step.covariance.trace().sqrt());
        let is_last = step_to(tick + 1).is_none_or(|next| next.covariance.trace().sqrt() > MAX_GAP_SIGMA);
        if store.keyframes.contains_key(&tick) || is_far || is_last || sigma > MAX_GAP_SIGMA {
            graph.push(store, frame);
            sigma = 0.0;
        }
    }
}

/// By the frames on both sides. It is zero if neither has a pose.
fn velocity(store: &PoseGraphStore, frame: &PastPose) -> Twist {
    let (mut motion, mut seconds) = (Pose::identity(), 0.0);
    for tick in [frame.stamp.tick, frame.stamp.tick + 1] {
        if let Some(step) = store.tracked.get(tick).filter(|step| step.reference + 1 == tick)
            && let [Some(from), Some(to)] = [step.reference, tick].map(|tick| store.history.get(tick))
        {
            (motion, seconds) =
                (motion * step.reference_from_camera, seconds + to.stamp.seconds_since(from.stamp.time));
        }
    }
    if seconds > 0.0 { se3::log(&motion) / seconds } else { Twist::zeros() }
}
