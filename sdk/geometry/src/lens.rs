//! Real cameras: a pinhole behind a lens that bends its rays.

use nalgebra::{Matrix2, Point2, Vector2};
use serde::{Deserialize, Serialize};

use crate::{Camera, Point};

/// How a lens moves the point at which a ray meets the plane z = 1. The coefficients are in OpenCV's order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Distortion {
    /// It does not.
    #[default]
    None,
    /// `k1 k2 p1 p2 k3`: ROS's `plumb_bob`, Kalibr's `radtan`.
    RadialTangential([f64; 5]),
    /// `k1 k2 p1 p2 k3 k4 k5 k6`: ROS's `rational_polynomial`.
    Rational([f64; 8]),
    /// `k1 k2 k3 k4` of a fisheye, whose image radius is a polynomial in the angle from the axis.
    Equidistant([f64; 4]),
}

/// Newton's method gains digits so fast that a point not found by now has no ray.
const MAX_NEWTON_STEPS: usize = 30;
/// A millionth of a pixel, at usual focal lengths.
const TOLERANCE: f64 = 1e-9;
/// The step of the differences that stand in for derivatives.
const STEP: f64 = 1e-6;

impl Distortion {
    /// Where the ray through `(x, y, 1)` lands, in focal lengths from the principal point.
    #[inline]
    pub fn apply(&self, ideal: Vector2<f64>) -> Vector2<f64> {
        let (x, y, r2) = (ideal.x, ideal.y, ideal.norm_squared());
        let cubic = |k1: f64, k2: f64, k3: f64| 1.0 + r2 * (k1 + r2 * (k2 + r2 * k3));
        let tangential = |p1: f64, p2: f64| {
            Vector2::new(
                2.0 * p1 * x * y + p2 * (r2 + 2.0 * x * x),
                2.0 * p2 * x * y + p1 * (r2 + 2.0 * y * y),
            )
        };
        match *self {
            Self::None => ideal,
            Self::RadialTangential([k1, k2, p1, p2, k3]) => ideal * cubic(k1, k2, k3) + tangential(p1, p2),
            Self::Rational([k1, k2, p1, p2, k3, k4, k5, k6]) => {
                ideal * (cubic(k1, k2, k3) / cubic(k4, k5, k6)) + tangential(p1, p2)
            }
            Self::Equidistant([k1, k2, k3, k4]) => {
                let angle = r2.sqrt().atan();
                let a2 = angle * angle;
                let radius = angle * (1.0 + a2 * (k1 + a2 * (k2 + a2 * (k3 + a2 * k4))));
                if r2 > 0.0 { ideal * (radius / r2.sqrt()) } else { ideal }
            }
        }
    }

    /// The inverse of [`apply`](Self::apply), if a ray lands there before the model folds back on itself.
    pub fn undo(&self, distorted: Vector2<f64>) -> Option<Vector2<f64>> {
        let mut ideal = distorted;
        for _ in 0..MAX_NEWTON_STEPS {
            let landed = self.apply(ideal);
            let slopes =
                [Vector2::x(), Vector2::y()].map(|axis| (self.apply(ideal + axis * STEP) - landed) / STEP);
            let jacobian = Matrix2::from_columns(&slopes);
            if (landed - distorted).norm() < TOLERANCE {
                return (jacobian.determinant() > 0.0 && jacobian.trace() > 0.0).then_some(ideal);
            }
            ideal -= jacobian.try_inverse()? * (landed - distorted);
        }
        None
    }
}

/// A calibrated camera, as its images were recorded.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Lens {
    /// The image's size, focal lengths and principal point.
    pub camera: Camera,
    /// How it departs from a pinhole.
    pub distortion: Distortion,
}

impl From<Camera> for Lens {
    fn from(camera: Camera) -> Self {
        Self { camera, distortion: Distortion::None }
    }
}

impl Lens {
    /// Where a point in front of the camera appears, inside the image or not.
    #[inline]
    pub fn project(&self, point: &Point) -> Point2<f64> {
        self.camera.project(&self.distortion.apply(point.coords.xy() / point.z).push(1.0).into())
    }

    /// The point seen at `pixel` whose z is `depth`, if the model has a ray for that pixel.
    pub fn unproject(&self, pixel: Point2<f64>, depth: f64) -> Option<Point> {
        let ideal = self.distortion.undo(self.camera.unproject(pixel, 1.0).coords.xy())?;
        Some((ideal.push(1.0) * depth).into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_model_moves_a_point_as_its_formula_says() {
        for (distortion, expected) in [
            (Distortion::None, [0.5, 0.0]),
            (Distortion::RadialTangential([0.1, 0.0, 0.01, 0.02, 0.0]), [0.5125 + 0.015, 0.0025]),
            (Distortion::Rational([0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0]), [0.4, 0.0]),
            (Distortion::Equidistant([0.0; 4]), [0.5_f64.atan(), 0.0]),
        ] {
            assert!((distortion.apply(Vector2::new(0.5, 0.0)) - Vector2::from(expected)).norm() < 1e-12);
        }
    }

    #[test]
    fn projection_undoes_unprojection() {
        for distortion in [
            Distortion::RadialTangential([-0.28, 0.07, 2e-4, 2e-5, 0.0]),
            Distortion::Rational([0.5, -0.1, 1e-3, -1e-3, 0.01, 0.8, 0.02, 0.0]),
            Distortion::Equidistant([-0.01, 0.04, -0.04, 0.007]),
        ] {
            let lens = Lens { camera: Camera::centred(753, 481, 458.0), distortion };
            for pixel in [[0.0, 0.0], [376.0, 240.0], [700.5, 13.0]].map(Point2::from) {
                assert!((lens.project(&lens.unproject(pixel, 2.0).unwrap()) - pixel).norm() < 1e-5);
            }
        }
    }

    #[test]
    fn a_point_beyond_the_fold_has_no_ray() {
        let barrel = Distortion::RadialTangential([-0.5, 0.0, 0.0, 0.0, 0.0]);
        assert_eq!(barrel.undo(Vector2::new(0.7, 0.0)), None);
    }
}
