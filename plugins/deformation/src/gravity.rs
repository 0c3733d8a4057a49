//! Which way is up, according to the frames and the map.

use std::collections::BTreeMap;

use smalti_sdk::geometry::least_squares::Loss;
use smalti_sdk::geometry::pose_graph::DirectionPrior;
use smalti_sdk::geometry::{Point, Pose, Rotation, Vector};
use smalti_sdk::messages::{Gravity, MapSample, PastPose};

use crate::path::Path;

/// An orientation filter's error lasts about this long, so this much of its output is worth one reading.
const CORRELATION_S: f64 = 1.0;
/// No frame stands for less time, whatever its timestamp.
const MIN_FRAME_S: f64 = 0.005;
/// The time for which one sample of the map stands.
const SAMPLE_S: f64 = 0.02;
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

impl Reading {
    fn new(tick: u64, up: Vector, sigma_rad: f64, seconds: f64) -> Self {
        let seconds = seconds.clamp(MIN_FRAME_S, CORRELATION_S);
        Self { tick, up: up.normalize(), weight: seconds / CORRELATION_S / sigma_rad.powi(2), seconds }
    }
}

/// The readings of those `frames` that have one.
pub fn readings(frames: &[PastPose], by_tick: &BTreeMap<u64, Gravity>) -> Vec<Reading> {
    let reading = |(index, frame): (usize, &PastPose)| {
        let gravity = by_tick.get(&frame.stamp.tick)?;
        let since_s = frame.stamp.time - frames[index.saturating_sub(1)].stamp.time;
        Some(Reading::new(frame.stamp.tick, frame.world_from_camera * gravity.up, gravity.sigma_rad, since_s))
    };
    frames.iter().enumerate().filter_map(reading).collect()
}

/// Readings from the map, for want of the frames'. Each sample speaks for the keyframe that saw it best.
pub fn readings_of_map(path: &Path, samples: &[MapSample]) -> Vec<Reading> {
    let reading = |sample: &MapSample| {
        let (up, sigma_rad) = sample.gravity()?;
        Some(Reading::new(path.keyframes[path.home(&sample.anchor())].tick, up, sigma_rad, SAMPLE_S))
    };
    let mut readings = Vec::from_iter(samples.iter().filter_map(reading));
    readings.sort_by_key(|reading| reading.tick);
    readings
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
