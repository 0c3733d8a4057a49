//! How two keyframes agree over all that both show, at some relative pose. The same poster may hang in two rooms.

use smalti_sdk::geometry::nalgebra::{Matrix3, Vector2, Vector3};
use smalti_sdk::geometry::{Point, Pose};
use smalti_sdk::messages::Keyframe;
use smalti_sdk::tracing::debug;
use smalti_vision::Pixel;

use crate::depth::DepthImage;

/// The keyframes are compared at about this many pixels of each. Depths agree within this share.
const SAMPLES: usize = 1500;
pub const SAME_SURFACE: f64 = 0.08;
/// Things get moved, but two views of one place do not see through more than this share of each other's surface.
const MAX_SEEN_THROUGH: f64 = 0.15;
/// The views convince if they share this much of one, and their brightness there correlates this well.
const MIN_SHARED: f64 = 0.2;
const MIN_CORRELATION: f64 = 0.6;
/// Some sensors smooth a step in depth into a ramp, which is no surface. So a point does not count if the depths at this
/// angle to either side differ by more than this share.
const BESIDE_RAD: f64 = 0.01;
const MAX_RAMP: f64 = 0.05;
/// An outline may be misplaced by this angle.
const OUTLINE_RAD: f64 = 0.03;

#[derive(Debug, Default)]
pub struct Agreement {
    /// Of the surface of one that the other should see, the share that it sees through.
    seen_through: f64,
    /// The share of one's surface that the other shows too, and the correlation of their brightness there.
    shared: f64,
    correlation: f64,
}

impl Agreement {
    pub fn of(known: &Keyframe, live: &Keyframe, known_from_live: &Pose) -> Self {
        let one = Self::one_way(known, live, &known_from_live.inverse()).unwrap_or_default();
        let other = Self::one_way(live, known, known_from_live).unwrap_or_default();
        let seen_through = one.seen_through.max(other.seen_through);
        let both = Self { seen_through, ..if one.shared > other.shared { one } else { other } };
        debug!("tick {} against {}: {both:.2?}", live.stamp.tick, known.stamp.tick);
        both
    }

    pub fn is_possible(&self) -> bool {
        self.seen_through <= MAX_SEEN_THROUGH
    }

    pub fn is_convincing(&self) -> bool {
        self.shared >= MIN_SHARED && self.correlation >= MIN_CORRELATION
    }

    fn one_way(from: &Keyframe, to: &Keyframe, to_from_from: &Pose) -> Option<Self> {
        let (depths, camera) = ([DepthImage::of(from)?, DepthImage::of(to)?], from.camera);
        let stride = (camera.pixels() as f64 / SAMPLES as f64).sqrt().ceil() as usize;
        let steps = |size: u32| (0..size).step_by(stride);
        let pixels = steps(camera.height).flat_map(|y| steps(camera.width).map(move |x| (x, y)));
        let (mut points, mut through, mut moments) = (0.0_f64, 0.0_f64, Matrix3::zeros());
        for (x, y) in pixels {
            let Some(point) =
                surface_point(&depths[0], Pixel::new(x.into(), y.into())).map(|it| to_from_from * it)
            else {
                continue;
            };
            points += 1.0;
            let Some((index, depth_m)) =
                to.camera.index_of(&point).zip(depths[1].reading(to.camera.project(&point)))
            else {
                continue;
            };
            through += f64::from(sees_through(&depths[1], &point));
            if (depth_m / point.z - 1.0).abs() <= SAME_SURFACE {
                let greys = [from.grey.get((y * camera.width + x) as usize)?, to.grey.get(index)?];
                let values = Vector3::new(f64::from(*greys[0]), f64::from(*greys[1]), 1.0);
                moments += values * values.transpose();
            }
        }
        let shared = moments.m33;
        let spread = moments - moments.column(2) * moments.row(2) / shared.max(1.0);
        let correlation = spread.m12 / (spread.m11 * spread.m22).max(1.0).sqrt();
        Some(Self {
            seen_through: through / (through + shared).max(1.0),
            shared: shared / points.max(1.0),
            correlation,
        })
    }
}

/// From far apart, a small error of either depth moves a point across an outline. So all around it must be farther.
fn sees_through(depth: &DepthImage, point: &Point) -> bool {
    let (pixel, reach_px) = (depth.camera.project(point), OUTLINE_RAD * depth.camera.fx);
    let around = [[0.0, 0.0], [1.0, 0.0], [-1.0, 0.0], [0.0, 1.0], [0.0, -1.0]].map(Vector2::from);
    let mut readings = around.iter().filter_map(|offset| depth.reading(pixel + offset * reach_px));
    readings.all(|depth_m| depth_m / point.z > 1.0 + SAME_SURFACE)
}

fn surface_point(depth: &DepthImage, pixel: Pixel) -> Option<Point> {
    let point = depth.point(pixel)?;
    let rise_m = |axis: Vector2<f64>| {
        let beside = axis * BESIDE_RAD * depth.camera.fx;
        Some(depth.reading(pixel + beside)? - depth.reading(pixel - beside)?)
    };
    (rise_m(Vector2::x())?.hypot(rise_m(Vector2::y())?) <= MAX_RAMP * point.z).then_some(point)
}
