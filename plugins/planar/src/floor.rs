//! The floor as a tilted camera sees it.
//!
//! Lengths here are in camera heights. The camera's *foot* is the frame on the floor straight below it,
//! with z up. Without roll and pitch the camera looks straight down, with the top of its image along x.

use smalti_sdk::geometry::nalgebra::{Isometry2, Matrix3, Rotation3, SMatrix, Vector2};
use smalti_sdk::geometry::{Rotation, Vector};

use crate::homography::{Fit, Homography, inverse, tangent};

/// A rigid motion along the floor.
pub type Planar = Isometry2<f64>;

/// A ray that dips by a smaller sine than this meets the floor too far away to be of use.
pub const LEAST_DIP: f64 = 0.2;
const STRAIGHT_DOWN: Matrix3<f64> = Matrix3::new(0.0, -1.0, 0.0, -1.0, 0.0, 0.0, 0.0, 0.0, -1.0);
/// Takes a ray in the foot's axes to the point where it meets the floor, and back.
const FLIP: Matrix3<f64> = Matrix3::new(1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, -1.0);
/// The closed form starts so near that two steps reach the rounding error.
const MOTION_STEPS: usize = 2;

#[derive(Clone, Copy, Debug)]
pub struct Floor {
    /// Roll about the foot's x, then pitch up towards it.
    pub tilt: Vector2<f64>,
    foot_from_camera: Matrix3<f64>,
}

impl Floor {
    pub fn new(tilt: Vector2<f64>) -> Self {
        Self { tilt, foot_from_camera: Rotation3::from_euler_angles(tilt.x, -tilt.y, 0.0) * STRAIGHT_DOWN }
    }

    /// The floor that lies along a unit vector in the camera's frame.
    pub fn below(down: &Vector) -> Self {
        Self::new(Vector2::new(down.x.atan2(down.z), down.y.clamp(-1.0, 1.0).asin()))
    }

    /// In the camera's frame.
    pub fn down(&self) -> Vector {
        -self.foot_from_camera.row(2).transpose()
    }

    pub fn foot_from_camera(&self) -> Rotation {
        Rotation3::from_matrix_unchecked(self.foot_from_camera).into()
    }

    /// Whether a ray meets the floor near enough.
    pub fn is_met_by(&self, ray: &Vector) -> bool {
        self.down().dot(ray) > LEAST_DIP * ray.norm()
    }

    /// What a map of the floor's points does to the camera's rays: equation 4.4 of Zienkiewicz (2017).
    fn seen(&self, on_floor: &Matrix3<f64>) -> Matrix3<f64> {
        let floor_from_ray = FLIP * self.foot_from_camera;
        floor_from_ray.transpose() * on_floor * floor_from_ray
    }

    /// The homography of a motion that takes points from one foot's frame to the other's.
    pub fn homography(&self, motion: &Planar) -> Homography {
        self.seen(&motion.to_homogeneous())
    }

    /// The motion of a homography that is nearly of this floor.
    pub fn rough_motion(&self, homography: &Homography) -> Planar {
        let floor_from_ray = FLIP * self.foot_from_camera;
        let m = floor_from_ray * homography * floor_from_ray.transpose();
        Planar::new(Vector2::new(m.m13, m.m23) / m.m33, (m.m21 - m.m12).atan2(m.m11 + m.m22))
    }

    /// The motion that fits a measurement best.
    pub fn motion(&self, fit: &Fit) -> Planar {
        let jacobian = self.motion_jacobian();
        let weighted = jacobian.transpose() * fit.information;
        let gain = (weighted * jacobian).try_inverse().unwrap_or_default() * weighted;
        (0..MOTION_STEPS).fold(self.rough_motion(&fit.live_from_key), |motion, _| {
            let change = -gain * fit.step_to(&self.homography(&motion));
            motion * Planar::new(change.xy(), change.z)
        })
    }

    /// The homography's step for a further motion, on the right, along x, along y and about z.
    pub fn motion_jacobian(&self) -> SMatrix<f64, 8, 3> {
        let along = |axis: Vector| axis * Vector::z().transpose();
        let generators = [along(Vector::x()), along(Vector::y()), Vector::z().cross_matrix()];
        SMatrix::from_columns(&generators.map(|generator| tangent(&self.seen(&generator))))
    }

    /// The step of one of this floor's homographies for a change of roll and of pitch (Zienkiewicz 2017, equation 4.11).
    pub fn tilt_jacobian(&self, homography: &Homography) -> SMatrix<f64, 8, 2> {
        let axes = [STRAIGHT_DOWN.tr_mul(&Vector::x()), -self.foot_from_camera.tr_mul(&Vector::y())];
        let step = |turn: Matrix3<f64>| tangent(&(turn - inverse(homography) * turn * homography));
        SMatrix::from_columns(&axes.map(|axis| step(axis.cross_matrix())))
    }
}

#[cfg(test)]
mod tests {
    use smalti_sdk::geometry::{Point, Pose};

    use super::*;
    use crate::homography::{Information, Step, from_step};

    const EPSILON: f64 = 1e-6;

    fn example() -> (Floor, Planar) {
        (Floor::new(Vector2::new(0.3, -0.7)), Planar::new(Vector2::new(0.2, -0.1), 0.4))
    }

    /// The central difference of a family of homographies, as a step on the right.
    fn derivative(homography: impl Fn(f64) -> Homography) -> Step {
        let fit = Fit { live_from_key: homography(0.0), information: Information::identity() };
        (fit.step_to(&homography(EPSILON)) - fit.step_to(&homography(-EPSILON))) / (2.0 * EPSILON)
    }

    #[test]
    fn the_homography_carries_the_rays_to_a_point_of_the_floor() {
        let ((floor, motion), point) = (example(), Point::new(0.3, 0.4, 0.0));
        let foot_from_camera = Pose::translation(0.0, 0.0, 1.0) * floor.foot_from_camera();
        let moved =
            Pose::new(motion.translation.vector.push(0.0), Vector::z() * motion.rotation.angle()) * point;
        let [key, live] = [point, moved].map(|it| foot_from_camera.inverse_transform_point(&it).coords);
        assert!((floor.homography(&motion) * key - live).norm() < 1e-12);
        assert!((Floor::below(&floor.down()).tilt - floor.tilt).norm() < 1e-12);
    }

    #[test]
    fn the_motion_jacobian_matches_finite_differences() {
        let (floor, motion) = example();
        for axis in 0..3 {
            let further = |by| Planar::new(Vector::ith(axis, by).xy(), Vector::ith(axis, by).z);
            let expected = derivative(|by| floor.homography(&(motion * further(by))));
            assert!((floor.motion_jacobian().column(axis) - expected).norm() < 1e-8, "axis {axis}");
        }
    }

    #[test]
    fn the_tilt_jacobian_matches_finite_differences() {
        let (floor, motion) = example();
        let jacobian = floor.tilt_jacobian(&floor.homography(&motion));
        for axis in 0..2 {
            let expected =
                derivative(|by| Floor::new(floor.tilt + Vector2::ith(axis, by)).homography(&motion));
            assert!((jacobian.column(axis) - expected).norm() < 1e-8, "axis {axis}");
        }
    }

    #[test]
    fn an_error_that_the_images_could_not_show_leaves_the_motion_alone() {
        let (floor, motion) = example();
        let mut information = Information::identity();
        information[(6, 6)] = 0.0;
        let live_from_key = floor.homography(&motion) * from_step(&Step::ith(6, 0.01));
        let error = |found: Planar| (found.to_homogeneous() - motion.to_homogeneous()).norm();
        assert!(error(floor.rough_motion(&live_from_key)) > 1e-3);
        assert!(error(floor.motion(&Fit { live_from_key, information })) < 1e-6);
    }
}
