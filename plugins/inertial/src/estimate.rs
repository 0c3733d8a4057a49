//! What every estimator gives for a frame.

use smalti_sdk::geometry::nalgebra::Matrix3;
use smalti_sdk::geometry::{Rotation, Vector};

/// The direction of up at one frame, in the camera's axes.
pub(crate) struct UpEstimate {
    pub up: Vector,
    /// The root mean square angle between `up` and the truth.
    pub sigma_rad: f64,
    /// Absent if the sensor does not measure turns.
    pub increment: Option<Increment>,
}

/// The camera's motion over one span, according to the IMU.
pub(crate) struct Increment {
    pub earlier_from_later: Rotation,
    /// The variance of the turn's noise about any axis, in rad².
    pub noise_variance: f64,
    /// The standard deviation of the bias that is left in it, in rad/s.
    pub bias_sigma: f64,
    /// In the later camera's axes. Absent if the velocity is not known.
    pub shift: Option<Vector>,
    /// Absent too while tracking contradicts it.
    pub velocity_covariance: Option<Matrix3<f64>>,
}
