//! An IMU's samples between two moments as one motion, after Lupton and Sukkarieh (2012) and Forster et al. (2017).

use smalti_sdk::geometry::nalgebra::{SMatrix, SVector};
use smalti_sdk::geometry::{Rotation, Vector};
use smalti_sdk::messages::ImuSample;

/// The longest gap between samples that is integrated across.
const MAX_SILENCE_S: f64 = 0.05;
/// The steps of the finite differences: small for the biases, and about one sample for the clock, which averages out
/// noise.
const BIAS_PROBE: f64 = 1e-5;
const OFFSET_PROBE_S: f64 = 0.004;

/// The gyroscope's bias, the accelerometer's, and the seconds to add to the IMU's timestamps.
pub type Errors = SVector<f64, 7>;

/// The readings of a gyroscope with an accelerometer, in order of time.
#[derive(Clone, Default)]
pub struct Samples(Vec<(f64, [Vector; 2])>);

/// What the readings add up to, in the axes that the IMU had at the start. Gravity is still in it.
#[derive(Clone, Copy, Default)]
pub struct Delta {
    pub turn: Rotation,
    pub velocity: Vector,
    pub shift: Vector,
}

/// A delta, and how it changes with the errors near those that it was integrated with.
pub struct Preintegrated {
    delta: Delta,
    errors: Errors,
    jacobian: SMatrix<f64, 9, 7>,
}

impl Samples {
    pub fn extend(&mut self, samples: &[ImuSample]) {
        for sample in samples {
            let Some((turn_rate, force)) = sample.turn_rate.zip(sample.force) else { continue };
            let is_finite = (sample.time + turn_rate.sum() + force.sum()).is_finite();
            if is_finite && self.0.last().is_none_or(|last| sample.time > last.0) {
                self.0.push((sample.time, [turn_rate, force]));
            }
        }
    }

    /// There is none across a gap. Readings change linearly between samples, and hold for a moment beyond the ends.
    fn integrate(&self, [from, to]: [f64; 2], errors: &Errors) -> Option<Delta> {
        let (mut time, end, mut delta) = (from - errors[6], to - errors[6], Delta::default());
        let mut next = self.0.partition_point(|sample| sample.0 <= time);
        while time < end {
            let (before, after) = (self.0.get(next.saturating_sub(1))?, self.0.get(next).or(self.0.last())?);
            let until = self.0.get(next).map_or(end, |sample| sample.0.min(end));
            (until.max(after.0) - time.min(before.0) <= MAX_SILENCE_S).then_some(())?;
            let share = if after.0 > before.0 {
                ((time + until) / 2.0 - before.0) / (after.0 - before.0)
            } else {
                0.0
            };
            let [turn_rate, force] = [0, 1]
                .map(|part| before.1[part].lerp(&after.1[part], share) - errors.fixed_rows::<3>(3 * part));
            let seconds = until - time;
            let half = Rotation::from_scaled_axis(turn_rate * seconds / 2.0);
            let gain = delta.turn * half * force * seconds;
            delta.shift += (delta.velocity + gain / 2.0) * seconds;
            (delta.velocity, delta.turn) = (delta.velocity + gain, delta.turn * half * half);
            (time, next) = (until, next + 1);
        }
        Some(delta)
    }
}

impl Preintegrated {
    pub fn new(samples: &Samples, times: [f64; 2], errors: Errors) -> Option<Self> {
        let (delta, mut jacobian) = (samples.integrate(times, &errors)?, SMatrix::<f64, 9, 7>::zeros());
        let change = |column: usize, probe: f64| {
            let other = samples.integrate(times, &(errors + Errors::ith(column, probe)))?;
            let turn = (delta.turn.inverse() * other.turn).scaled_axis();
            let parts = [turn, other.velocity - delta.velocity, other.shift - delta.shift];
            Some(SVector::<f64, 9>::from_fn(|row, _| parts[row / 3][row % 3] / probe))
        };
        for column in 0..6 {
            jacobian.set_column(column, &change(column, BIAS_PROBE)?);
        }
        jacobian.set_column(6, &((change(6, OFFSET_PROBE_S)? + change(6, -OFFSET_PROBE_S)?) / 2.0));
        Some(Self { delta, errors, jacobian })
    }

    /// The delta for slightly other errors.
    pub fn with(&self, errors: &Errors) -> Delta {
        let change = self.jacobian * (errors - self.errors);
        Delta {
            turn: self.delta.turn * Rotation::from_scaled_axis(change.fixed_rows::<3>(0)),
            velocity: self.delta.velocity + change.fixed_rows::<3>(3),
            shift: self.delta.shift + change.fixed_rows::<3>(6),
        }
    }
}
