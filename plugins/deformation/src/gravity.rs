//! Which way is up, according to the frames and the map.

use std::collections::BTreeMap;

use smalti_sdk::geometry::least_squares::Loss;
use smalti_sdk::geometry::pose_graph::DirectionPrior;
use smalti_sdk::geometry::{Point, Pose, Rotation, Vector};
use smalti_sdk::messages::{Gravity, PastPose};

use crate::path::Path;

/// An orientation filter's error lasts about this long, so this much of its output is worth one reading.
const CORRELATION_S: f64 = 1.0;
/// No frame stands for less time, whatever its timestamp.
const MIN_FRAME_S: f64 = 0.005;
/// A reading that is off by more standard deviations pulls no harder.
pub const GRAVITY_LOSS: Loss = Loss::Huber(3.0);

/// One frame's gravity, in the world.
pub struct Reading {
    pub tick: u64,
    pub up: Vector,
    /// The inverse variance that it adds, in rad⁻².
    pub weight: f64,
    /// The time for which it stands.
    seconds: f64,
}

/// The readings of those `frames` that have one.
pub fn readings(frames: &[PastPose], by_tick: &BTreeMap<u64, Gravity>) -> Vec<Reading> {
    let reading = |(index, frame): (usize, &PastPose)| {
        let gravity = by_tick.get(&frame.stamp.tick)?;
        let since_s = frame.stamp.time - frames[index.saturating_sub(1)].stamp.time;
        let seconds = since_s.clamp(MIN_FRAME_S, CORRELATION_S);
        let (up, weight) = (gravity.up.normalize(), seconds / CORRELATION_S / gravity.sigma_rad.powi(2));
        Some(Reading { tick: frame.stamp.tick, up: frame.world_from_camera * up, weight, seconds })
    };
    frames.iter().enumerate().filter_map(reading).collect()
}

/// One prior for each keyframe with readings near it. Those before `fresh_from` are in the map already,
/// and only hold it as it is.
pub fn priors(path: &Path, readings: &[Reading], fresh_from: u64) -> Vec<DirectionPrior> {
    let prior = |near: &[Reading]| {
        let camera = path.at(near[0].tick);
        let up = |reading: &Reading| if reading.tick < fresh_from { Vector::z() } else { reading.up };
        let sum: Vector = near.iter().map(|reading| up(reading) * reading.weight).sum();
        // Standing still does not average a bias away.
        let repeats = (near.iter().map(|reading| reading.seconds).sum::<f64>() / CORRELATION_S).max(1.0);
        Some(DirectionPrior {
            camera,
            in_camera: path.keyframes[camera].world_from_camera.inverse() * sum.try_normalize(0.0)?,
            in_world: Vector::z(),
            sigma_rad: (repeats / sum.norm()).sqrt(),
            loss: GRAVITY_LOSS,
        })
    };
    readings.chunk_by(|a, b| path.at(a.tick) == path.at(b.tick)).filter_map(prior).collect()
}

/// The least turn about `pivot` that takes `up` to z. Its axis is level, so it leaves the heading alone.
pub fn turn_upright(up: &Vector, pivot: Point) -> Pose {
    let axis = up.cross(&Vector::z());
    let angle = axis.norm().atan2(up.z);
    let axis = axis.try_normalize(f64::MIN_POSITIVE).unwrap_or_else(Vector::x);
    Pose::rotation_wrt_point(Rotation::from_scaled_axis(axis * angle), pivot)
}
