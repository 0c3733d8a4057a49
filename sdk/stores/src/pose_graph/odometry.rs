//! Motion from frame to frame, and its uncertainty over many frames.

use std::collections::BTreeMap;

use smalti_sdk::geometry::nalgebra::Matrix6;
use smalti_sdk::geometry::{Pose, se3};
use smalti_sdk::messages::{Edge, Estimate, PastPose};

/// What the step across lost frames adds to the error, in metres and radians alike: a floor, and a share of the motion.
const GAP_SIGMA: f64 = 0.01;
const GAP_SHARE: f64 = 0.06;
/// A direction that a tracker could not see errs by no more than this in one frame.
const MAX_STEP_SIGMA: f64 = 0.1;
/// A tracker says so by a variance above this.
const UNSEEN_VARIANCE: f64 = 100.0;
/// The information of a direction of which nothing is known.
const NO_INFORMATION: f64 = 1e-2;

/// The motion to a frame from an earlier one.
#[derive(Clone)]
pub struct Step {
    pub reference: u64,
    pub reference_from_camera: Pose,
    pub covariance: Matrix6<f64>,
    pub is_extrapolated: bool,
}

/// One sensor's steps, by the tick at which each ends.
#[derive(Default)]
pub struct Odometry(BTreeMap<u64, Step>);

/// The sum of errors that may all lean the same way, so that their standard deviations add, and not their variances.
#[derive(Clone, Copy, Default)]
pub struct SteadyDrift {
    shape: Matrix6<f64>,
    size: f64,
}

impl Step {
    pub fn tracked(before: &PastPose, tick: u64, now: &Estimate) -> Self {
        let reference_from_camera = before.world_from_camera.inv_mul(&now.world_from_camera);
        let claimed =
            now.quality.map(|it| it.covariance).filter(|it| it.sum().is_finite() && it.trace() > 0.0);
        let mut covariance = claimed.map_or(Matrix6::zeros(), |it| {
            if it.trace() > UNSEEN_VARIANCE { it * MAX_STEP_SIGMA.powi(2) / it.trace() } else { it }
        });
        if before.stamp.tick + 1 < tick {
            covariance += Matrix6::identity()
                * (GAP_SIGMA + GAP_SHARE * se3::log(&reference_from_camera).norm()).powi(2);
        }
        Self { reference: before.stamp.tick, reference_from_camera, covariance, is_extrapolated: false }
    }

    pub fn of(edge: &Edge) -> Self {
        let &Edge { reference, reference_from_camera, .. } = edge;
        Self {
            reference,
            reference_from_camera,
            covariance: inverse(&edge.information),
            is_extrapolated: false,
        }
    }
}

impl Odometry {
    pub fn insert(&mut self, tick: u64, step: Step) {
        self.0.insert(tick, step);
    }

    pub fn get(&self, tick: u64) -> Option<&Step> {
        self.0.get(&tick)
    }

    pub fn get_mut(&mut self, tick: u64) -> Option<&mut Step> {
        self.0.get_mut(&tick)
    }

    /// The steps up to `tick` as one, from the last frame before it that `is_start`. There is none if they break off.
    pub fn chained(&self, tick: u64, is_start: impl Fn(u64) -> bool) -> Option<Step> {
        let mut drift = SteadyDrift::default();
        let mut whole = Step {
            reference: tick,
            reference_from_camera: Pose::identity(),
            covariance: Matrix6::zeros(),
            is_extrapolated: false,
        };
        while whole.reference == tick || !is_start(whole.reference) {
            let step = self.get(whole.reference)?;
            drift.add(&carried(&step.covariance, &whole.reference_from_camera.inverse()));
            whole.reference_from_camera = step.reference_from_camera * whole.reference_from_camera;
            (whole.reference, whole.is_extrapolated) =
                (step.reference, whole.is_extrapolated | step.is_extrapolated);
        }
        Some(Step { covariance: drift.covariance(), ..whole })
    }
}

impl SteadyDrift {
    pub fn add(&mut self, covariance: &Matrix6<f64>) {
        if let size @ f64::MIN_POSITIVE.. = covariance.trace().sqrt() {
            (self.shape, self.size) = (self.shape + covariance / size, self.size + size);
        }
    }

    /// The ellipsoid that bounds the sum of the errors' ellipsoids.
    pub fn covariance(&self) -> Matrix6<f64> {
        self.shape * self.size
    }
}

/// The covariance of one camera's twist, as that of another which moves rigidly with it.
pub fn carried(covariance: &Matrix6<f64>, other_from_camera: &Pose) -> Matrix6<f64> {
    let adjoint = se3::adjoint(other_from_camera);
    adjoint * covariance * adjoint.transpose()
}

/// The covariance of an information matrix, which may be singular.
pub fn inverse(information: &Matrix6<f64>) -> Matrix6<f64> {
    let regular = information + Matrix6::identity() * NO_INFORMATION;
    regular.cholesky().map_or(Matrix6::identity() / NO_INFORMATION, |factor| factor.inverse())
}
