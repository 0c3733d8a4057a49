//! The tracked frames of the first pass.

use std::collections::BTreeMap;

use smalti_sdk::geometry::nalgebra::Matrix6;
use smalti_sdk::geometry::pose_graph::{Edge, isotropic_information};
use smalti_sdk::geometry::{Pose, least_squares::Loss, se3};
use smalti_sdk::messages::{Basis, CameraPose, Estimate, Stamp};

use crate::Uncertainty;
use crate::landmarks::SAME_VIEW_S;
use crate::series::nearest;

/// Even a camera at rest drifts from frame to frame, as if it had moved this far.
const LEAST_STEP: f64 = 1e-3;

/// In order of time. A frame's index here is its camera's index in the factor graph.
#[derive(Default)]
pub struct Odometry {
    frames: Vec<Tracked>,
    /// The last frame of each segment.
    ends: BTreeMap<u32, usize>,
}

pub struct Tracked {
    pub stamp: Stamp,
    pub segment: u32,
    pub segment_from_camera: Pose,
    /// The motion since the segment began: its metres plus its radians.
    pub motion: f64,
    /// The frame before it in its segment.
    pub previous: Option<usize>,
    /// What the tracker says of its own error, which is large where the view could not show the motion.
    covariance: Matrix6<f64>,
}

impl Odometry {
    pub fn push(&mut self, CameraPose { stamp, estimate }: CameraPose) {
        let Some(Estimate { world_from_camera: segment_from_camera, basis, quality }) = estimate else {
            return;
        };
        let previous = self.ends.insert(basis.segment, self.frames.len());
        let motion = previous.map_or(0.0, |previous| {
            let step = self.frames[previous].segment_from_camera.inv_mul(&segment_from_camera);
            self.frames[previous].motion + step.translation.vector.norm() + step.rotation.angle()
        });
        let covariance = quality.map_or(Matrix6::zeros(), |quality| quality.covariance);
        let segment = basis.segment;
        self.frames.push(Tracked { stamp, segment, segment_from_camera, motion, previous, covariance });
    }

    pub fn frames(&self) -> &[Tracked] {
        &self.frames
    }

    pub fn camera_poses(&self) -> Vec<CameraPose> {
        self.frames.iter().map(|frame| frame.placed(frame.segment, frame.segment_from_camera)).collect()
    }

    /// The frame nearest to `time`, and its pose in the camera of that moment. There is none where the
    /// camera was not being tracked.
    pub fn at(&self, time: f64) -> Option<(usize, Pose)> {
        let index = nearest(&self.frames, |frame| frame.stamp.time, time, f64::INFINITY)?;
        let frame = &self.frames[index];
        let other = index.checked_add_signed(if time < frame.stamp.time { -1 } else { 1 });
        let is_unbroken = |other: &&Tracked| {
            other.segment == frame.segment && other.stamp.tick.abs_diff(frame.stamp.tick) == 1
        };
        let Some(other) = other.and_then(|other| self.frames.get(other)).filter(is_unbroken) else {
            return ((time - frame.stamp.time).abs() <= SAME_VIEW_S).then_some((index, Pose::identity()));
        };
        let fraction = (time - frame.stamp.time) / (other.stamp.time - frame.stamp.time);
        let then = se3::interpolate(&frame.segment_from_camera, &other.segment_from_camera, fraction);
        Some((index, then.inv_mul(&frame.segment_from_camera)))
    }

    /// The step to each frame from the one before, as a random walk that reaches `drift` in a unit of motion.
    pub fn edges(&self, drift: Uncertainty) -> Vec<Edge> {
        let edge = |(camera, frame): (usize, &Tracked)| {
            let reference = frame.previous?;
            let before = &self.frames[reference];
            let root = (frame.motion - before.motion).max(LEAST_STEP).sqrt();
            let walk = isotropic_information(drift.sigma_m * root, drift.sigma_rad * root);
            let with_tracker = walk.try_inverse().and_then(|walk| (walk + frame.covariance).try_inverse());
            Some(Edge {
                reference,
                camera,
                reference_from_camera: before.segment_from_camera.inv_mul(&frame.segment_from_camera),
                information: with_tracker.filter(|it| it.sum().is_finite()).unwrap_or(walk),
                loss: Loss::Squared,
            })
        };
        self.frames.iter().enumerate().filter_map(edge).collect()
    }
}

impl Tracked {
    /// The message that puts this frame at a pose in some segment.
    pub fn placed(&self, segment: u32, world_from_camera: Pose) -> CameraPose {
        let estimate = Estimate { basis: Basis { segment, epoch: 0 }, ..Estimate::given(world_from_camera) };
        CameraPose { stamp: self.stamp, estimate: Some(estimate) }
    }
}
