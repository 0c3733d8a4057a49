//! A consumer-grade inertial sensor at the camera's centre.

use rand::Rng;
use smalti_geometry::Vector;

use crate::path::Path;
use crate::sensor::bell;

pub const RATE_HZ: f64 = 200.0;
const GRAVITY_M_PER_S2: f64 = 9.81;
/// Standard deviations of the gyroscope's error, in rad/s, and the accelerometer's, in m/s².
pub const NOISE: [f64; 2] = [0.0025, 0.03];
pub const BIAS: [f64; 2] = [0.002, 0.02];

/// One inertial reading, in the camera's axes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ImuReading {
    /// Seconds.
    pub time: f64,
    /// The gyroscope's reading, in radians a second.
    pub turn_rate: Vector,
    /// The accelerometer's reading, in m/s². At rest it points up.
    pub force: Vector,
}

impl ImuReading {
    pub(crate) fn exact(path: &Path, time: f64) -> Self {
        const STEP_S: f64 = 1e-3;
        let [before, now, after] = [-STEP_S, 0.0, STEP_S].map(|step| path.world_from_camera(time + step));
        let bend = before.translation.vector - 2.0 * now.translation.vector + after.translation.vector;
        Self {
            time,
            turn_rate: (before.rotation.inverse() * after.rotation).scaled_axis() / (2.0 * STEP_S),
            force: now.rotation.inverse() * (bend / STEP_S.powi(2) + Vector::z() * GRAVITY_M_PER_S2),
        }
    }

    pub(crate) fn disturbed(self, sigmas: [f64; 2], random: &mut impl Rng) -> Self {
        let [turn_rate, force] = sigmas.map(|sigma| Vector::from_fn(|_, _| sigma * f64::from(bell(random))));
        Self { time: self.time, turn_rate: self.turn_rate + turn_rate, force: self.force + force }
    }
}
