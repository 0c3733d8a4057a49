//! The motion prior: where the camera should be before its images are aligned, by other odometries, an IMU and its
//! last velocity.

use smalti_sdk::geometry::nalgebra::Matrix6;
use smalti_sdk::geometry::{Pose, Twist, se3};

/// The accelerations of a camera in a hand, in m/s² and in rad/s².
const ACCELERATION: [f64; 2] = [3.0, 12.0];
/// They keep their direction for about this long.
const JERK_S: f64 = 0.07;
/// An extrapolated step also errs by this share of its length, and by the noise of the poses before it.
const STEP_SHARE: f64 = 0.1;
const POSE_NOISE: f64 = 0.002;
/// A direction that stays unseen keeps the variance that it had, to within this factor.
const MARGIN: f64 = 1.5;
/// A velocity that nothing confirms fades in about this time, so that a direction which is not seen comes to rest.
const FADING_S: f64 = 1.0;
/// The Mahalanobis distance from a measured motion at which another contradicts it.
const MAX_MISFIT: f64 = 4.0;

/// The motion from the last frame that was tracked to the present one.
#[derive(Clone, Copy)]
pub struct Forecast {
    pub last_from_frame: Pose,
    /// Of the twist in `last_from_frame * exp(twist)`.
    pub information: Matrix6<f64>,
    /// Whether an odometry has followed the camera.
    pub is_measured: bool,
    /// Whether an IMU has followed it. That drifts within seconds.
    pub is_inertial: bool,
    /// The part of `information` that rests on no measurement of this very step by an odometry.
    pub prior_information: Matrix6<f64>,
    /// The part of that which rests on the step before.
    constant_velocity: Matrix6<f64>,
}

impl Forecast {
    /// Extrapolates at constant velocity for some `seconds`. Along a direction in which the covariance `before` of
    /// the last step is larger than the extrapolation's own, the velocity counts as unknown, as at the start in poor
    /// images. `size` is the scene's size in rooms: it scales the noise of positions and the likely acceleration.
    pub fn constant_velocity(
        velocity: Option<Twist>,
        seconds: f64,
        before: &Matrix6<f64>,
        size: f64,
    ) -> Self {
        let step = velocity.unwrap_or_default() * FADING_S * -(-seconds.max(0.0) / FADING_S).exp_m1();
        let variance = |row: usize| {
            let (part, size) = (row / 3, if row < 3 { size.max(1.0) } else { 1.0 });
            let floor = size * POSE_NOISE + STEP_SHARE * step.fixed_rows::<3>(3 * part).norm();
            let [known, unknown] = [seconds.min(JERK_S), FADING_S]
                .map(|it| (floor + size * ACCELERATION[part] * seconds.abs() * it).powi(2));
            if velocity.is_some() && before[(row, row)] <= MARGIN * known { known } else { unknown }
        };
        let information = Matrix6::from_diagonal(&Twist::from_fn(|row, _| variance(row).recip()));
        Self { constant_velocity: information, ..Self::new(se3::exp(&step), information) }
    }

    pub fn new(last_from_frame: Pose, information: Matrix6<f64>) -> Self {
        let (is_measured, is_inertial, constant_velocity) = Default::default();
        Self {
            last_from_frame,
            information,
            is_measured,
            is_inertial,
            prior_information: information,
            constant_velocity,
        }
    }

    /// The information that the images and odometries alone give about a step: that of its `covariance`, less this
    /// prior's.
    pub fn seen(&self, covariance: &Matrix6<f64>) -> Option<Matrix6<f64>> {
        let mut own =
            (covariance.try_inverse()? - self.prior_information).try_symmetric_eigen(f64::EPSILON, 100)?;
        own.eigenvalues.apply(|value| *value = value.max(0.0));
        Some(own.recompose()).filter(|it| it.sum().is_finite() && it.diagonal().min() >= 0.0)
    }

    /// Takes in a measurement of the same motion.
    pub fn fuse(&mut self, last_from_frame: &Pose, information: &Matrix6<f64>) {
        if let Some(sum) = (self.information + information).cholesky() {
            let own = se3::log(&last_from_frame.inv_mul(&self.last_from_frame));
            self.last_from_frame = last_from_frame * se3::exp(&sum.solve(&(self.information * own)));
            self.information += information;
        }
    }

    /// The covariance of a step that was fitted with this forecast. As far as it rests on the step before, it inherits
    /// the error of that, which so builds up along a direction that stays unseen.
    pub fn inherited(&self, fitted: &Matrix6<f64>, before: &Matrix6<f64>) -> Matrix6<f64> {
        let reliance = fitted * self.constant_velocity;
        fitted + reliance * before * reliance.transpose()
    }

    /// Whether a motion is far from what an odometry has measured.
    pub fn contradicts(&self, last_from_frame: &Pose) -> bool {
        let error = se3::log(&self.last_from_frame.inv_mul(last_from_frame));
        self.is_measured && error.dot(&(self.information * error)) > MAX_MISFIT.powi(2)
    }

    pub fn covariance(&self) -> Matrix6<f64> {
        self.information.try_inverse().unwrap_or_else(Matrix6::identity)
    }
}
