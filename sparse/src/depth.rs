//! The plane that a depth image shows around a pixel.

use smalti_sdk::geometry::nalgebra::{Matrix3, Vector2, Vector3};
use smalti_sdk::geometry::{Camera, Point, Pose, Twist, Vector, se3};
use smalti_sdk::messages::{Keyframe, Plane};
use smalti_vision::{Depth, Pixel};

/// A plane is fitted to a square of readings that reaches this many from its centre.
const REACH: i32 = 3;
/// The pixels between two readings. The wide square averages more noise; the narrow one fits near an edge.
const STRIDES: [i32; 2] = [3, 1];
/// The least share of the readings that must exist.
const MIN_FILLED: f64 = 0.8;
/// The error of a reading: a part that is even in inverse depth, in 1/m, as with a sensor that triangulates, and a
/// share of the depth, which counts up close. Readings that stray farther from their plane are not of one.
const SIGMA_INVERSE_DEPTH: f64 = 0.003;
const SIGMA_SHARE: f64 = 0.005;
/// A normal alone is of use where the readings stray this many times as far.
const FAIRLY_FLAT: f64 = 3.0;
/// A point this far away moves in the image only as the camera turns.
const FAR_M: f64 = 1e6;

/// A depth image, taken a moment apart from the colour image.
pub struct DepthImage<'a> {
    pub camera: &'a Camera,
    metres: &'a [f32],
    depth_from_colour: Pose,
}

/// What measures the depth of a picture's points.
pub trait Depths {
    /// The surface at an ideal pixel, whose inverse depth may be `expected` already.
    fn plane(&self, pixel: Pixel, expected: Option<f64>) -> Option<Plane>;
}

impl Depths for DepthImage<'_> {
    fn plane(&self, pixel: Pixel, _: Option<f64>) -> Option<Plane> {
        self.plane(pixel)
    }
}

/// The depth of a plane at its pixel.
pub fn depth_of(plane: &Plane) -> Depth {
    let depth_m = plane.inverse_depth.recip();
    Depth { depth_m, sigma_m: plane.sigma.unwrap_or(sigma(plane.inverse_depth)) * depth_m * depth_m }
}

/// The unit normal of the plane at `pixel`, away from the camera.
pub fn normal_of(plane: &Plane, camera: &Camera, pixel: Pixel) -> Vector {
    let slope = plane.slope.component_mul(&Vector2::new(camera.fx, camera.fy));
    slope.push(plane.inverse_depth - slope.dot(&camera.unproject(pixel, 1.0).coords.xy())).normalize()
}

fn sigma(inverse_depth: f64) -> f64 {
    Vector2::new(SIGMA_INVERSE_DEPTH, SIGMA_SHARE * inverse_depth).norm()
}

impl<'a> DepthImage<'a> {
    /// For a camera that moved by `motion` from the depth image to the colour image.
    pub fn new(camera: &'a Camera, metres: &'a [f32], motion: Twist) -> Self {
        Self { camera, metres, depth_from_colour: se3::exp(&motion) }
    }

    pub fn of(keyframe: &'a Keyframe) -> Option<Self> {
        Some(Self::new(
            &keyframe.camera,
            keyframe.depth.as_ref()?,
            keyframe.velocity * keyframe.colour_delay_s,
        ))
    }

    /// The surface at a pixel of the colour image, as the colour camera would have measured it.
    pub fn plane(&self, pixel: Pixel) -> Option<Plane> {
        let moved = self.moved(pixel);
        let plane = STRIDES.into_iter().find_map(|stride| self.fit(moved, stride, 1.0))?;
        let point = self.camera.unproject(moved, plane.inverse_depth.recip());
        let depth_m = self.depth_from_colour.inverse_transform_point(&point).z;
        (depth_m > 0.0 && depth_m.is_finite()).then_some(Plane { inverse_depth: depth_m.recip(), ..plane })
    }

    /// The normal of the surface within about `reach_px` of a pixel, if that is fairly flat.
    pub fn normal(&self, pixel: Pixel, reach_px: f64) -> Option<Vector> {
        let stride = (reach_px / f64::from(REACH)).round().max(1.0) as i32;
        Some(normal_of(&self.fit(self.moved(pixel), stride, FAIRLY_FLAT)?, self.camera, pixel))
    }

    /// The one depth at a pixel of the colour image, which on an edge may be of either side.
    pub fn reading(&self, pixel: Pixel) -> Option<f64> {
        self.inverse_depth(self.moved(pixel).map(|at| at + 0.5)).map(f64::recip)
    }

    /// The point of that reading.
    pub fn point(&self, pixel: Pixel) -> Option<Point> {
        Some(self.camera.unproject(pixel, self.reading(pixel)?))
    }

    fn moved(&self, pixel: Pixel) -> Pixel {
        let at = |depth_m: f64| {
            self.camera.project(&(self.depth_from_colour * self.camera.unproject(pixel, depth_m)))
        };
        let turned = at(FAR_M);
        self.inverse_depth(turned).map_or(turned, |inverse_depth| at(inverse_depth.recip()))
    }

    fn fit(&self, pixel: Pixel, stride: i32, tolerance: f64) -> Option<Plane> {
        let (width, height) = (self.camera.width as usize, self.camera.height as usize);
        let centre = pixel.map(f64::round);
        // The steps along an axis that stay in the image, each with its column or row.
        let steps = |middle: f64, size: usize| {
            let middle = if middle.is_nan() { i32::MIN } else { middle as i32 };
            let places = (-REACH..REACH + 1)
                .map(move |step| (step, i64::from(middle) + i64::from(step) * i64::from(stride)));
            places
                .filter(move |it| (0..size as i64).contains(&it.1))
                .map(|(step, at)| (f64::from(step), at as usize))
        };
        let (mut matrix, mut side, mut squares) = (Matrix3::zeros(), Vector3::zeros(), 0.0);
        for (y, row) in steps(centre.y, height) {
            let [mut n, mut x1, mut x2, mut sum, mut moment] = [0.0; 5];
            let row = &self.metres[row * width..][..width];
            for (x, column) in steps(centre.x, width) {
                if let Some(inverse_depth) = inverse(row[column]) {
                    (n, x1, x2) = (n + 1.0, x1 + x, x2 + x * x);
                    (sum, moment) = (sum + inverse_depth, moment + x * inverse_depth);
                    squares += inverse_depth * inverse_depth;
                }
            }
            matrix += Matrix3::new(x2, x1 * y, x1, x1 * y, n * y * y, n * y, x1, n * y, n);
            side += Vector3::new(moment, sum * y, sum);
        }
        let count = matrix.m33;
        if count < MIN_FILLED * f64::from(2 * REACH + 1).powi(2) {
            return None;
        }
        let plane = matrix.try_inverse()? * side;
        let slope = plane.xy() / f64::from(stride);
        let inverse_depth = plane.z + slope.dot(&(pixel - centre));
        let is_flat = squares - plane.dot(&side) <= count * (tolerance * sigma(inverse_depth)).powi(2);
        is_flat.then_some(Plane { inverse_depth, slope, sigma: None })
    }

    fn inverse_depth(&self, at: Pixel) -> Option<f64> {
        let Camera { width, height, .. } = *self.camera;
        let inside = (0.0..f64::from(width)).contains(&at.x) && (0.0..f64::from(height)).contains(&at.y);
        inverse(inside.then(|| self.metres[at.y as u32 as usize * width as usize + at.x as u32 as usize])?)
    }
}

/// There is none at a hole.
fn inverse(depth_m: f32) -> Option<f64> {
    (depth_m > 0.0 && depth_m < f32::INFINITY).then(|| f64::from(depth_m).recip())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slanted_plane_is_measured_but_not_an_edge_a_hole_or_the_outside() {
        let camera = Camera::centred(61, 41, 50.0);
        let depth = |x: f32, y: f32| match x as u32 {
            0..30 => 1.0 / (0.5 + 0.002 * x - 0.001 * y),
            30..45 => 3.0,
            _ => f32::NAN,
        };
        let metres: Vec<f32> =
            (0..61 * 41).map(|index| depth((index % 61) as f32, (index / 61) as f32)).collect();
        let image = DepthImage::new(&camera, &metres, Twist::zeros());
        for x in [12.4, 25.2] {
            let pixel = Pixel::new(x, 20.3);
            let plane = image.plane(pixel).unwrap();
            let expected = f64::from(depth(x as f32 + 2.0, 21.3));
            let beside = camera.unproject(pixel + Vector2::new(2.0, 1.0), expected);
            let along = beside - camera.unproject(pixel, depth_of(&plane).depth_m);
            assert!(normal_of(&plane, &camera, pixel).dot(&along).abs() < 1e-5);
        }
        for x in [29.5, 52.0, -20.0, f64::NAN] {
            assert_eq!(image.plane(Pixel::new(x, 20.0)), None);
        }
    }
}
