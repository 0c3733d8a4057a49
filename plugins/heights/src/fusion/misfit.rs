//! How much of a scene a height map cannot hold: walls, overhangs, and whatever is above the camera.

use std::collections::BTreeMap;

use smalti_sdk::geometry::nalgebra::Point2;
use smalti_sdk::geometry::{Rotation, Vector, median};

use super::sampled::SampledFrame;

/// A frame is judged by about this many pixels.
const SAMPLES: usize = 4000;
/// Points are gathered in columns whose width is the first share of the frame's distance. A point fits if it is
/// within the second share of its column's usual height.
const COLUMN_SHARE: f64 = 0.05;
const HEIGHT_SHARE: f64 = 0.08;

/// Counts of points.
#[derive(Default)]
pub struct Misfit {
    all: usize,
    unfit: usize,
}

impl Misfit {
    pub fn add(&mut self, sampled: &SampledFrame, up: &Vector) {
        let level_from_camera = Rotation::rotation_between(up, &Vector::z()).unwrap_or_default()
            * sampled.world_from_camera.rotation;
        let mut columns = BTreeMap::<[i64; 2], Vec<f64>>::new();
        for pixel in sampled.pixels.iter().step_by(sampled.pixels.len() / SAMPLES + 1) {
            let point = sampled.camera.unproject(
                Point2::from(pixel.at.map(f64::from)),
                f64::from(pixel.depth) / sampled.typical_depth,
            );
            let point = level_from_camera * point;
            columns
                .entry([point.x, point.y].map(|at| (at / COLUMN_SHARE).floor() as i64))
                .or_default()
                .push(point.z);
        }
        for heights in columns.values() {
            let usual = median(heights.iter().copied()).unwrap_or(0.0);
            self.all += heights.len();
            self.unfit += heights
                .iter()
                .filter(|&&height| height > 0.0 || (height - usual).abs() > HEIGHT_SHARE)
                .count();
        }
    }

    pub fn share(&self) -> f64 {
        self.unfit as f64 / self.all.max(1) as f64
    }
}
