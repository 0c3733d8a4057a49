//! Images and scenes with exact answers, for tests.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use smalti_geometry::{Camera, Point, Pose, Twist, se3};

use crate::{Depth, GreyImage, Measurement, Pixel, Pyramid};

pub const CAMERA: Camera = Camera { width: 641, height: 479, fx: 517.3, fy: 511.5, cx: 318.6, cy: 255.3 };

pub fn random() -> Pcg64 {
    Pcg64::seed_from_u64(3)
}

pub fn pose_near_origin(random: &mut Pcg64, spread: f64) -> Pose {
    se3::exp(&Twist::from_fn(|_, _| random.random_range(-spread..spread)))
}

/// A point in [`CAMERA`]'s frame and view.
pub fn visible_point(random: &mut Pcg64) -> Point {
    let pixel = Pixel::new(random.random_range(0.0..640.0), random.random_range(0.0..478.0));
    CAMERA.unproject(pixel, random.random_range(1.5..4.0))
}

pub fn measure(point_in_camera: &Point, with_depth: bool) -> Measurement {
    let depth = with_depth
        .then_some(Depth { depth_m: point_in_camera.z, sigma_m: 0.002 * point_in_camera.z.powi(2) });
    Measurement { depth, ..Measurement::at(CAMERA.project(point_in_camera), 0.5) }
}

pub fn render(width: u32, height: u32, brightness: impl Fn(Pixel) -> f64) -> Pyramid {
    let pixels = (0..width * height)
        .map(|index| brightness(Pixel::new((index % width).into(), (index / width).into())).round() as u8);
    Pyramid::new(GreyImage::new(width, height, pixels.collect()).unwrap())
}

/// Smooth noise with detail of three sizes, defined everywhere.
pub fn texture(at: Pixel) -> f64 {
    [4.3, 9.1, 19.7].into_iter().map(|size| 85.0 * value_noise(at / size)).sum()
}

fn value_noise(at: Pixel) -> f64 {
    let (cell, blend) = (
        at.map(|value| value.floor() as i64),
        at.map(|value| value - value.floor()).map(|t| t * t * (3.0 - 2.0 * t)),
    );
    let knot = |x: i64, y: i64| Pcg64::seed_from_u64((x * 100_003 + y) as u64).random::<f64>();
    let along = |y| knot(cell.x, y) * (1.0 - blend.x) + knot(cell.x + 1, y) * blend.x;
    along(cell.y) * (1.0 - blend.y) + along(cell.y + 1) * blend.y
}
