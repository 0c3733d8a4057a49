//! A point of the scene, and how a camera should see it.

use smalti_sdk::geometry::nalgebra::Vector2;
use smalti_sdk::geometry::{Camera, Point, Pose, Vector};
use smalti_vision::{Patch, patch_warp};

use super::PosedPicture;
use crate::depth::depth_of;
use crate::picture::ImagePoint;

/// The [`Landmark::relative_sigma`] of a depth that was only guessed from the neighbours.
pub const GUESSED: f64 = 0.5;

pub struct Landmark {
    /// Unique within its map.
    pub id: u64,
    pub point: Point,
    /// Of the surface around it, and away from the cameras.
    pub normal: Vector,
    /// The standard deviation of its inverse depth in its host, as a share of that.
    pub relative_sigma: f64,
    /// Never empty. The first is in its host: the keyframe whose patch is sought in every other image, so
    /// that errors do not add up along the track.
    pub sightings: Vec<Sighting>,
    /// Where the last frame put it, if that came after its last adjustment. It only guides the search. Fitting poses
    /// to it would feed each pose's error back into the next, through the depths.
    pub hint: Option<Point>,
    /// How often in a row it was sought in vain.
    pub misses: u32,
    /// Whether it lies beyond the surface that depth shows there: behind glass, or in a mirror.
    pub is_beyond: bool,
}

#[derive(Clone, Copy)]
pub struct Sighting {
    pub keyframe: usize,
    pub image_point: ImagePoint,
}

impl Landmark {
    pub fn new(point: Point, normal: Vector, sightings: Vec<Sighting>) -> Self {
        Self {
            id: 0,
            point,
            normal,
            relative_sigma: GUESSED,
            sightings,
            hint: None,
            misses: 0,
            is_beyond: false,
        }
    }

    /// Drops its measured depths, so that only triangulation places it from now on. That puts it at about `point`.
    pub fn move_beyond(&mut self, point: Point) {
        (self.point, self.relative_sigma, self.is_beyond) = (point, GUESSED, true);
        self.sightings.iter_mut().for_each(|sighting| sighting.image_point.plane = None);
    }

    pub fn host<'a>(&self, keyframes: &'a [PosedPicture]) -> &'a PosedPicture {
        &keyframes[self.sightings[0].keyframe]
    }

    pub fn is_seen_from(&self, keyframe: usize) -> bool {
        self.sightings.iter().any(|sighting| sighting.keyframe == keyframe)
    }

    /// Its host's patch, warped to the ideal pixels of a camera at this pose.
    pub fn patch<'a>(&self, host: &'a PosedPicture, camera_from_world: &Pose) -> Option<Patch<'a>> {
        let (camera, pixel) = (&host.picture.camera, self.sightings[0].image_point.in_image());
        let normal = host.pose.inverse_transform_vector(&self.normal);
        let distance = self.normal.dot(&(self.point - host.centre()));
        let depth_m = |at| distance / normal.dot(&camera.unproject(at, 1.0).coords);
        let warp = patch_warp(camera, pixel, depth_m, &(camera_from_world * host.pose));
        let optics = &host.picture.optics;
        let warp = warp * optics.stretch(pixel).try_inverse()?;
        Some(Patch { pyramid: &host.picture.pyramid, pixel: optics.distorted(pixel), warp })
    }

    /// How its pixel moves for a camera at this pose, as its inverse depth grows by its own size.
    pub fn parallax(&self, host: &PosedPicture, camera_from_world: &Pose) -> Vector2<f64> {
        let Camera { fx, fy, .. } = host.picture.camera;
        let (point, origin) = (camera_from_world * self.point, camera_from_world * host.centre());
        let shift = (origin.coords.xy() - point.coords.xy() * origin.z / point.z) / point.z;
        Vector2::new(fx * shift.x, fy * shift.y)
    }

    /// Sets its `relative_sigma` from the sighting that constrains its depth best.
    pub fn reassess(&mut self, keyframes: &[PosedPicture]) {
        let (host, host_sigma_px) = (self.host(keyframes), self.sightings[0].image_point.sigma_px);
        let clarity = |&Sighting { keyframe, image_point }: &Sighting| {
            let parallax_px = self.parallax(host, &keyframes[keyframe].pose.inverse()).norm();
            let measured = image_point.plane.as_ref().map(depth_of).map_or(0.0, |it| it.depth_m / it.sigma_m);
            measured.max(parallax_px / image_point.sigma_px.hypot(host_sigma_px))
        };
        self.relative_sigma =
            self.sightings.iter().map(clarity).fold(0.0, f64::max).hypot(GUESSED.recip()).recip();
    }
}
