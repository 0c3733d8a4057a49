//! The parameters of `inertial.filter`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// How good the sensor is. Errors are standard deviations, and the defaults suit a consumer's MEMS part.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// The gyroscope's noise density, in rad/s/√Hz.
    #[schemars(range(min = 1e-6, max = 1.0))]
    pub(crate) gyroscope_noise: f64,
    /// The gyroscope's bias at the start, in rad/s.
    #[schemars(range(min = 0.0, max = 1.0))]
    pub(crate) gyroscope_bias: f64,
    /// The accelerometer's noise density, in m/s²/√Hz.
    #[schemars(range(min = 1e-6, max = 10.0))]
    pub(crate) accelerometer_noise: f64,
    /// The accelerometer's bias at the start, in m/s². It limits how well the direction of gravity can be known.
    #[schemars(range(min = 0.0, max = 10.0))]
    pub(crate) accelerometer_bias: f64,
    /// The error of the direction of up, in radians, from an IMU that gives its own orientation (an AHRS).
    #[schemars(range(min = 1e-6, max = 1.0))]
    pub(crate) ahrs_sigma_rad: f64,
    /// The mounting error of an accelerometer that comes without a gyroscope.
    #[schemars(range(min = 1e-6, max = 1.0))]
    pub(crate) lone_accelerometer_sigma_rad: f64,
    /// The error of the IMU's clock against the camera's.
    #[schemars(range(min = 0.0, max = 1.0))]
    pub(crate) time_sigma_s: f64,
    /// A longer silence of the IMU is a gap, after which the filter starts again.
    #[schemars(range(min = 0.001, max = 1.0))]
    pub(crate) max_gap_s: f64,
    /// Whether to check the IMU's mounting, scale and clock against tracking. If not, they are trusted.
    pub(crate) check: bool,
}

impl Default for Params {
    fn default() -> Self {
        Self {
            gyroscope_noise: 3e-4,
            gyroscope_bias: 0.02,
            accelerometer_noise: 3e-3,
            accelerometer_bias: 0.04,
            ahrs_sigma_rad: 0.02,
            lone_accelerometer_sigma_rad: 0.1,
            time_sigma_s: 0.002,
            max_gap_s: 0.25,
            check: true,
        }
    }
}
