//! The cameras of one segment that are optimised, and the pose graph over them.

use std::collections::BTreeMap;

use smalti_sdk::Result;
use smalti_sdk::geometry::least_squares::{Loss, Options};
use smalti_sdk::geometry::pose_graph::{
    DirectionPrior, Edge, PoseGraph, PosePrior, PriorFrame, isotropic_information,
};
use smalti_sdk::geometry::{Pose, Rotation, Twist, Vector, se3};
use smalti_sdk::messages::{Move, Moves, PastPose, saved};

use super::survey::{Survey, Tie};
use crate::search::is_within;

/// Where there are no keyframes, a station is placed after this distance or this turn.
const MAX_GAP_M: f64 = 0.4;
const MAX_GAP_RAD: f64 = 0.35;
/// The error of dense odometry between two stations: a floor, and a share of the motion.
const ODOMETRY_SIGMA_M: f64 = 0.002;
const ODOMETRY_SIGMA_RAD: f64 = 0.002;
const ODOMETRY_DRIFT: f64 = 0.015;
/// A step across lost frames, or across a join, is this many times less sure.
const GAP_FACTOR: f64 = 5.0;
/// The error of a [`Tie`].
const TIE_SIGMA_M: f64 = 0.02;
const TIE_SIGMA_RAD: f64 = 0.01;
/// The error of a pose that was tracked against a saved map.
const ANCHOR_SIGMA_M: f64 = 0.01;
const ANCHOR_SIGMA_RAD: f64 = 0.005;
/// Neighbouring estimates of gravity share most of their error, so each counts as this much less sure.
const GRAVITY_FACTOR: f64 = 3.0;
const MIN_GRAVITY_SIGMA_RAD: f64 = 1e-3;
/// Where the robust losses leave the quadratic, in standard deviations.
const ROBUST_FROM: f64 = 3.0;
/// One true loop in a thousand adds more than this to the sum of squares (χ² of six degrees of freedom).
const LOOP_CHI_SQUARED: f64 = 22.5;
const SOLVER: Options = Options { max_iterations: 30, cost_tolerance: 1e-4 };

/// A frame whose pose is an unknown. For a keyframe, that is the pose when its colour image was taken.
pub struct Station {
    pub tick: u64,
    /// As the dense map has it.
    pub world_from_camera: Pose,
    /// In the camera's axes, per second.
    pub velocity: Twist,
    /// Takes this camera to that of the frame's depth image.
    depth_from_camera: Pose,
}

/// The stations of one segment, in order of ticks. The first is the segment's first frame.
pub struct Stations {
    pub all: Vec<Station>,
    segment: u32,
}

impl Station {
    /// The [`Tie`] to a later station, of which this camera has measured the pose.
    pub fn tie(&self, live: &Self, camera_from_live: &Pose) -> Tie {
        let known_from_live = self.depth_from_camera * camera_from_live * live.depth_from_camera.inverse();
        Tie { known_tick: self.tick, live_tick: live.tick, known_from_live }
    }
}

impl Stations {
    pub fn of(survey: &Survey, segment: u32) -> Self {
        let mut all: Vec<Station> = Vec::new();
        for frame in survey.trail.history.iter().filter(|frame| frame.segment == segment) {
            let (tick, keyframe) = (frame.stamp.tick, survey.keyframes.get(&frame.stamp.tick));
            let is_far = |last: &Station| {
                !is_within(&last.world_from_camera.inv_mul(&frame.world_from_camera), MAX_GAP_M, MAX_GAP_RAD)
            };
            if keyframe.is_some() || all.last().is_none_or(is_far) {
                let velocity = survey.trail.velocity(frame);
                let depth_from_camera =
                    se3::exp(&(velocity * keyframe.map_or(0.0, |keyframe| keyframe.colour_delay_s)));
                let world_from_camera = frame.world_from_camera * depth_from_camera;
                all.push(Station { tick, world_from_camera, velocity, depth_from_camera });
            }
        }
        Self { all, segment }
    }

    /// The graph of odometry, ties and gravity, with its edges in that order. With gravity, its poses start upright.
    pub fn graph(&self, survey: &Survey) -> PoseGraph {
        let odometry = (1..self.all.len()).map(|index| self.odometry_edge(survey, index));
        let ties = survey.ties.iter().filter_map(|tie| self.tie_edge(survey, tie));
        let mut graph = PoseGraph {
            poses: self.all.iter().map(|station| station.world_from_camera).collect(),
            edges: odometry.chain(ties).collect(),
            directions: (0..self.all.len()).filter_map(|index| self.gravity_prior(survey, index)).collect(),
            ..PoseGraph::default()
        };
        let up: Vector = graph
            .directions
            .iter()
            .map(|up| graph.poses[up.camera] * up.in_camera / up.sigma_rad.powi(2))
            .sum();
        if saved::is_saved(self.segment) {
            graph.directions.retain(|_| saved::is_upright(&up));
            self.hold_to_saved_map(survey, &mut graph);
        } else if graph.directions.is_empty() {
            graph.fixed = vec![0];
        } else {
            let half_turn = Rotation::from_axis_angle(&Vector::x_axis(), std::f64::consts::PI);
            let turn = Rotation::rotation_between(&up, &Vector::z()).unwrap_or(half_turn);
            let upright = Pose::rotation_wrt_point(turn, graph.poses[0].translation.vector.into());
            graph.poses.iter_mut().for_each(|pose| *pose = upright * *pose);
            hold_first_but_for_tilt(&mut graph);
        }
        graph
    }

    /// Whether the graph can take a loop. Drift is mostly systematic, so each step along the loop may bend
    /// by a standard deviation, and all in the same direction.
    pub fn admit(&self, survey: &Survey, tie: &Tie) -> Result<bool> {
        let Some(edge) = self.tie_edge(survey, tie) else { return Ok(false) };
        let mut graph = self.graph(survey);
        let before = graph.optimise(&SOLVER)?.final_cost;
        graph.edges.push(Edge { loss: Loss::Squared, ..edge });
        let after = graph.optimise(&SOLVER)?.final_cost;
        Ok(2.0 * (after - before) <= LOOP_CHI_SQUARED + edge.camera.abs_diff(edge.reference) as f64)
    }

    /// The graph, solved. A tie is trusted at first, so that it closes however far it has to pull.
    pub fn solved_graph(&self, survey: &Survey) -> Result<PoseGraph> {
        let mut graph = self.graph(survey);
        let robust = graph.edges.clone();
        graph.edges.iter_mut().for_each(|edge| edge.loss = Loss::Huber(ROBUST_FROM));
        graph.optimise(&SOLVER)?;
        graph.edges = robust;
        graph.optimise(&SOLVER)?;
        Ok(graph)
    }

    /// How the dense trajectory must move for the stations to have these poses.
    pub fn moves(&self, poses: &[Pose]) -> Moves {
        let moved = |(station, pose): (&Station, &Pose)| Move {
            tick: station.tick,
            new_from_old: se3::renormalised(pose * station.world_from_camera.inverse()),
        };
        Moves(self.all.iter().zip(poses).map(moved).collect())
    }

    /// Gives each station that rests on the saved map a prior. If none does, the first stays.
    fn hold_to_saved_map(&self, survey: &Survey, graph: &mut PoseGraph) {
        let prior = |anchored: &PastPose| {
            let (camera, camera_from_frame) = self.before(survey.trail.history.get(anchored.stamp.tick)?)?;
            let frame_from_camera = anchored.world_from_camera * camera_from_frame.inverse();
            let (information, loss) =
                (isotropic_information(ANCHOR_SIGMA_M, ANCHOR_SIGMA_RAD), Loss::Huber(ROBUST_FROM));
            Some((camera, PosePrior { frame: 0, camera, frame_from_camera, information, loss }))
        };
        // From the last to the first, so that the frame nearest to each station speaks for it.
        let anchored = survey.anchored.iter().rev().filter(|anchored| anchored.segment == self.segment);
        graph.priors = BTreeMap::from_iter(anchored.filter_map(prior)).into_values().collect();
        graph.frames = vec![PriorFrame::world()];
        graph.fixed.extend(graph.priors.is_empty().then_some(0));
    }

    fn odometry_edge(&self, survey: &Survey, camera: usize) -> Edge {
        let (from, to) = (&self.all[camera - 1], &self.all[camera]);
        let (step, factor) = match survey.trail.measured_motion(from.tick, to.tick) {
            Some(motion) => (from.depth_from_camera.inv_mul(&motion) * to.depth_from_camera, 1.0),
            None => (from.world_from_camera.inv_mul(&to.world_from_camera), GAP_FACTOR),
        };
        // A metre and a radian change the view about equally.
        let drift = ODOMETRY_DRIFT * se3::log(&step).norm();
        let information =
            isotropic_information(factor * (ODOMETRY_SIGMA_M + drift), factor * (ODOMETRY_SIGMA_RAD + drift));
        Edge {
            reference: camera - 1,
            camera,
            reference_from_camera: step,
            information,
            loss: Loss::Huber(ROBUST_FROM),
        }
    }

    fn tie_edge(&self, survey: &Survey, tie: &Tie) -> Option<Edge> {
        let (reference, reference_from_known) = self.before(survey.trail.history.get(tie.known_tick)?)?;
        let (camera, camera_from_live) = self.before(survey.trail.history.get(tie.live_tick)?)?;
        (reference != camera).then(|| Edge {
            reference,
            camera,
            reference_from_camera: reference_from_known * tie.known_from_live * camera_from_live.inverse(),
            information: isotropic_information(TIE_SIGMA_M, TIE_SIGMA_RAD),
            loss: Loss::Cauchy(ROBUST_FROM),
        })
    }

    /// The index of the last station up to a frame of this segment, and the frame's pose in it.
    fn before(&self, frame: &PastPose) -> Option<(usize, Pose)> {
        let index = self.all.partition_point(|station| station.tick <= frame.stamp.tick).checked_sub(1)?;
        (frame.segment == self.segment)
            .then(|| (index, self.all[index].world_from_camera.inv_mul(&frame.world_from_camera)))
    }

    fn gravity_prior(&self, survey: &Survey, camera: usize) -> Option<DirectionPrior> {
        let station = &self.all[camera];
        let gravity = survey.gravity.get(&station.tick)?;
        Some(DirectionPrior {
            camera,
            in_camera: station.depth_from_camera.inverse_transform_vector(&gravity.up),
            in_world: Vector::z(),
            sigma_rad: GRAVITY_FACTOR * gravity.sigma_rad.max(MIN_GRAVITY_SIGMA_RAD),
            loss: Loss::Cauchy(ROBUST_FROM),
        })
    }
}

/// Gravity leaves the position and the heading free, and nothing else pulls on them.
fn hold_first_but_for_tilt(graph: &mut PoseGraph) {
    let up = graph.poses[0].inverse_transform_vector(&Vector::z());
    let mut information = isotropic_information(ODOMETRY_SIGMA_M, ODOMETRY_SIGMA_RAD);
    information.fixed_view_mut::<3, 3>(3, 3).copy_from(&(up * up.transpose() / ODOMETRY_SIGMA_RAD.powi(2)));
    graph.frames = vec![PriorFrame::world()];
    graph.priors = vec![PosePrior {
        frame: 0,
        camera: 0,
        frame_from_camera: graph.poses[0],
        information,
        loss: Loss::Squared,
    }];
}
