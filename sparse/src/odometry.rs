//! Follows the camera from frame to frame, once there is a map.

use smalti_sdk::geometry::{Point, Pose, Twist, Vector, median, se3};
use smalti_sdk::messages::Stamp;
use smalti_vision::{Correspondence, Match, MatchOptions, PnpOptions, match_exhaustively};

use crate::depth::Depths;
use crate::map::Map;
use crate::picture::Picture;
use crate::pose_fit::PoseFit;
use crate::search::MovingCamera;

/// A frame needs no new keyframe if it shares this part of its landmarks with an existing one.
const LEAST_SHARED: f64 = 0.5;
/// The motion is extrapolated at constant velocity for at most this many ticks without a pose.
const EXTRAPOLATION_TICKS: u64 = 5;
/// As a last resort, the guess is rotated by this many pixels each way. Coarse patches still align under blur that
/// defeats descriptors.
const TURN_PX: f64 = 18.0;
/// And it is moved ahead by so many times this share of the background's depth.
const STRIDES: [f64; 8] = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, -1.0, -2.0];
const STRIDE_SHARE: f64 = 0.02;
/// What a corner's guessed depth adds to its error.
const DEPTH_SIGMA_PX: f64 = 1.0;
/// A corner this near a landmark is at its depth.
const SAME_SURFACE_PX: f64 = 8.0;
/// Pictures closer in time than this are one, paired with two depth images.
const MIN_INTERVAL_S: f64 = 1e-3;

/// A map, and the camera in it.
pub struct Odometry {
    pub map: Map,
    /// Landmarks are followed in about this many cells of the image.
    pub cells: usize,
    /// The last frame that has a pose, and the keyframe nearest to it.
    pub stamp: Stamp,
    pub pose: Pose,
    pub nearest: usize,
    /// In the camera's frame, for each second.
    pub velocity: Twist,
}

impl Odometry {
    /// Starts at a map's latest keyframe, at rest.
    pub fn new(map: Map, cells: usize) -> Self {
        let nearest = map.keyframes.len() - 1;
        let (stamp, pose) = (map.keyframes[nearest].picture.stamp, map.keyframes[nearest].pose);
        Self { map, cells, stamp, pose, nearest, velocity: Twist::zeros() }
    }

    /// Tries ever costlier guesses: the motion so far, the nearest keyframe's corners, small turns, and steps ahead.
    pub fn find(&self, picture: &Picture) -> Option<PoseFit> {
        let is_recent = self.is_recent(picture);
        let elapsed_s = if is_recent { picture.stamp.time - self.stamp.time } else { 0.0 };
        let expected = self.pose * se3::exp(&(self.velocity * elapsed_s));
        let turned = |eighth: u8| {
            let (sin, cos) = (f64::from(eighth) * std::f64::consts::FRAC_PI_4).sin_cos();
            let turn = Vector::new(sin, cos, 0.0) * TURN_PX / self.map.camera.fx;
            self.find_from(picture, expected * Pose::rotation(turn))
        };
        (self.find_from(picture, expected))
            .or_else(|| self.find_near(picture, self.nearest))
            .or_else(|| (0..8).filter(|_| is_recent).find_map(turned))
            .or_else(|| (is_recent && self.map.is_of_rig()).then(|| self.find_ahead(picture)).flatten())
    }

    /// Relocalises a picture against one keyframe, without a guess of its pose. Every corner of the keyframe is used,
    /// at the depth of the landmarks around it.
    pub fn find_near(&self, picture: &Picture, keyframe: usize) -> Option<PoseFit> {
        let measured = self
            .map
            .image_points(keyframe)
            .filter(|(_, image_point)| image_point.plane.is_some() && self.map.is_of_rig());
        let measured =
            Vec::from_iter(measured.map(|(landmark, image_point)| (image_point.pixel, landmark.point)));
        let (surface, keyframe) = (self.map.surface(keyframe), &self.map.keyframes[keyframe]);
        let (known, seen) = (keyframe.picture.features(), picture.features());
        let pair = |Match { query, feature, .. }| {
            let pixel = picture.optics.ideal(known[query].pixel)?;
            // Outdoors, the neighbours are seldom on one plane.
            let beside = measured.iter().find(|(other, _)| (other - pixel).norm() < SAME_SURFACE_PX);
            let at_its_depth = |(_, point): &(_, Point)| {
                self.map.camera.unproject(pixel, keyframe.pose.inverse_transform_point(point).z)
            };
            let point_in_world =
                keyframe.pose * beside.map(at_its_depth).or_else(|| Some(surface.at(pixel)?.point))?;
            let sigma_px = seen[feature].scale.hypot(DEPTH_SIGMA_PX);
            let image_point = picture.image_point(seen[feature].pixel, Default::default(), sigma_px)?;
            Some(Correspondence { point_in_world, measurement: image_point.measurement() })
        };
        let matches = match_exhaustively(known, seen, &MatchOptions::default());
        let pairs = Vec::from_iter(matches.into_iter().filter_map(pair));
        self.find_from(picture, self.map.locate(&pairs, &PnpOptions::default())?.world_from_camera)
    }

    /// Moves on to a picture that was found. It says whether that needs a keyframe, since none is near enough.
    pub fn advance(&mut self, picture: &Picture, fit: &PoseFit) -> bool {
        (self.velocity, self.stamp, self.pose) =
            (self.velocity_to(picture, &fit.pose), picture.stamp, fit.pose);
        for found in &fit.found {
            let landmark = &mut self.map.landmarks[found.landmark];
            (landmark.hint, landmark.misses) = (Some(found.point), 0);
            if found.is_beyond {
                landmark.move_beyond(found.point);
            }
        }
        for &missed in &fit.missed {
            self.map.landmarks[missed].misses = self.map.landmarks[missed].misses.saturating_add(1);
        }
        self.serving_keyframe(fit).map(|keyframe| self.nearest = keyframe).is_none()
    }

    /// Makes a keyframe of the last picture, starts landmarks in it, and keeps no more than `most` keyframes.
    pub fn add_keyframe(
        &mut self,
        picture: &Picture,
        fit: &PoseFit,
        depth: Option<&dyn Depths>,
        most: usize,
    ) {
        let keyframe = self.map.add_keyframe(picture, fit, depth);
        self.map.add_landmarks(keyframe, self.velocity, self.cells, depth);
        self.map.thin(most);
        self.rest_on_latest();
    }

    /// Takes the pose of the latest keyframe, after that has moved.
    pub fn rest_on_latest(&mut self) {
        self.nearest = self.map.keyframes.len() - 1;
        self.pose = self.map.keyframes[self.nearest].pose;
    }

    /// A vehicle may be at full speed from the first frame on, behind another that has most of the corners.
    fn find_ahead(&self, picture: &Picture) -> Option<PoseFit> {
        let depths = self
            .map
            .image_points(self.nearest)
            .filter_map(|(_, image_point)| Some(image_point.plane?.inverse_depth.recip()));
        let depths = Vec::from_iter(depths);
        let usual_m = median(depths.iter().copied())?;
        let stride_m = STRIDE_SHARE * median(depths.into_iter().filter(|&it| it >= usual_m))?;
        STRIDES.into_iter().find_map(|strides| {
            self.find_from(picture, self.pose * Pose::translation(0.0, 0.0, strides * stride_m))
        })
    }

    fn find_from(&self, picture: &Picture, guess: Pose) -> Option<PoseFit> {
        let moving = |pose: &Pose| MovingCamera::new(picture, pose, self.velocity_to(picture, pose));
        let (pose, error_px) = moving(&guess).rough(&self.map)?;
        moving(&pose).exact(&self.map, self.cells, error_px)
    }

    fn is_recent(&self, picture: &Picture) -> bool {
        picture.stamp.tick.abs_diff(self.stamp.tick) <= EXTRAPOLATION_TICKS
    }

    fn velocity_to(&self, picture: &Picture, pose: &Pose) -> Twist {
        match self.is_recent(picture) {
            true => velocity(&(self.stamp, self.pose), &(picture.stamp, *pose)).unwrap_or(self.velocity),
            false => Twist::zeros(),
        }
    }

    /// The nearest keyframe that is within a step, and sees enough of the same landmarks.
    fn serving_keyframe(&self, fit: &PoseFit) -> Option<usize> {
        let mut shared = vec![0_u32; self.map.keyframes.len()];
        for sighting in fit.found.iter().flat_map(|found| &self.map.landmarks[found.landmark].sightings) {
            shared[sighting.keyframe] += 1;
        }
        let keyframes = self.map.keyframes.iter().zip(shared).enumerate();
        let alike = keyframes
            .filter(|(_, (keyframe, shared))| f64::from(*shared) > LEAST_SHARED * keyframe.found as f64);
        let steps = alike.map(|(index, (keyframe, _))| (keyframe.steps_to(&fit.pose), index));
        steps.filter(|(steps, _)| *steps < 1.0).min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, index)| index)
    }
}

/// There is none between frames of one time.
pub fn velocity(from: &(Stamp, Pose), to: &(Stamp, Pose)) -> Option<Twist> {
    let seconds = to.0.time - from.0.time;
    (seconds.abs() >= MIN_INTERVAL_S).then(|| se3::log(&from.1.inv_mul(&to.1)) / seconds)
}
