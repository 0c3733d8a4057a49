//! Where the camera should be before its images are aligned: by other odometries, a gyroscope, and its motion so far.

use smalti_sdk::geometry::nalgebra::Matrix6;
use smalti_sdk::geometry::{Pose, Twist, se3};

/// The accelerations of a camera in a hand, in m/s² and in rad/s².
const ACCELERATION: [f64; 2] = [3.0, 12.0];
/// They keep their direction for about this long.
const JERK_S: f64 = 0.07;
/// A step that is only carried on errs by this share of itself too, and by the noise of the poses before it.
const STEP_SHARE: f64 = 0.1;
const POSE_NOISE: f64 = 0.002;
/// A velocity that nothing confirms fades in about this time, so that a direction which is not seen comes to rest.
const FADING_S: f64 = 1.0;

/// The motion from the last frame that was tracked to the present one.
#[derive(Clone, Copy)]
pub struct Forecast {
    pub last_from_frame: Pose,
    /// Of the twist in `last_from_frame * exp(twist)`.
    pub information: Matrix6<f64>,
    /// Whether an odometry has followed the camera.
    pub is_measured: bool,
    /// The part of `information` that rests on the step before.
    coasting: Matrix6<f64>,
}

impl Forecast {
    /// For a camera that keeps its velocity for some seconds, if that is known.
    pub fn coasting(velocity: Option<Twist>, seconds: f64) -> Self {
        let step = velocity.unwrap_or_default() * FADING_S * -(-seconds.max(0.0) / FADING_S).exp_m1();
        let since_s = if velocity.is_some() { seconds.min(JERK_S) } else { FADING_S };
        let sigma = |part: usize| {
            POSE_NOISE
                + ACCELERATION[part] * seconds * since_s
                + STEP_SHARE * step.fixed_rows::<3>(3 * part).norm()
        };
        let information = Matrix6::from_diagonal(&Twist::from_fn(|row, _| sigma(row / 3).powi(-2)));
        Self { last_from_frame: se3::exp(&step), information, is_measured: false, coasting: information }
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
        let reliance = fitted * self.coasting;
        fitted + reliance * before * reliance.transpose()
    }

    pub fn covariance(&self) -> Matrix6<f64> {
        self.information.try_inverse().unwrap_or_else(Matrix6::identity)
    }
}
