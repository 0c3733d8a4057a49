//! A walk round a ring, with odometry that drifts, for the tests of every node.

mod colmap;
mod files;
mod solve;

use std::fs;
use std::path::Path;

use smalti_harness::Harness;
use smalti_sdk::Result;
use smalti_sdk::geometry::{Camera, Point, Pose, Vector};
use smalti_sdk::messages::{CameraPose, Estimate, Frame, Stamp};

use crate::{PriorSet, Priors, Scale};

const CAMERA: Camera = Camera { width: 32, height: 24, fx: 26.0, fy: 27.0, cx: 15.5, cy: 11.25 };
/// Every frame sees a wall this far ahead.
const WALL_M: f64 = 2.0;
/// The unit of the synthetic models.
const METRES_PER_UNIT: f64 = 2.5;

fn stamp(tick: u64) -> Stamp {
    Stamp::new(tick, 100.0 + tick as f64 / 10.0)
}

/// 10 cm a tick, round a ring of 5 m radius.
fn truth(tick: f64) -> Pose {
    let start = Pose::translation(-5.0, 0.0, 0.0);
    start.inv_mul(&(Pose::rotation(Vector::y() * tick / 50.0) * start))
}

/// The true pose in a frame and a unit of its own, which the number of its `model` varies.
fn in_model(tick: f64, model: u8, metres_per_unit: f64) -> Pose {
    let offset = Vector::new(1.0, -2.0, f64::from(model));
    let pose = Pose::new(offset, offset * 0.7) * truth(tick);
    Pose::from_parts((pose.translation.vector / metres_per_unit).into(), pose.rotation)
}

/// Its depth is right near the axis, and 5% too long elsewhere.
fn frame(tick: u64) -> Frame {
    let depth = |index: usize| {
        let is_central = (index % 32).abs_diff(16) <= 7 && (index / 32).abs_diff(11) <= 7;
        WALL_M as f32 * if is_central { 1.0 } else { 1.05 }
    };
    let (depth, colour) = ((0..CAMERA.pixels()).map(depth).collect(), vec![[9; 4]; CAMERA.pixels()]);
    Frame { depth: Some(depth), colour: Some(colour[..].into()), ..Frame::blank(stamp(tick), CAMERA) }
}

/// Writes a text model of some frames, each of which sees landmarks all over its wall.
fn write_model(folder: &Path, ticks: impl IntoIterator<Item = u64>, name: impl Fn(u64) -> String) {
    let (mut images, mut points) = (String::new(), String::new());
    for tick in ticks {
        let pose = in_model(tick as f64, 0, METRES_PER_UNIT);
        let ([x, y, z], [qx, qy, qz, qw]) =
            (pose.inverse().translation.vector.into(), pose.inverse().rotation.coords.into());
        images += &format!("{tick} {qw} {qx} {qy} {qz} {x} {y} {z} 1 {}\n", name(tick));
        for index in 0..24 {
            let ray = Point::new(index as f64 / 20.0 - 0.575, 0.1, 1.0);
            let (id, [x, y, z]) = (tick * 24 + index, (pose * (ray * WALL_M / METRES_PER_UNIT)).into());
            images += &format!("0 0 {id} ");
            points += &format!("{id} {x} {y} {z} 0 0 0 0.5 {tick} {index}\n");
        }
        images += "\n";
    }
    fs::create_dir_all(folder).unwrap();
    fs::write(folder.join("images.txt"), images).unwrap();
    fs::write(folder.join("points3D.txt"), points).unwrap();
}

fn timestamp_name(tick: u64) -> String {
    format!("{:.6}.png", stamp(tick).time)
}

/// Gives a source of priors some frames, with true odometry.
fn walk(node: &mut Harness, frames: u64) -> Result<&mut Harness> {
    for tick in 0..frames {
        let pose = CameraPose { stamp: stamp(tick), estimate: Some(Estimate::given(truth(tick as f64))) };
        node.feed("frame", &frame(tick))?.feed("odometry", &pose)?.tick()?;
        assert!(node.output::<Priors>("priors")?.is_none());
    }
    Ok(node)
}

/// What a source of priors says when the input ends, and never again.
fn close(node: &mut Harness) -> Result<Vec<PriorSet>, String> {
    let Priors(sets) = node.closing_tick().unwrap().output("priors").unwrap().unwrap();
    assert!(node.closing_tick().unwrap().output::<Priors>("priors").unwrap().is_none());
    sets
}

/// Checks that a set is what [`write_model`] wrote for these frames, with its scale found.
fn assert_is_model(set: &PriorSet, ticks: impl IntoIterator<Item = u64>) {
    let ticks = Vec::from_iter(ticks);
    assert_eq!(set.poses.len(), ticks.len());
    for (&(time, pose), tick) in set.poses.iter().zip(ticks) {
        assert!((time - stamp(tick).time).abs() < 1e-6);
        assert!(distance_m(&pose, &in_model(tick as f64, 0, METRES_PER_UNIT)) < 1e-9);
    }
    let Scale::Measured { metres_per_unit, .. } = set.scale else { panic!("{:?}", set.scale) };
    assert!((metres_per_unit - METRES_PER_UNIT).abs() < 1e-6, "{metres_per_unit}");
}

/// How far apart two poses put a point one metre ahead.
fn distance_m(a: &Pose, b: &Pose) -> f64 {
    (a * Point::new(0.0, 0.0, 1.0) - b * Point::new(0.0, 0.0, 1.0)).norm()
}

#[track_caller]
fn assert_warned(node: &Harness, words: &str) {
    let warnings = node.report().warnings;
    assert!(warnings.iter().any(|warning| warning.contains(words)), "{warnings:?}");
}

fn refusal<N: smalti_sdk::Node>(params: serde_json::Value) -> String {
    Harness::new::<N>(params).err().unwrap().to_string()
}
