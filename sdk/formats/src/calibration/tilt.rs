//! The last six of OpenCV's 14 distortion coefficients, for which `Distortion` has no place: a thin prism, and a
//! sensor that is tilted against its lens.

use smalti_geometry::nalgebra::{Matrix3, Rotation3, Vector2};
use smalti_geometry::{Distortion, Vector};

use super::Calibration;

/// A prism bends a ray by thousandths, so each step of undoing it gains two or three digits.
const PRISM_STEPS: usize = 4;

impl Calibration {
    /// Whether its images differ from a pinhole's.
    pub fn is_distorted(&self) -> bool {
        self.distortion != Distortion::None || self.has_prism_or_tilt()
    }

    /// Whether `distortion` alone does not describe the lens.
    pub fn has_prism_or_tilt(&self) -> bool {
        self.prism_and_tilt != [0.0; 6]
    }

    /// The `x` and `y` of the ray through `(x, y, 1)` that appears at `pixel`, if the lens has one.
    pub fn unproject(&self, [column, row]: [f64; 2]) -> Option<[f64; 2]> {
        let [fx, fy, cx, cy] = self.pinhole;
        let landed = Vector2::new((column - cx) / fx, (row - cy) / fy);
        if !self.has_prism_or_tilt() {
            return self.distortion.undo(landed).map(Into::into);
        }
        let bent = self.tilt().try_inverse()? * landed.push(1.0);
        let step = |ideal, _| self.distortion.undo(bent.xy() / bent.z - self.prism(ideal));
        (0..PRISM_STEPS).try_fold(Vector2::zeros(), step).map(Into::into)
    }

    /// Where the ray through `(x, y, 1)` lands, in focal lengths from the principal point.
    pub(super) fn landing(&self, ideal: Vector2<f64>) -> Vector2<f64> {
        let bent = self.distortion.apply(ideal);
        if !self.has_prism_or_tilt() {
            return bent;
        }
        let landed = self.tilt() * (bent + self.prism(ideal)).push(1.0);
        landed.xy() / landed.z
    }

    fn prism(&self, ideal: Vector2<f64>) -> Vector2<f64> {
        let ([s1, s2, s3, s4, ..], r2) = (self.prism_and_tilt, ideal.norm_squared());
        Vector2::new(s1 + s2 * r2, s3 + s4 * r2) * r2
    }

    /// The homography to the sensor from the plane that is square to the lens. It leaves the axis where it is.
    fn tilt(&self) -> Matrix3<f64> {
        let [.., about_x, about_y] = self.prism_and_tilt;
        let turn = Rotation3::new(Vector::y() * -about_y) * Rotation3::new(Vector::x() * -about_x);
        let axis = turn * Vector::z();
        Matrix3::new(axis.z, 0.0, -axis.x, 0.0, axis.z, -axis.y, 0.0, 0.0, 1.0) * turn
    }
}
