//! What a frame showed of the map, as a message for the back end.

use smalti_sdk::geometry::Pose;
use smalti_sdk::geometry::nalgebra::Vector2;
use smalti_sdk::messages::{Frame, Keyframe, Plane, Sighting};
use smalti_sparse::map::{Landmark, Map};
use smalti_sparse::picture::{ImagePoint, Picture};
use smalti_sparse::places::features_of;
use smalti_sparse::pose_fit::PoseFit;

pub struct Observed {
    pub picture: Picture,
    pub is_keyframe: bool,
    sightings: Vec<Sighting>,
}

impl Observed {
    pub fn frame(map: &Map, picture: &Picture, fit: &PoseFit) -> Self {
        let image_points = fit.found.iter().map(|found| (&map.landmarks[found.landmark], found.image_point));
        Self::new(picture, &fit.pose, image_points, false)
    }

    pub fn keyframe(map: &Map, index: usize) -> Self {
        Self::new(&map.keyframes[index].picture, &map.keyframes[index].pose, map.image_points(index), true)
    }

    fn new<'a>(
        picture: &Picture,
        world_from_camera: &Pose,
        image_points: impl Iterator<Item = (&'a Landmark, ImagePoint)>,
        is_keyframe: bool,
    ) -> Self {
        let (camera_from_world, focal) =
            (world_from_camera.inverse(), Vector2::new(picture.camera.fx, picture.camera.fy));
        let sighting = |(landmark, image_point): (&Landmark, ImagePoint)| {
            let (point, normal) = (camera_from_world * landmark.point, camera_from_world * landmark.normal);
            let slope = normal.xy().component_div(&focal) / normal.dot(&point.coords);
            let plane = Plane {
                inverse_depth: point.z.recip(),
                slope,
                sigma: Some(landmark.relative_sigma / point.z),
            };
            let surface = Some(plane)
                .filter(|it| point.z > 0.0 && it.inverse_depth.is_normal() && slope.sum().is_finite());
            Sighting {
                landmark: landmark.id,
                pixel: image_point.in_image(),
                sigma_px: image_point.sigma_px,
                surface,
            }
        };
        Self { picture: picture.clone(), is_keyframe, sightings: image_points.map(sighting).collect() }
    }

    /// A keyframe has its image and its features, and any other frame only its sightings. Landmarks are numbered on
    /// from `first_landmark`.
    pub fn message(self, first_landmark: u64, readout_s: f64) -> Keyframe {
        let Self { picture, is_keyframe, sightings } = self;
        let mut message = Keyframe::of(&Frame { readout_s, ..Frame::blank(picture.stamp, picture.camera) });
        message.sightings = sightings;
        message.sightings.iter_mut().for_each(|seen| seen.landmark += first_landmark);
        if is_keyframe {
            (message.grey, message.features) =
                (picture.pyramid.pixels().into(), Some(features_of(&picture, None)));
        }
        message
    }
}
