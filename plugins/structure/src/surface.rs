//! The plane that a depth image shows around a pixel.

use serde::{Deserialize, Serialize};
use smalti_sdk::geometry::nalgebra::{Matrix3, Vector2, Vector3};
use smalti_sdk::geometry::{Camera, Pose};
use smalti_vision::Pixel;

/// A plane is fitted to a square of readings that reaches this many from its centre.
const REACH: i32 = 3;
/// The pixels between two readings. The wide square averages more noise; the narrow one fits near an edge.
const STRIDES: [i32; 2] = [3, 1];
/// The least share of the readings that must exist.
const MIN_FILLED: f64 = 0.8;
/// The largest root mean square distance of the readings from their plane, in 1/m: about one step of a
/// structured-light sensor's disparity.
const MAX_ROUGHNESS: f64 = 0.003;
/// The depth assumed until it is known, to carry a pixel from the colour image to the depth image.
pub const TYPICAL_DEPTH_M: f64 = 2.0;

/// A plane in a camera's view. Its inverse depth is linear in the pixel.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Surface {
    /// In 1/m.
    inverse_depth: f64,
    /// The change of that with the column and with the row.
    slope: Vector2<f64>,
}

/// A depth image, taken a moment apart from the colour image.
pub struct DepthImage<'a> {
    pub camera: &'a Camera,
    pub metres: &'a [f32],
    pub depth_from_colour: Pose,
}

impl Surface {
    pub fn depth_m(&self) -> f64 {
        self.inverse_depth.recip()
    }

    /// The depth at a small offset in the image.
    pub fn depth_beside_m(&self, offset_px: Vector2<f64>) -> f64 {
        (self.inverse_depth + self.slope.dot(&offset_px)).recip()
    }
}

impl DepthImage<'_> {
    /// The surface at a pixel of the colour image, as the colour camera would have measured it.
    pub fn surface(&self, pixel: Pixel) -> Option<Surface> {
        let moved =
            self.camera.project(&(self.depth_from_colour * self.camera.unproject(pixel, TYPICAL_DEPTH_M)));
        let surface = STRIDES.into_iter().find_map(|stride| self.fit(moved, stride))?;
        let point = self.camera.unproject(moved, surface.depth_m());
        let depth_m = self.depth_from_colour.inverse_transform_point(&point).z;
        (depth_m > 0.0 && depth_m.is_finite())
            .then_some(Surface { inverse_depth: depth_m.recip(), ..surface })
    }

    fn fit(&self, pixel: Pixel, stride: i32) -> Option<Surface> {
        let (mut matrix, mut side, mut squares) = (Matrix3::zeros(), Vector3::zeros(), 0.0);
        let steps = || (-REACH..=REACH).map(|step| f64::from(step * stride));
        let centre = pixel.map(f64::round);
        for at in steps().flat_map(|y| steps().map(move |x| centre + Vector2::new(x, y))) {
            if let Some(inverse_depth) = self.inverse_depth(at) {
                let basis = (at - pixel).push(1.0);
                matrix += basis * basis.transpose();
                side += basis * inverse_depth;
                squares += inverse_depth * inverse_depth;
            }
        }
        let count = matrix.m33;
        if count < MIN_FILLED * f64::from(2 * REACH + 1).powi(2) {
            return None;
        }
        let plane = matrix.try_inverse()? * side;
        let is_flat = squares - plane.dot(&side) <= count * MAX_ROUGHNESS.powi(2);
        is_flat.then_some(Surface { inverse_depth: plane.z, slope: plane.xy() })
    }

    fn inverse_depth(&self, at: Pixel) -> Option<f64> {
        let Camera { width, height, .. } = *self.camera;
        let inside = (0.0..f64::from(width)).contains(&at.x) && (0.0..f64::from(height)).contains(&at.y);
        let depth_m = inside.then(|| self.metres[at.y as usize * width as usize + at.x as usize])?;
        (depth_m > 0.0 && depth_m.is_finite()).then(|| f64::from(depth_m).recip())
    }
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
        let image = DepthImage { camera: &camera, metres: &metres, depth_from_colour: Pose::identity() };
        for x in [12.4, 25.2] {
            let surface = image.surface(Pixel::new(x, 20.3)).unwrap();
            let expected = f64::from(depth(x as f32 + 2.0, 21.3));
            assert!((surface.depth_beside_m(Vector2::new(2.0, 1.0)) - expected).abs() < 1e-5);
        }
        for x in [29.5, 52.0, -20.0, f64::NAN] {
            assert_eq!(image.surface(Pixel::new(x, 20.0)), None);
        }
    }
}
