//! Finds up with an accelerometer alone: a low-pass filter of its readings, whose state is turned by the tracked
//! rotation.

use smalti_sdk::geometry::{Rotation, Vector};

use crate::Params;
use crate::estimate::UpEstimate;
use crate::timeline::Span;
use crate::tracking::Tracked;

/// A hand's acceleration tilts one reading by this angle, and stays alike for this long.
const SWAY_RAD: f64 = 0.1;
const SWAY_S: f64 = 0.1;
/// How far up strays in a second from where the tracked turn puts it, and if there is none.
const TRACKED_STRAY_RAD: f64 = 0.04;
const UNSEEN_STRAY_RAD: f64 = 0.4;
/// A turn rate lasts about this long. So a frame's turn, which is tracked a tick late, is guessed from the
/// one before, and a turn between frames that are farther apart says little of the time between them.
const TURN_LASTS_S: f64 = 0.2;

#[derive(Clone)]
pub(crate) struct TiltFilter {
    mounting_sigma_rad: f64,
    /// The mean of the readings, in the present camera's axes.
    force: Vector,
    /// Of its direction, about either horizontal axis.
    variance: f64,
    turn_rate: Vector,
}

impl TiltFilter {
    pub fn new(params: &Params) -> Self {
        let mounting_sigma_rad = params.lone_accelerometer_sigma_rad;
        Self { mounting_sigma_rad, force: Vector::zeros(), variance: 0.0, turn_rate: Vector::zeros() }
    }

    pub fn advance(&mut self, span: &Span) -> UpEstimate {
        if span.starts_afresh {
            self.force = span.steps.first().map_or(span.reading.force, |step| step.reading.force);
            (self.variance, self.turn_rate) = (SWAY_RAD.powi(2), Vector::zeros());
        }
        let (unseen_share, lasts_s) = match &span.tracked_as {
            Tracked::Moved(motion) if !span.starts_afresh => {
                self.turn_rate = motion.turn() / motion.seconds;
                ((motion.seconds / TURN_LASTS_S).powi(2).min(1.0), f64::INFINITY)
            }
            _ => (1.0, TURN_LASTS_S),
        };
        let stray_rad = TRACKED_STRAY_RAD.hypot(UNSEEN_STRAY_RAD * unseen_share);
        for step in &span.steps {
            let carried = Rotation::from_scaled_axis(-self.turn_rate * step.seconds) * self.force;
            self.variance += stray_rad.powi(2) * step.seconds;
            let noise = SWAY_RAD.powi(2) * 2.0 * SWAY_S / step.seconds;
            let gain = self.variance / (self.variance + noise);
            self.force = carried.lerp(&step.reading.force, gain);
            self.variance *= 1.0 - gain;
            self.turn_rate *= (-step.seconds / lasts_s).exp();
        }
        UpEstimate {
            up: self.force.try_normalize(0.0).unwrap_or_default(),
            sigma_rad: self.mounting_sigma_rad.hypot((2.0 * self.variance).sqrt()),
            increment: None,
        }
    }
}
