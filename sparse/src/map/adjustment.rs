//! Bundle adjustment of the latest keyframes, or of all.

use smalti_sdk::geometry::least_squares::Options;
use smalti_sdk::geometry::{Point, median};
use smalti_vision::{Bundle, Depth, Measurement, Observation};

use super::landmark::GUESSED;
use super::{MAX_MISFIT, Map};
use crate::depth::depth_of;

/// A solution that the map has not taken yet.
pub struct Adjusted {
    bundle: Bundle,
    /// The map's index of each of the bundle's landmarks.
    landmarks: Vec<usize>,
}

/// A weak prior at a landmark's present depth. It fixes what the views leave open: the map's scale, and the distance
/// of a point that has shown no parallax. It is renewed at each adjustment, so it leaves no lasting bias.
pub fn present_depth(point_in_camera: &Point) -> Option<Depth> {
    Some(Depth { depth_m: point_in_camera.z, sigma_m: GUESSED * point_in_camera.z })
}

impl Map {
    /// Refines the keyframes from `first_free` on, and all that they see. The oldest always stays.
    pub fn adjusted(&self, first_free: usize, options: &Options) -> Option<Adjusted> {
        let (mut bundle, mut landmarks) = (Bundle::new(self.camera), Vec::new());
        bundle.graph.poses = self.keyframes.iter().map(|keyframe| keyframe.pose).collect();
        bundle.graph.fixed = (0..first_free.max(1)).collect();
        for (index, landmark) in self.landmarks.iter().enumerate() {
            if landmark.sightings.iter().any(|sighting| sighting.keyframe >= first_free) {
                let first = bundle.observations.len();
                bundle.observations.extend(landmark.sightings.iter().map(|sighting| Observation {
                    pose: sighting.keyframe,
                    landmark: landmarks.len(),
                    measurement: Measurement {
                        depth: sighting.image_point.plane.as_ref().map(depth_of),
                        ..sighting.image_point.measurement()
                    },
                }));
                let in_host = landmark.host(&self.keyframes).pose.inverse_transform_point(&landmark.point);
                let depth = &mut bundle.observations[first].measurement.depth;
                *depth = depth.or(present_depth(&in_host));
                bundle.landmarks.push(landmark.point);
                landmarks.push(index);
            }
        }
        bundle.adjust(options).ok()?;
        Some(Adjusted { bundle, landmarks })
    }

    /// Takes a solution, and drops the sightings that disagree with it.
    pub fn accept(&mut self, Adjusted { bundle, landmarks }: Adjusted) {
        for (keyframe, pose) in self.keyframes.iter_mut().zip(&bundle.graph.poses) {
            keyframe.pose = *pose;
        }
        let mut misfits = bundle.misfits().into_iter().flatten();
        for (&index, point) in landmarks.iter().zip(&bundle.landmarks) {
            let landmark = &mut self.landmarks[index];
            (landmark.point, landmark.hint) = (*point, None);
            landmark.sightings.retain(|_| misfits.next().is_some_and(|misfit| misfit.pixel <= MAX_MISFIT));
            if !landmark.sightings.is_empty() {
                landmark.reassess(&self.keyframes);
            }
        }
        self.landmarks.retain(|landmark| !landmark.sightings.is_empty());
    }
}

impl Adjusted {
    /// The farthest that a keyframe would move, as a share of the depth that it sees.
    pub fn largest_move(&self, map: &Map) -> f64 {
        let pairs = map.keyframes.iter().zip(&self.bundle.graph.poses);
        pairs
            .map(|(old, new)| old.pose.inv_mul(new).translation.vector.norm() / old.depth_m)
            .fold(0.0, f64::max)
    }

    /// The factor by which the depth of a typical sighting would grow.
    pub fn growth(&self, map: &Map) -> f64 {
        let ratio = |seen: &Observation| {
            let new = self.bundle.graph.poses[seen.pose]
                .inverse_transform_point(&self.bundle.landmarks[seen.landmark]);
            let old = map.landmarks[self.landmarks[seen.landmark]].point;
            new.z / map.keyframes[seen.pose].pose.inverse_transform_point(&old).z
        };
        median(self.bundle.observations.iter().map(ratio)).filter(|ratio| *ratio > 0.0).unwrap_or(1.0)
    }
}
