//! Where one camera shows a landmark, through a lens and a rolling shutter that may both be unknown.

use smalti_sdk::geometry::nalgebra::{
    Matrix2, Matrix2x3, Matrix2x6, Matrix3, Matrix3x6, SMatrix, SVector, Vector2,
};
use smalti_sdk::geometry::{Camera, Distortion, Lens, Point, Pose, Twist, Vector};
use smalti_vision::Pixel;

/// The logarithm of the focal length's factor, the shift of the principal point in focal lengths, two coefficients of
/// radial distortion, and the readout's seconds across and down.
pub type Unknowns = SVector<f64, 7>;
pub const READOUT: usize = 5;

/// A ray with a smaller z, for a length of one, counts as behind the camera.
const LEAST_AHEAD: f64 = 0.05;

#[derive(Clone, Copy)]
pub struct Intrinsics {
    /// The camera that the frames came with.
    pub stated: Camera,
    pub unknowns: Unknowns,
}

/// A point in inverse-depth form: its ray and inverse depth in a keyframe that saw it, its host. So it may be at
/// infinity, or show no parallax.
#[derive(Clone, Copy)]
pub struct Landmark {
    pub anchor: Pose,
    /// `x / z`, `y / z` and `1 / z` there.
    pub place: Vector,
}

/// A pixel, with its derivatives.
pub struct Projection {
    pub pixel: Pixel,
    pub by_pose: Matrix2x6<f64>,
    pub by_anchor: Matrix2x6<f64>,
    pub by_landmark: Matrix2x3<f64>,
    pub by_intrinsics: SMatrix<f64, 2, 7>,
}

impl Landmark {
    /// The point in a camera, times the landmark's inverse depth.
    #[inline(always)]
    pub fn ray(&self, world_from_camera: &Pose) -> Vector {
        let apart = self.anchor.translation.vector - world_from_camera.translation.vector;
        world_from_camera
            .inverse_transform_vector(&(self.anchor * self.place.xy().push(1.0) + apart * self.place.z))
    }

    /// The same point from another anchor, if it is in front of that.
    pub fn anchored_at(&self, anchor: Pose) -> Option<Self> {
        let ray = Some(self.ray(&anchor)).filter(|ray| ray.z > LEAST_AHEAD * ray.norm())?;
        Some(Self { anchor, place: ray.xy().push(self.place.z) / ray.z })
    }

    /// Gives `None` for a landmark at or beyond infinity.
    pub fn point(&self) -> Option<Point> {
        (self.place.z > 0.0).then(|| self.anchor * Point::from(self.place.xy().push(1.0) / self.place.z))
    }
}

impl Intrinsics {
    pub fn lens(&self) -> Lens {
        let (Camera { fx, fy, cx, cy, .. }, [zoom, right, down, k1, k2, ..]) =
            (self.stated, self.unknowns.data.0[0]);
        let camera = Camera {
            fx: fx * zoom.exp(),
            fy: fy * zoom.exp(),
            cx: cx + fx * right,
            cy: cy + fy * down,
            ..self.stated
        };
        let is_plain = k1 == 0.0 && k2 == 0.0;
        Lens {
            camera,
            distortion: if is_plain {
                Distortion::None
            } else {
                Distortion::RadialTangential([k1, k2, 0.0, 0.0, 0.0])
            },
        }
    }

    pub fn readout_s(&self) -> Vector2<f64> {
        self.unknowns.fixed_rows::<2>(READOUT).into()
    }

    /// `camera` is that of [`Self::lens`], and the pixel where the landmark was `seen` says when it was read.
    #[inline(always)]
    pub fn project(
        &self,
        camera: &Camera,
        (pose, velocity): (&Pose, &Twist),
        landmark: &Landmark,
        seen: Pixel,
    ) -> Option<Projection> {
        let (at_rest, inverse_depth) = (landmark.ray(pose), landmark.place.z);
        let order = Vector2::new(seen.x / f64::from(camera.width), seen.y / f64::from(camera.height))
            .add_scalar(-0.5);
        let (delay_s, turn_rate) = (self.readout_s().dot(&order), velocity.fixed_rows::<3>(3));
        let flow = -velocity.xyz() * inverse_depth - turn_rate.cross(&at_rest);
        let ray = Some(at_rest + flow * delay_s).filter(|ray| ray.z > LEAST_AHEAD * ray.norm())?;

        let (ideal, focal, k1, k2) = (
            ray.xy() / ray.z,
            Matrix2::new(camera.fx, 0.0, 0.0, camera.fy),
            self.unknowns[3],
            self.unknowns[4],
        );
        let (squared, plain) = (ideal.norm_squared(), focal * ideal);
        let growth = 1.0 + squared * (k1 + squared * k2);
        let by_ideal = focal * growth + plain * ideal.transpose() * (2.0 * k1 + 4.0 * k2 * squared);
        let by_ray = by_ideal * Matrix2x3::new(1.0, 0.0, -ideal.x, 0.0, 1.0, -ideal.y) / ray.z;
        let (by_rest, skew) =
            (by_ray * (Matrix3::identity() - turn_rate.cross_matrix() * delay_s), by_ray * flow);

        let mut by_pose = Matrix3x6::identity() * -inverse_depth;
        by_pose.fixed_columns_mut::<3>(3).copy_from(&at_rest.cross_matrix());
        let camera_from_anchor = pose.inv_mul(&landmark.anchor);
        let mut by_place = camera_from_anchor.rotation.to_rotation_matrix().into_inner();
        let mut by_anchor = Matrix3x6::identity() * inverse_depth;
        by_anchor.fixed_columns_mut::<3>(3).copy_from(&-landmark.place.xy().push(1.0).cross_matrix());
        let by_anchor = by_rest * by_place * by_anchor;
        by_place.set_column(2, &camera_from_anchor.translation.vector);
        let mut by_landmark = by_rest * by_place;
        by_landmark.column_mut(2).axpy(-delay_s, &(by_ray * velocity.xyz()), 1.0);
        let by_intrinsics = SMatrix::from_columns(&[
            plain * growth,
            Vector2::x() * self.stated.fx,
            Vector2::y() * self.stated.fy,
            plain * squared,
            plain * squared * squared,
            skew * order.x,
            skew * order.y,
        ]);
        let pixel = Pixel::new(camera.cx, camera.cy) + plain * growth;
        Some(Projection { pixel, by_pose: by_rest * by_pose, by_anchor, by_landmark, by_intrinsics })
    }
}

#[cfg(test)]
mod tests {
    use smalti_sdk::geometry::se3;

    use super::*;

    #[test]
    fn the_derivatives_match_finite_differences() {
        const STEP: f64 = 1e-6;
        let velocity = Twist::new(0.5, -0.3, 0.2, 0.4, 0.9, -0.6);
        // The steps of the pose, the anchor, the landmark and the intrinsics.
        let project = |step: SVector<f64, 22>| {
            let pose = Pose::new(Vector::new(0.3, -0.1, 0.2), Vector::new(0.1, -0.2, 0.3))
                * se3::exp(&step.fixed_rows::<6>(0).into());
            let anchor = Pose::new(Vector::new(-0.2, 0.1, 0.0), Vector::new(0.0, 0.1, -0.1))
                * se3::exp(&step.fixed_rows::<6>(6).into());
            let landmark = Landmark { anchor, place: Vector::new(0.2, -0.3, 0.5) + step.fixed_rows::<3>(12) };
            let unknowns =
                Unknowns::from([0.1, 0.01, -0.02, -0.1, 0.05, 0.004, 0.02]) + step.fixed_rows::<7>(15);
            let intrinsics = Intrinsics { stated: Camera::centred(641, 481, 500.0), unknowns };
            intrinsics.project(
                &intrinsics.lens().camera,
                (&pose, &velocity),
                &landmark,
                Pixel::new(500.0, 60.0),
            )
        };
        let Projection { by_pose, by_anchor, by_landmark, by_intrinsics, .. } =
            project(SVector::zeros()).unwrap();
        let stated =
            [by_pose.as_slice(), by_anchor.as_slice(), by_landmark.as_slice(), by_intrinsics.as_slice()];
        for (column, stated) in stated.concat().chunks(2).enumerate() {
            let [before, after] = [-STEP, STEP].map(|it| project(SVector::ith(column, it)).unwrap().pixel);
            let error = (after - before) / (2.0 * STEP) - Vector2::from_column_slice(stated);
            assert!(error.norm() < 1e-4, "column {column}: {error} of {stated:?}");
        }
    }
}
