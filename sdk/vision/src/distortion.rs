//! The smooth warp of a depth sensor's readings across its image.

use smalti_geometry::Camera;
use smalti_geometry::nalgebra::Vector5;

use crate::Pixel;

/// Measured inverse depth = true inverse depth + a quadratic in the normalised image coordinates.
///
/// The quadratic is zero at the principal point: a constant term would trade against the map's scale.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct DepthDistortion {
    /// The factors of `x`, `y`, `x²`, `xy` and `y²` in 1/m, where `x = (column - cx) / fx` and so for `y`.
    pub coefficients: [f64; 5],
}

impl DepthDistortion {
    /// A perfect sensor's.
    pub const NONE: Self = Self { coefficients: [0.0; 5] };

    /// What the sensor adds to the inverse depth at `pixel`, in 1/m.
    #[inline]
    pub fn inverse_depth_offset(&self, camera: &Camera, pixel: Pixel) -> f64 {
        Self::basis(camera, pixel).dot(&Vector5::from(self.coefficients))
    }

    /// The true depth of a reading, unless there is none or it lies beyond infinity.
    pub fn correct(&self, camera: &Camera, pixel: Pixel, measured_m: f64) -> Option<f64> {
        let depth_m = (measured_m.recip() - self.inverse_depth_offset(camera, pixel)).recip();
        (depth_m > 0.0 && depth_m.is_finite()).then_some(depth_m)
    }

    #[inline]
    pub(crate) fn basis(camera: &Camera, pixel: Pixel) -> Vector5<f64> {
        let ray = camera.unproject(pixel, 1.0);
        Vector5::new(ray.x, ray.y, ray.x * ray.x, ray.x * ray.y, ray.y * ray.y)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn correction_takes_the_offset_from_inverse_depth() {
        let (camera, bowl) =
            (Camera::centred(101, 101, 100.0), DepthDistortion { coefficients: [0.0, 0.0, 0.4, 0.0, 0.0] });
        assert_eq!(bowl.correct(&camera, Pixel::new(50.0, 50.0), 2.0), Some(2.0));
        assert!((bowl.correct(&camera, Pixel::new(100.0, 50.0), 2.0).unwrap() - 2.5).abs() < 1e-12);
        assert_eq!(
            [0.0, 20.0].map(|reading| bowl.correct(&camera, Pixel::new(100.0, 50.0), reading)),
            [None; 2]
        );
    }
}
