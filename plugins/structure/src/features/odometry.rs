//! Visual odometry that starts from one frame's depths, and starts afresh when it is lost.

use smalti_sdk::geometry::nalgebra::Matrix6;
use smalti_sdk::geometry::{Pose, Twist, se3};
use smalti_sdk::messages::{Edge, EdgeKind, Frame, Keyframe, Mask, Seed, Sighting, Stamp};
use smalti_sparse::Odometry;
use smalti_sparse::depth::Depths;
use smalti_sparse::map::{Landmark, Map};
use smalti_sparse::picture::{ImagePoint, Picture};
use smalti_sparse::places::features_of;
use smalti_sparse::pose_fit::PoseFit;
use smalti_stores::scale_of;

use super::Params;
use super::shot::Shot;
use crate::verifier::is_within;

/// Fewer landmarks than this give no pose worth having.
const MIN_LANDMARKS: usize = 15;
/// A cell of the image holds up to two landmarks, and about this many on average.
const LANDMARKS_IN_CELL: f64 = 1.25;
/// The keyframes that odometry tracks against. Older places are for the back end to find, which can judge a match.
const MAX_KEYFRAMES: usize = 24;
/// The default of `keyframe_distance_m`, in a room.
const KEYFRAME_DISTANCE_M: f64 = 0.2;
/// The landmarks' errors are correlated, so a pose's covariance is this many times the computed one.
const SHARED_ERRORS: f64 = 8.0;
/// Errors beyond this come of blur and soft shadows, which mislead all landmarks alike.
const SHARP_PX: f64 = 0.7;
/// Colour and depth are not taken at quite the same moment, so a step errs by this share of itself.
const TIMING_SHARE: f64 = 0.05;
/// A rig's view needs dense depth at once if it has moved by this share of its depth, or turned this far.
const NEW_VIEW_SHARE: f64 = 0.3;
const NEW_VIEW_RAD: f64 = 0.35;
/// So do this many frames at a start, so that even a short recording has a map.
const FIRST_DENSE: u64 = 3;

pub struct FrontEnd {
    params: Params,
    /// The map in which a frame was last tracked, and a newer one in which none has been yet.
    current: Option<LocalMap>,
    fresh: Option<LocalMap>,
    next_landmark: u64,
    /// The time of the last colour image: on the recording's clock, and in seconds since the first.
    clock: Option<(f64, f64)>,
}

/// Odometry in one frame of reference.
struct LocalMap {
    odometry: Odometry,
    first_tick: u64,
    /// The pose at the moment of the last depth image, and that of the last keyframe that was sent.
    pose: Pose,
    keyframe_pose: Pose,
    /// The last picture that needed dense depth: its time, and its pose.
    dense: (f64, Pose),
}

/// What one frame gave.
pub struct Step {
    pub seed: Seed,
    /// The motion since the last frame that was found. There is none at a fresh start.
    pub edge: Option<Edge>,
    pub keyframe: Option<Keyframe>,
    /// Whether the landmarks before it were not found.
    pub is_restart: bool,
    /// Whether it is of a stereo pair that needs no dense depth.
    pub is_sparse: bool,
}

impl FrontEnd {
    pub fn new(params: Params) -> Self {
        Self { params, current: None, fresh: None, next_landmark: 0, clock: None }
    }

    /// Takes in a frame. One that lacks colour, or shows too few corners, gives nothing.
    pub fn follow(&mut self, shot: &Shot, mask: Option<&[u8]>) -> Option<Step> {
        let (frame, picture) = (&shot.frame, self.picture(shot, mask)?);
        let find = |local: &Option<LocalMap>| {
            local.as_ref().filter(|it| it.odometry.map.camera == frame.camera)?.odometry.find(&picture)
        };
        let Some(fit) =
            find(&self.current).or_else(|| find(&self.fresh).inspect(|_| self.current = self.fresh.take()))
        else {
            return self.restart(shot, &picture);
        };
        self.fresh = None;
        let local = self.current.as_mut()?;
        let (reference, needs_keyframe) = (local.odometry.stamp.tick, local.odometry.advance(&picture, &fit));
        let is_dense = shot.pair.is_some() && local.is_dense_due(self.params.dense_every_s);
        let odometry = &mut local.odometry;
        let motion = local.pose.inv_mul(&at_depth(odometry, frame));
        let edge = edge([reference, frame.stamp.tick], motion, &fit, shot);
        let scale = scale_of(odometry.map.keyframes[odometry.nearest].depth_m);
        let distance_m = self.params.keyframe_distance_m.unwrap_or(KEYFRAME_DISTANCE_M * scale);
        let moved = local.keyframe_pose.inv_mul(&fit.pose);
        let has_moved_on = !is_within(&moved, distance_m, self.params.keyframe_turn_deg.to_radians());
        let keyframe = (needs_keyframe || has_moved_on || is_dense).then(|| {
            shot.with_depths(&picture, odometry.velocity, |depths| {
                if !needs_keyframe {
                    return keyframe(shot, odometry.velocity, measured(&odometry.map, &fit, depths));
                }
                odometry.map.next_id = self.next_landmark;
                odometry.add_keyframe(&picture, &fit, depths, MAX_KEYFRAMES);
                self.next_landmark = odometry.map.next_id;
                latest_keyframe(odometry, shot, &picture)
            })
        });
        if keyframe.is_some() {
            local.keyframe_pose = odometry.pose;
        }
        if is_dense {
            local.dense = (picture.stamp.time, odometry.pose);
        }
        local.pose = at_depth(odometry, frame);
        let is_sparse = shot.pair.is_some() && !is_dense;
        Some(Step { seed: local.seed(frame), edge, keyframe, is_restart: false, is_sparse })
    }

    /// The colour image, with its time in seconds whatever the recording's clock.
    fn picture(&mut self, shot: &Shot, mask: Option<&[u8]>) -> Option<Picture> {
        let (frame, mut picture) = (&shot.frame, shot.picture()?);
        let stamp = Stamp { time: frame.stamp.time + frame.colour_delay_s, ..frame.stamp };
        let seconds = self.clock.map_or(0.0, |(time, seconds)| seconds + stamp.seconds_since(time));
        (self.clock, picture.stamp) = (Some((stamp.time, seconds)), Stamp::new(stamp.tick, seconds));
        mask.inspect(|flags| picture.avoid(flags, Mask::UNTRUSTED | Mask::COLOURLESS));
        Some(picture)
    }

    /// Makes a new map of a frame's corners. A view with too few that have a depth leaves everything as it was.
    fn restart(&mut self, shot: &Shot, picture: &Picture) -> Option<Step> {
        let frame = &shot.frame;
        let is_restart = self.current.is_some() || self.fresh.is_some();
        let velocity = self.current.as_ref().filter(|it| it.odometry.stamp.tick + 1 == frame.stamp.tick);
        let velocity = velocity.map_or(Twist::zeros(), |it| it.odometry.velocity);
        let cells = (self.params.landmarks as f64 / LANDMARKS_IN_CELL) as usize;
        let mut map = Map::new(vec![(picture.clone(), Pose::identity())], Vec::new());
        map.next_id = self.next_landmark;
        shot.with_depths(picture, velocity, |depths| {
            depths.map(|it| map.add_landmarks(0, velocity, cells, Some(it)))
        })?;
        if map.keyframes[0].found < MIN_LANDMARKS {
            return None;
        }
        self.next_landmark = map.next_id;
        let odometry = Odometry { velocity, ..Odometry::new(map, cells) };
        let (pose, keyframe) = (at_depth(&odometry, frame), Some(latest_keyframe(&odometry, shot, picture)));
        let local = self.fresh.insert(LocalMap {
            odometry,
            first_tick: frame.stamp.tick,
            pose,
            keyframe_pose: Pose::identity(),
            dense: (picture.stamp.time, Pose::identity()),
        });
        Some(Step { seed: local.seed(frame), edge: None, keyframe, is_restart, is_sparse: false })
    }
}

impl LocalMap {
    /// Whether the last picture needs dense depth.
    fn is_dense_due(&self, every_s: f64) -> bool {
        let (Odometry { stamp, pose, map, nearest, .. }, (since_s, since)) = (&self.odometry, &self.dense);
        stamp.tick < self.first_tick + FIRST_DENSE
            || (stamp.time - since_s).abs() >= every_s
            || !is_within(
                &since.inv_mul(pose),
                NEW_VIEW_SHARE * map.keyframes[*nearest].depth_m,
                NEW_VIEW_RAD,
            )
    }

    fn seed(&self, frame: &Frame) -> Seed {
        Seed::guess(frame.stamp, format!("features from tick {}", self.first_tick), &self.pose)
    }
}

/// The landmarks that were found, each with its depth.
fn measured<'a>(
    map: &'a Map,
    fit: &PoseFit,
    depths: Option<&dyn Depths>,
) -> impl Iterator<Item = (&'a Landmark, ImagePoint)> {
    fit.found.iter().map(move |found| {
        let (landmark, expected) =
            (&map.landmarks[found.landmark], fit.pose.inverse_transform_point(&found.point).z.recip());
        let plane = depths
            .filter(|_| !landmark.is_beyond)
            .and_then(|it| it.plane(found.image_point.in_image(), Some(expected)));
        (landmark, ImagePoint { plane, ..found.image_point })
    })
}

/// The pose at the moment of a frame's depth image.
fn at_depth(odometry: &Odometry, frame: &Frame) -> Pose {
    odometry.pose * se3::exp(&(odometry.velocity * -frame.colour_delay_s))
}

fn edge(ticks: [u64; 2], motion: Pose, fit: &PoseFit, shot: &Shot) -> Option<Edge> {
    let timing_share = if shot.pair.is_some() { 0.0 } else { TIMING_SHARE };
    let [shift, turn] =
        [motion.translation.vector.norm(), motion.rotation.angle()].map(|it| (timing_share * it).powi(2));
    let timing = Matrix6::from_diagonal(&Twist::new(shift, shift, shift, turn, turn, turn));
    let covariance =
        fit.information.cholesky()?.inverse() * SHARED_ERRORS * (fit.noise_px / SHARP_PX).max(1.0).powi(2)
            + timing;
    Some(Edge::new(EdgeKind::Odometry, "features", ticks, motion, covariance.cholesky()?.inverse()))
}

/// The message for the map's latest keyframe, whose corners have been found already.
fn latest_keyframe(odometry: &Odometry, shot: &Shot, picture: &Picture) -> Keyframe {
    let mut keyframe = keyframe(shot, odometry.velocity, odometry.map.image_points(odometry.nearest));
    keyframe.features = shot.pair.is_none().then(|| smalti_sdk::messages::Features {
        stamp: shot.frame.stamp,
        ..features_of(picture, shot.depth_image(odometry.velocity).as_ref())
    });
    keyframe
}

fn keyframe<'a>(
    shot: &Shot,
    velocity: Twist,
    image_points: impl Iterator<Item = (&'a Landmark, ImagePoint)>,
) -> Keyframe {
    let sighting = |(landmark, image_point): (&Landmark, ImagePoint)| Sighting {
        landmark: landmark.id,
        pixel: image_point.in_image(),
        sigma_px: image_point.sigma_px,
        surface: image_point.plane,
    };
    let mut keyframe = shot.keyframe();
    (keyframe.velocity, keyframe.sightings) = (velocity, image_points.map(sighting).collect());
    keyframe
}
