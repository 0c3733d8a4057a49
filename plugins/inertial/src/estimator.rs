//! Picks the estimator of gravity that suits the sensor.

use smalti_sdk::geometry::{Rotation, Vector};

use crate::Params;
use crate::estimate::{Increment, UpEstimate};
use crate::kalman::KalmanFilter;
use crate::tilt::TiltFilter;
use crate::timeline::{Sensor, Span};

/// How fast an AHRS's own corrections turn its world, in rad/s.
const AHRS_WANDER: f64 = 0.01;
/// The noise on the turn between two of its orientations.
const AHRS_NOISE_RAD: f64 = 0.002;

#[derive(Clone)]
pub(crate) enum Estimator {
    Full(Box<KalmanFilter>),
    Accelerometer(TiltFilter),
    Ahrs { sigma_rad: f64, level_from_camera: Rotation },
}

impl Estimator {
    pub fn new(sensor: Sensor, params: &Params, position: Option<Vector>) -> Self {
        match sensor {
            Sensor::Full => Self::Full(Box::new(KalmanFilter::new(params, position))),
            Sensor::Accelerometer => Self::Accelerometer(TiltFilter::new(params)),
            Sensor::Ahrs => {
                Self::Ahrs { sigma_rad: params.ahrs_sigma_rad, level_from_camera: Rotation::identity() }
            }
        }
    }

    /// Moves on to the end of the next span.
    pub fn advance(&mut self, span: &Span) -> UpEstimate {
        match self {
            Self::Full(kalman) => kalman.advance(span),
            Self::Accelerometer(tilt) => tilt.advance(span),
            Self::Ahrs { sigma_rad, level_from_camera } => {
                let later = span.level_from_camera.unwrap_or(*level_from_camera);
                let increment = Increment {
                    earlier_from_later: std::mem::replace(level_from_camera, later).inverse() * later,
                    noise_variance: AHRS_NOISE_RAD.powi(2),
                    bias_sigma: AHRS_WANDER,
                    shift: None,
                    velocity_covariance: None,
                };
                let hidden_variance = span.steps.last().map_or(0.0, |step| step.hidden_variance);
                let sigma_rad = sigma_rad.hypot(hidden_variance.sqrt());
                UpEstimate { up: later.inverse() * Vector::z(), sigma_rad, increment: Some(increment) }
            }
        }
    }
}
