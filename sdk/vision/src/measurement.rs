//! What a camera measured of a point, and the residuals that PnP, triangulation and bundle adjustment share.

use smalti_geometry::least_squares::{Accumulator, Loss};
use smalti_geometry::nalgebra::{Matrix2x3, Matrix3x6, RowVector3, Vector1, Vector2};
use smalti_geometry::{Camera, Point, Pose};

use crate::{DepthDistortion, Pixel};

/// A point nearer than this along the axis counts as behind the camera.
const MIN_DEPTH_M: f64 = 1e-3;
/// The residual of a point behind the camera, in sigmas: so large that no step gains by hiding a point.
const BEHIND_RESIDUAL: f64 = 1e4;

/// One sighting of a point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Measurement {
    /// Where it appeared.
    pub pixel: Pixel,
    /// The standard deviation of each coordinate.
    pub sigma_px: f64,
    /// Its depth, if the sensor gave one.
    pub depth: Option<Depth>,
    /// What a rolling shutter hid: for each second that it takes to read the image out, how far `pixel` is
    /// from where the point was when the middle row was read. Only a [`Bundle`](crate::Bundle) uses it.
    pub skew_px_per_s: Vector2<f64>,
}

/// A reading of depth. It is compared as inverse depth, in which a triangulating sensor's noise is even.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Depth {
    /// The point's z in the camera. A reading that is not positive and finite is ignored.
    pub depth_m: f64,
    /// Its standard deviation.
    pub sigma_m: f64,
}

/// How far a [`Measurement`] is from its point, in standard deviations. Infinite behind the camera.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Misfit {
    /// In the image.
    pub pixel: f64,
    /// In depth, or zero if there was no reading.
    pub depth: f64,
}

/// The blocks of a measurement's unknowns, for those that a problem has.
#[derive(Clone, Copy, Default)]
pub(crate) struct Unknowns {
    /// `world_from_camera`, stepped on the right.
    pub pose: Option<usize>,
    pub point: Option<usize>,
    pub distortion: Option<usize>,
    pub depth_offset: Option<usize>,
    pub readout: Option<usize>,
}

/// A camera at a pose.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    pub camera: &'a Camera,
    pub world_from_camera: &'a Pose,
    pub distortion: &'a DepthDistortion,
    /// What the sensor adds to every inverse depth.
    pub depth_offset: f64,
    pub readout_s: f64,
}

impl Measurement {
    /// A pixel without a depth, from a camera at rest.
    pub fn at(pixel: Pixel, sigma_px: f64) -> Self {
        Self { pixel, sigma_px, depth: None, skew_px_per_s: Vector2::zeros() }
    }

    pub(crate) fn valid_depth(&self) -> Option<Depth> {
        self.depth.filter(|depth| depth.depth_m > 0.0 && depth.depth_m.is_finite())
    }
}

impl Depth {
    fn inverse_depth_weight(&self) -> f64 {
        self.depth_m * self.depth_m / self.sigma_m
    }
}

impl<'a> View<'a> {
    pub fn undistorted(camera: &'a Camera, world_from_camera: &'a Pose) -> Self {
        Self {
            camera,
            world_from_camera,
            distortion: &DepthDistortion::NONE,
            depth_offset: 0.0,
            readout_s: 0.0,
        }
    }

    #[inline]
    pub fn misfit(&self, point_in_world: &Point, measurement: &Measurement) -> Misfit {
        let point = self.world_from_camera.inverse_transform_point(point_in_world);
        if point.z < MIN_DEPTH_M {
            return Misfit { pixel: f64::INFINITY, depth: f64::INFINITY };
        }
        let depth = measurement
            .valid_depth()
            .map_or(0.0, |depth| self.depth_residual(&point, measurement.pixel, depth).abs());
        Misfit { pixel: self.pixel_residual(&point, measurement).norm(), depth }
    }

    /// Adds the pixel and the depth as two residuals, so that a depth taken from the wrong side of an
    /// edge does not cost a good pixel its weight.
    #[inline(always)]
    pub fn add(
        &self,
        point_in_world: &Point,
        measurement: &Measurement,
        unknowns: Unknowns,
        loss: Loss,
        terms: &mut impl Accumulator,
    ) {
        let point = self.world_from_camera.inverse_transform_point(point_in_world);
        if point.z < MIN_DEPTH_M {
            for _ in 0..1 + usize::from(measurement.valid_depth().is_some()) {
                terms.add(&Vector1::new(BEHIND_RESIDUAL), &[], loss);
            }
            return;
        }
        let by_point = self.world_from_camera.rotation.inverse().to_rotation_matrix().into_inner();
        let mut by_pose = -Matrix3x6::identity();
        by_pose.fixed_columns_mut::<3>(3).copy_from(&point.coords.cross_matrix());

        let (fx, fy, inverse) = (self.camera.fx, self.camera.fy, point.z.recip());
        let slope = Matrix2x3::new(fx, 0.0, -fx * point.x * inverse, 0.0, fy, -fy * point.y * inverse)
            * (inverse / measurement.sigma_px);
        let slopes = (slope * by_pose, slope * by_point, measurement.skew_px_per_s / measurement.sigma_px);
        let (jacobians, count) = present([
            (unknowns.pose, slopes.0.as_slice()),
            (unknowns.point, slopes.1.as_slice()),
            (unknowns.readout, slopes.2.as_slice()),
        ]);
        terms.add(&self.pixel_residual(&point, measurement), &jacobians[..count], loss);

        if let Some(depth) = measurement.valid_depth() {
            let weight = depth.inverse_depth_weight();
            let slope = RowVector3::new(0.0, 0.0, -inverse * inverse * weight);
            let slopes = (
                slope * by_pose,
                slope * by_point,
                DepthDistortion::basis(self.camera, measurement.pixel) * weight,
            );
            let (jacobians, count) = present([
                (unknowns.pose, slopes.0.as_slice()),
                (unknowns.point, slopes.1.as_slice()),
                (unknowns.distortion, slopes.2.as_slice()),
                (unknowns.depth_offset, std::slice::from_ref(&weight)),
            ]);
            terms.add(
                &Vector1::new(self.depth_residual(&point, measurement.pixel, depth)),
                &jacobians[..count],
                loss,
            );
        }
    }

    #[inline]
    fn pixel_residual(&self, point_in_camera: &Point, measurement: &Measurement) -> Vector2<f64> {
        let expected = self.camera.project(point_in_camera) + measurement.skew_px_per_s * self.readout_s;
        (expected - measurement.pixel) / measurement.sigma_px
    }

    #[inline]
    fn depth_residual(&self, point_in_camera: &Point, pixel: Pixel, depth: Depth) -> f64 {
        let expected = point_in_camera.z.recip() + self.distortion.inverse_depth_offset(self.camera, pixel);
        (expected + self.depth_offset - depth.depth_m.recip()) * depth.inverse_depth_weight()
    }
}

/// Moves the Jacobians that have a block to the front, and counts them.
#[inline(always)]
fn present<const N: usize>(jacobians: [(Option<usize>, &[f64]); N]) -> ([(usize, &[f64]); N], usize) {
    let (mut packed, mut count) = ([(0, &[][..]); N], 0);
    for (block, jacobian) in jacobians {
        if let Some(block) = block {
            packed[count] = (block, jacobian);
            count += 1;
        }
    }
    (packed, count)
}
