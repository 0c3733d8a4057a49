//! Picks the way to find up that suits the sensor.

use smalti_sdk::geometry::nalgebra::Matrix3;
use smalti_sdk::geometry::{Rotation, Vector};

use crate::Params;
use crate::navigator::Navigator;
use crate::plumb::Plumb;
use crate::timeline::{Sensor, Span};

/// How fast an AHRS's own corrections turn its world, in rad/s.
const AHRS_WANDER: f64 = 0.01;
/// The noise on the turn between two of its orientations.
const AHRS_NOISE_RAD: f64 = 0.002;

/// What is believed at one frame.
pub(crate) struct Belief {
    pub up: Vector,
    /// The root mean square angle between `up` and the truth.
    pub sigma_rad: f64,
    /// Absent if the sensor does not measure turns.
    pub stride: Option<Stride>,
}

/// The camera's motion over one span, according to the IMU.
pub(crate) struct Stride {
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

#[derive(Clone)]
pub(crate) enum Estimator {
    Full(Box<Navigator>),
    Accelerometer(Plumb),
    Ahrs { sigma_rad: f64, level_from_camera: Rotation },
}

impl Estimator {
    pub fn new(sensor: Sensor, params: &Params, position: Option<Vector>) -> Self {
        match sensor {
            Sensor::Full => Self::Full(Box::new(Navigator::new(params, position))),
            Sensor::Accelerometer => Self::Accelerometer(Plumb::new(params)),
            Sensor::Ahrs => {
                Self::Ahrs { sigma_rad: params.ahrs_sigma_rad, level_from_camera: Rotation::identity() }
            }
        }
    }

    /// Moves on to the end of the next span.
    pub fn advance(&mut self, span: &Span) -> Belief {
        match self {
            Self::Full(navigator) => navigator.advance(span),
            Self::Accelerometer(plumb) => plumb.advance(span),
            Self::Ahrs { sigma_rad, level_from_camera } => {
                let later = span.level_from_camera.unwrap_or(*level_from_camera);
                let stride = Stride {
                    earlier_from_later: std::mem::replace(level_from_camera, later).inverse() * later,
                    noise_variance: AHRS_NOISE_RAD.powi(2),
                    bias_sigma: AHRS_WANDER,
                    shift: None,
                    velocity_covariance: None,
                };
                let hidden_variance = span.steps.last().map_or(0.0, |step| step.hidden_variance);
                let sigma_rad = sigma_rad.hypot(hidden_variance.sqrt());
                Belief { up: later.inverse() * Vector::z(), sigma_rad, stride: Some(stride) }
            }
        }
    }
}
