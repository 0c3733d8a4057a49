//! Visual odometry on the landmarks of the last few keyframes.

use smalti_sdk::Array;
use smalti_sdk::geometry::{Pose, Twist, se3};
use smalti_sdk::messages::{Frame, Seed, Stamp};
use smalti_vision::{GreyImage, Pixel, Pyramid, brightness};

use super::Params;
use crate::keyframe::{Keyframe, Sighting};
use crate::search::{Landmark, Picture, is_within};
use crate::surface::DepthImage;

/// Fewer landmarks than this give no pose worth having.
const MIN_LANDMARKS: usize = 15;
/// A keyframe is due when a smaller share of the landmarks is still in view.
const MIN_IN_VIEW: f64 = 0.6;
/// Images closer in time than this are one image, paired with two depth images.
const MIN_INTERVAL_S: f64 = 1e-3;
/// New landmarks keep this share of the distance from the others that an even spread would give.
const SPACING: f64 = 0.5;

pub struct Odometry {
    params: Params,
    landmarks: Vec<Landmark>,
    next_landmark: u64,
    /// The tick at which the present frame of reference began.
    origin: u64,
    last: Motion,
    origin_from_keyframe: Pose,
}

/// What one frame gave.
pub struct Step {
    pub seed: Seed,
    pub keyframe: Option<Keyframe>,
    /// Whether the landmarks before it were not found.
    pub is_restart: bool,
}

/// The camera at the moment of a colour image.
#[derive(Clone, Copy, Default)]
struct Motion {
    time: f64,
    origin_from_camera: Pose,
    /// In the camera's axes, per second.
    velocity: Twist,
}

impl Motion {
    fn pose_after(&self, seconds: f64) -> Pose {
        self.origin_from_camera * se3::exp(&(self.velocity * seconds))
    }

    fn followed_by(&self, stamp: Stamp, origin_from_camera: Pose) -> Self {
        let step = se3::log(&self.origin_from_camera.inv_mul(&origin_from_camera));
        let interval = stamp.seconds_since(self.time);
        Self {
            time: stamp.time,
            origin_from_camera,
            velocity: if interval > MIN_INTERVAL_S { step / interval } else { self.velocity },
        }
    }
}

impl Odometry {
    pub fn new(params: Params) -> Self {
        let (last, origin_from_keyframe) = Default::default();
        Self { params, landmarks: Vec::new(), next_landmark: 0, origin: 0, last, origin_from_keyframe }
    }

    /// Takes in a frame. One that lacks colour, or shows too few corners, gives nothing.
    pub fn follow(&mut self, frame: &Frame) -> Option<Step> {
        let grey: Vec<u8> = frame.colour.as_ref()?.iter().map(brightness).collect();
        let image = GreyImage::new(frame.camera.width, frame.camera.height, grey)?;
        let picture = Picture::new(frame.camera, Pyramid::new(image));
        let stamp = Stamp { time: frame.stamp.time + frame.colour_delay_s, ..frame.stamp };
        let expected = self.last.pose_after(stamp.seconds_since(self.last.time));
        let (keyframe, is_restart) = match picture.locate(&self.landmarks, &expected) {
            Some(located) => {
                self.last = self.last.followed_by(stamp, located.world_from_camera);
                let is_due = located.in_view < MIN_IN_VIEW || self.has_moved_on();
                (is_due.then(|| self.take_keyframe(frame, &picture, true)).flatten(), false)
            }
            None => {
                let had_landmarks = !self.landmarks.is_empty();
                let keyframe = self.take_keyframe(frame, &picture, false)?;
                (Some(keyframe), had_landmarks)
            }
        };
        let origin = format!("features from tick {}", self.origin);
        Some(Step {
            seed: Seed::guess(frame.stamp, origin, &self.last.pose_after(-frame.colour_delay_s)),
            keyframe,
            is_restart,
        })
    }

    fn has_moved_on(&self) -> bool {
        let step = self.origin_from_keyframe.inv_mul(&self.last.origin_from_camera);
        !is_within(&step, self.params.keyframe_distance_m, self.params.keyframe_turn_deg.to_radians())
    }

    /// Replaces the landmarks by those found here and by new ones. If the picture was not located, they
    /// are all new and so is the origin. A view with too few leaves everything as it was.
    fn take_keyframe(&mut self, frame: &Frame, picture: &Picture, is_located: bool) -> Option<Keyframe> {
        let time = frame.stamp.time + frame.colour_delay_s;
        let motion = if is_located {
            self.last
        } else {
            Motion { time, origin_from_camera: Pose::identity(), ..self.last }
        };
        let (camera, pose) = (&frame.camera, motion.origin_from_camera);
        let depth_from_colour = motion.pose_after(-frame.colour_delay_s).inv_mul(&pose);
        let depth = DepthImage { camera, metres: frame.depth.as_ref()?, depth_from_colour };

        let found = if is_located { picture.sight(&self.landmarks, &pose) } else { Vec::new() };
        let mut sightings: Vec<Sighting> =
            found.iter().map(|(_, seen)| Sighting { surface: depth.surface(seen.pixel), ..*seen }).collect();
        self.add_corners(picture, &depth, &mut sightings);
        if sightings.len() < MIN_LANDMARKS {
            return None;
        }

        let (old, new) = sightings.split_at(found.len());
        let kept = found.iter().zip(old).map(|((index, _), seen)| {
            let landmark = self.landmarks[*index].clone();
            // The latest depth suits the next frames best, whatever the odometry's drift.
            let point_in_world =
                seen.point_in_camera(camera).map_or(landmark.point_in_world, |point| pose * point);
            Landmark { point_in_world, ..landmark }
        });
        self.landmarks =
            kept.chain(new.iter().filter_map(|seen| Landmark::new(*seen, picture, pose))).collect();
        (self.last, self.origin_from_keyframe) = (motion, pose);
        if !is_located {
            self.origin = frame.stamp.tick;
        }
        let grey: Array<u8> = frame.colour.as_ref()?.iter().map(brightness).collect();
        Some(Keyframe {
            stamp: frame.stamp,
            camera: *camera,
            colour_delay_s: frame.colour_delay_s,
            grey,
            sightings,
        })
    }

    /// Adds corners that lie on a surface, in the gaps between `sightings`.
    fn add_corners(&mut self, picture: &Picture, depth: &DepthImage, sightings: &mut Vec<Sighting>) {
        let spacing_px = SPACING * (picture.camera.pixels() as f64 / self.params.landmarks as f64).sqrt();
        // The coarsest corners come first in the list, and survive blur best.
        for feature in picture.features() {
            let is_near = |pixel: Pixel| (pixel - feature.pixel).norm_squared() < spacing_px * spacing_px;
            if sightings.len() < self.params.landmarks
                && !sightings.iter().any(|seen| is_near(seen.pixel))
                && let surface @ Some(_) = depth.surface(feature.pixel)
            {
                let (landmark, descriptor) = (self.next_landmark, feature.descriptor.0);
                sightings.push(Sighting { landmark, pixel: feature.pixel, scale: 1.0, descriptor, surface });
                self.next_landmark += 1;
            }
        }
    }
}
