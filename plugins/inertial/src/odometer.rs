//! Integrates the IMU's increments into poses that seed the tracker, and gives each increment as an edge.

use smalti_sdk::geometry::nalgebra::{Matrix3, Matrix6};
use smalti_sdk::geometry::{Pose, Rotation, Vector};
use smalti_sdk::messages::{Edge, EdgeKind, Seed};

use crate::calibration::Errors;
use crate::estimate::Increment;
use crate::timeline::Span;

/// The error of the gyroscope's scale and mounting that tracking is too coarse to show.
const SCALE_SIGMA: f64 = 0.015;
/// A step errs by at least this much, which lets the images lead wherever they show the motion.
const STEP_SIGMA_M: f64 = 0.003;
const STEP_SIGMA_RAD: f64 = 0.003;
/// An error of the velocity is the same at each step, so it counts this many times.
const STEADY: f64 = 3.0;

#[derive(Default)]
pub(crate) struct Odometer {
    time_sigma_s: f64,
    /// The tick of the origin.
    origin: u64,
    origin_from_camera: Rotation,
    position: Vector,
    turn_variance: f64,
    /// The part of the error since the last tracked frame that does not average out.
    steady_rad: f64,
    turn_rate: Vector,
}

impl Odometer {
    pub fn new(time_sigma_s: f64) -> Self {
        Self { time_sigma_s, ..Self::default() }
    }

    /// Says that the tracker will count its next turn from the last seed.
    pub fn mark_tracked(&mut self) {
        self.steady_rad = 0.0;
    }

    /// The seed at the end of `span`, for an IMU that is known to have these `errors`.
    pub fn advance(&mut self, span: &Span, increment: &Increment, errors: &Errors) -> Seed {
        if span.starts_afresh {
            *self = Self { origin: span.stamp.tick, ..Self::new(self.time_sigma_s) };
        } else {
            self.origin_from_camera *= increment.earlier_from_later;
            self.origin_from_camera.renormalize();
            self.position += self.origin_from_camera * increment.shift.unwrap_or_default();
            self.add_variance(span, increment, errors);
        }
        self.turn_rate = span.reading.turn_rate;
        Seed {
            stamp: span.stamp,
            origin: format!("imu since tick {}", self.origin),
            rotation: self.origin_from_camera,
            position: increment.shift.map(|_| self.position),
            turn_variance: Some(self.turn_variance),
        }
    }

    /// The step over a span from the frame at `earlier_tick`, if the velocity is known.
    pub fn edge(earlier_tick: u64, span: &Span, increment: &Increment) -> Option<Edge> {
        let (shift, velocity) =
            increment.shift.zip(increment.velocity_covariance).filter(|_| !span.starts_afresh)?;
        let turn = increment.earlier_from_later;
        let turn_sigma =
            STEP_SIGMA_RAD.hypot(SCALE_SIGMA * turn.angle()).hypot(increment.bias_sigma * span.seconds());
        let mut covariance = Matrix6::from_diagonal_element(turn_sigma.powi(2));
        let of_shift =
            velocity * (STEADY * span.seconds()).powi(2) + Matrix3::identity() * STEP_SIGMA_M.powi(2);
        covariance.fixed_view_mut::<3, 3>(0, 0).copy_from(&of_shift);
        let step = Pose::from_parts((turn * shift).into(), turn);
        Some(Edge::new(
            EdgeKind::Odometry,
            "imu",
            [earlier_tick, span.stamp.tick],
            step,
            covariance.cholesky()?.inverse(),
        ))
    }

    /// Steady errors add up as angles and not as variances, so that the difference of two seeds'
    /// variances still covers the turn between them when the frames between were lost.
    fn add_variance(&mut self, span: &Span, increment: &Increment, errors: &Errors) {
        let by_bias = increment.bias_sigma * span.seconds();
        let by_scale =
            (SCALE_SIGMA + errors.scale + errors.mounting_rad) * increment.earlier_from_later.angle();
        let by_clock =
            (self.time_sigma_s + errors.offset_s) * (span.reading.turn_rate - self.turn_rate).norm();
        let steady_rad = self.steady_rad + Vector::new(by_bias, by_scale, by_clock).norm();
        let hidden_variance: f64 = span.steps.iter().map(|step| step.hidden_variance).sum();
        self.turn_variance +=
            steady_rad.powi(2) - self.steady_rad.powi(2) + increment.noise_variance + hidden_variance;
        self.steady_rad = steady_rad;
    }
}
