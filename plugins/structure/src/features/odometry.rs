//! Visual odometry that starts from one frame's depth, and starts afresh when it is lost.

use smalti_sdk::geometry::nalgebra::Matrix6;
use smalti_sdk::geometry::{Pose, Twist, se3};
use smalti_sdk::messages::{Edge, EdgeKind, Frame, Keyframe, Mask, Seed, Sighting, Stamp};
use smalti_sparse::Odometry;
use smalti_sparse::depth::DepthImage;
use smalti_sparse::map::{Landmark, Map};
use smalti_sparse::picture::{Picture, Spot};
use smalti_sparse::places::features_of;
use smalti_sparse::search::Fix;
use smalti_stores::scale_of;

use super::Params;
use crate::verifier::is_within;

/// Fewer landmarks than this give no pose worth having.
const MIN_LANDMARKS: usize = 15;
/// A cell of the image holds up to two landmarks, and about this many on average.
const LANDMARKS_IN_CELL: f64 = 1.25;
/// The keyframes that odometry tracks against. Older places are for the back end to find, which can judge a match.
const MAX_KEYFRAMES: usize = 24;
/// The default of `keyframe_distance_m`, in a room.
const KEYFRAME_DISTANCE_M: f64 = 0.2;
/// Landmarks share errors, so a pose's covariance is this many times what they give.
const SHARED_ERRORS: f64 = 8.0;
/// Errors beyond this come of blur and soft shadows, which mislead all landmarks alike.
const SHARP_PX: f64 = 0.7;
/// Colour and depth are not taken at quite the same moment, so a step errs by this share of itself.
const TIMING_SHARE: f64 = 0.05;

pub struct FrontEnd {
    params: Params,
    /// The map that last found a frame, and a newer one that has yet to.
    proven: Option<Stretch>,
    fresh: Option<Stretch>,
    next_landmark: u64,
    /// The time of the last colour image: on the recording's clock, and in seconds since the first.
    clock: Option<(f64, f64)>,
}

/// Odometry in one frame of reference.
struct Stretch {
    odometry: Odometry,
    first_tick: u64,
    /// The pose at the moment of the last depth image, and that of the last keyframe that was sent.
    pose: Pose,
    keyframe_pose: Pose,
}

/// What one frame gave.
pub struct Step {
    pub seed: Seed,
    /// The motion since the last frame that was found. There is none at a fresh start.
    pub edge: Option<Edge>,
    pub keyframe: Option<Keyframe>,
    /// Whether the landmarks before it were not found.
    pub is_restart: bool,
}

impl FrontEnd {
    pub fn new(params: Params) -> Self {
        Self { params, proven: None, fresh: None, next_landmark: 0, clock: None }
    }

    /// Takes in a frame. One that lacks colour, or shows too few corners, gives nothing.
    pub fn follow(&mut self, frame: &Frame, mask: Option<&[u8]>) -> Option<Step> {
        let picture = self.picture(frame, mask)?;
        let find = |stretch: &Option<Stretch>| {
            stretch.as_ref().filter(|it| it.odometry.map.camera == frame.camera)?.odometry.find(&picture)
        };
        let Some(fix) =
            find(&self.proven).or_else(|| find(&self.fresh).inspect(|_| self.proven = self.fresh.take()))
        else {
            return self.restart(frame, &picture);
        };
        self.fresh = None;
        let stretch = self.proven.as_mut()?;
        let odometry = &mut stretch.odometry;
        let (reference, needs_keyframe) = (odometry.stamp.tick, odometry.advance(&picture, &fix));
        let edge =
            edge([reference, frame.stamp.tick], stretch.pose.inv_mul(&at_depth(odometry, frame)), &fix);
        let (depth, moved) =
            (depth_image(frame, odometry.velocity), stretch.keyframe_pose.inv_mul(&fix.pose));
        let scale = scale_of(odometry.map.keyframes[odometry.nearest].depth_m);
        let distance_m = self.params.keyframe_distance_m.unwrap_or(KEYFRAME_DISTANCE_M * scale);
        let has_moved_on = !is_within(&moved, distance_m, self.params.keyframe_turn_deg.to_radians());
        let keyframe = if needs_keyframe {
            odometry.map.next_id = self.next_landmark;
            odometry.add_keyframe(&picture, &fix, depth.as_ref(), MAX_KEYFRAMES);
            self.next_landmark = odometry.map.next_id;
            Some(latest_keyframe(odometry, frame, &picture))
        } else {
            let spots = fix.found.iter().map(|found| {
                let landmark = &odometry.map.landmarks[found.landmark];
                let plane = depth
                    .as_ref()
                    .filter(|_| !landmark.is_beyond)
                    .and_then(|it| it.plane(found.spot.in_image()));
                (landmark, Spot { plane, ..found.spot })
            });
            has_moved_on.then(|| keyframe(frame, odometry.velocity, spots))
        };
        if keyframe.is_some() {
            stretch.keyframe_pose = odometry.pose;
        }
        stretch.pose = at_depth(odometry, frame);
        Some(Step { seed: stretch.seed(frame), edge, keyframe, is_restart: false })
    }

    /// The colour image, with its time in seconds whatever the recording's clock.
    fn picture(&mut self, frame: &Frame, mask: Option<&[u8]>) -> Option<Picture> {
        let mut picture = Picture::new(frame)?;
        let stamp = Stamp { time: frame.stamp.time + frame.colour_delay_s, ..frame.stamp };
        let seconds = self.clock.map_or(0.0, |(time, seconds)| seconds + stamp.seconds_since(time));
        (self.clock, picture.stamp) = (Some((stamp.time, seconds)), Stamp::new(stamp.tick, seconds));
        mask.inspect(|flags| picture.avoid(flags, Mask::UNTRUSTED | Mask::COLOURLESS));
        Some(picture)
    }

    /// Makes a new map of a frame's corners. A view with too few that have a depth leaves everything as it was.
    fn restart(&mut self, frame: &Frame, picture: &Picture) -> Option<Step> {
        let is_restart = self.proven.is_some() || self.fresh.is_some();
        let velocity = self.proven.as_ref().filter(|it| it.odometry.stamp.tick + 1 == frame.stamp.tick);
        let velocity = velocity.map_or(Twist::zeros(), |it| it.odometry.velocity);
        let cells = (self.params.landmarks as f64 / LANDMARKS_IN_CELL) as usize;
        let mut map = Map::new(vec![(picture.clone(), Pose::identity())], Vec::new());
        map.next_id = self.next_landmark;
        map.sow(0, velocity, cells, Some(&depth_image(frame, velocity)?));
        if map.keyframes[0].found < MIN_LANDMARKS {
            return None;
        }
        self.next_landmark = map.next_id;
        let odometry = Odometry { velocity, ..Odometry::new(map, cells) };
        let (pose, keyframe) = (at_depth(&odometry, frame), Some(latest_keyframe(&odometry, frame, picture)));
        let stretch = self.fresh.insert(Stretch {
            odometry,
            first_tick: frame.stamp.tick,
            pose,
            keyframe_pose: Pose::identity(),
        });
        Some(Step { seed: stretch.seed(frame), edge: None, keyframe, is_restart })
    }
}

impl Stretch {
    fn seed(&self, frame: &Frame) -> Seed {
        Seed::guess(frame.stamp, format!("features from tick {}", self.first_tick), &self.pose)
    }
}

fn depth_image(frame: &Frame, velocity: Twist) -> Option<DepthImage<'_>> {
    Some(DepthImage::new(&frame.camera, frame.depth.as_ref()?, velocity * frame.colour_delay_s))
}

/// The pose at the moment of a frame's depth image.
fn at_depth(odometry: &Odometry, frame: &Frame) -> Pose {
    odometry.pose * se3::exp(&(odometry.velocity * -frame.colour_delay_s))
}

fn edge(ticks: [u64; 2], motion: Pose, fix: &Fix) -> Option<Edge> {
    let [shift, turn] =
        [motion.translation.vector.norm(), motion.rotation.angle()].map(|it| (TIMING_SHARE * it).powi(2));
    let timing = Matrix6::from_diagonal(&Twist::new(shift, shift, shift, turn, turn, turn));
    let covariance =
        fix.information.cholesky()?.inverse() * SHARED_ERRORS * (fix.noise_px / SHARP_PX).max(1.0).powi(2)
            + timing;
    Some(Edge::new(EdgeKind::Odometry, "features", ticks, motion, covariance.cholesky()?.inverse()))
}

/// The message for the map's latest keyframe, whose corners have been found already.
fn latest_keyframe(odometry: &Odometry, frame: &Frame, picture: &Picture) -> Keyframe {
    let mut keyframe = keyframe(frame, odometry.velocity, odometry.map.spots(odometry.nearest));
    keyframe.features = Some(smalti_sdk::messages::Features {
        stamp: frame.stamp,
        ..features_of(picture, depth_image(frame, odometry.velocity).as_ref())
    });
    keyframe
}

fn keyframe<'a>(
    frame: &Frame,
    velocity: Twist,
    spots: impl Iterator<Item = (&'a Landmark, Spot)>,
) -> Keyframe {
    let sighting = |(landmark, spot): (&Landmark, Spot)| Sighting {
        landmark: landmark.id,
        pixel: spot.in_image(),
        sigma_px: spot.sigma_px,
        surface: spot.plane,
    };
    let mut keyframe = Keyframe::of(frame);
    (keyframe.velocity, keyframe.sightings) = (velocity, spots.map(sighting).collect());
    keyframe
}
