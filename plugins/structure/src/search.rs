//! Looks for known landmarks in an image: first the camera's pose, then each landmark to a fraction of a pixel.

use std::cell::OnceCell;
use std::ops::RangeInclusive;
use std::sync::Arc;

use smalti_sdk::geometry::{Camera, Point, Pose, Vector};
use smalti_vision::{
    Correspondence, Descriptor, DetectOptions, Feature, MatchOptions, Measurement, Patch, Pixel, PnpOptions,
    Pyramid, detect, locate, match_exhaustively, patch_warp, refine_location,
};

use crate::keyframe::Sighting;

/// The most patches that are aligned to find a pose.
const POSE_PATCHES: usize = 120;
/// The pixel sizes at which they are: coarse, to reach far from a poor guess.
const POSE_SCALES: RangeInclusive<f64> = 2.0..=4.0;
/// Once the pose is known, alignment starts at this pixel size.
const SIGHTING_SCALE: f64 = 2.0;
/// A guess was poor if a smaller share of the patches in view agree on a pose.
const MIN_AGREEING: f64 = 0.3;
/// How far the guess is turned for another try: as far as two patches reach.
const RETRY_SHIFT_PX: f64 = 16.0;
const RETRY_DIRECTIONS: [(i8, i8); 8] =
    [(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1), (1, -1), (-1, 1)];
/// A patch that grows or shrinks more than this no longer shows the same detail.
const MAX_ZOOM: f64 = 1.8;
/// The error of an aligned patch against a landmark placed by one depth reading, in pixels of its level.
const PATCH_SIGMA: f64 = 0.75;

/// A point of the scene, and how it looked from one camera.
#[derive(Clone)]
pub struct Landmark {
    pub point_in_world: Point,
    /// The sighting that its patch is cut around.
    pub template: Sighting,
    pub image: Arc<Pyramid>,
    /// The camera of that image.
    pub world_from_camera: Pose,
}

/// An image to search.
pub struct Picture {
    pub camera: Camera,
    pub pyramid: Arc<Pyramid>,
    features: OnceCell<Vec<Feature>>,
}

/// Where a picture was taken.
pub struct Located {
    pub world_from_camera: Pose,
    /// The share of the landmarks that are in view.
    pub in_view: f64,
}

impl Landmark {
    /// The landmark of a sighting that has a depth.
    pub fn new(template: Sighting, picture: &Picture, world_from_camera: Pose) -> Option<Self> {
        let point_in_world = world_from_camera * template.point_in_camera(&picture.camera)?;
        Some(Self { point_in_world, template, image: picture.pyramid.clone(), world_from_camera })
    }

    /// Its patch and its pixel, if a camera at this pose should be able to recognise it.
    fn expected(&self, camera: &Camera, camera_from_world: &Pose) -> Option<(Patch<'_>, Pixel)> {
        let (point, pixel, surface) =
            (camera_from_world * self.point_in_world, self.template.pixel, self.template.surface?);
        camera.index_of(&point)?;
        let depth_m = |at: Pixel| surface.depth_beside_m(at - pixel);
        let warp = patch_warp(camera, pixel, depth_m, &(camera_from_world * self.world_from_camera));
        let is_alike = (MAX_ZOOM.powi(-2)..MAX_ZOOM.powi(2)).contains(&warp.determinant());
        is_alike.then(|| (Patch { pyramid: &self.image, pixel, warp }, camera.project(&point)))
    }

    fn seen_at(&self, pixel: Pixel, sigma_px: f64) -> Correspondence {
        Correspondence { point_in_world: self.point_in_world, measurement: Measurement::at(pixel, sigma_px) }
    }
}

impl Picture {
    pub fn new(camera: Camera, pyramid: Pyramid) -> Self {
        Self { camera, pyramid: Arc::new(pyramid), features: OnceCell::new() }
    }

    /// Its corners. They cost more than all the rest, so they are found only when asked for.
    pub fn features(&self) -> &[Feature] {
        self.features.get_or_init(|| detect(&self.pyramid, &DetectOptions::default()))
    }

    /// Finds the camera: by patches around a `guess` of its pose, failing that by descriptors, and when
    /// blur defeats those, by patches around guesses on every side.
    pub fn locate(&self, landmarks: &[Landmark], guess: &Pose) -> Option<Located> {
        let turned = |(down, right): (i8, i8)| {
            let turn = Vector::new(down.into(), right.into(), 0.0) * RETRY_SHIFT_PX / self.camera.fx;
            self.locate_by_patches(landmarks, &(guess * Pose::rotation(turn)))
        };
        (self.locate_by_patches(landmarks, guess))
            .or_else(|| self.locate_by_descriptors(landmarks))
            .or_else(|| RETRY_DIRECTIONS.into_iter().find_map(turned))
    }

    /// Every landmark that is found where a camera at this pose should see it, with its index. They have
    /// no surface yet.
    pub fn sight(&self, landmarks: &[Landmark], world_from_camera: &Pose) -> Vec<(usize, Sighting)> {
        let find = |(index, patch, guess): (usize, Patch, Pixel)| {
            let template = landmarks[index].template;
            let found = patch.find(&self.pyramid, guess, 1.0..=SIGHTING_SCALE)?;
            Some((index, Sighting { pixel: found.pixel, scale: found.scale, surface: None, ..template }))
        };
        let found: Vec<_> =
            self.expected(landmarks, world_from_camera).0.into_iter().filter_map(find).collect();
        let sigma_px = PATCH_SIGMA * SIGHTING_SCALE;
        let pairs: Vec<_> =
            found.iter().map(|(index, seen)| landmarks[*index].seen_at(seen.pixel, sigma_px)).collect();
        let location = refine_location(&self.camera, &pairs, world_from_camera, &PnpOptions::default());
        location.into_iter().flat_map(|location| location.inliers).map(|inlier| found[inlier]).collect()
    }

    /// The landmarks that should be in view, and their share of all.
    fn expected<'a>(
        &self,
        landmarks: &'a [Landmark],
        world_from_camera: &Pose,
    ) -> (Vec<(usize, Patch<'a>, Pixel)>, f64) {
        let camera_from_world = world_from_camera.inverse();
        let expect = |(index, landmark): (usize, &'a Landmark)| {
            landmark.expected(&self.camera, &camera_from_world).map(|(patch, pixel)| (index, patch, pixel))
        };
        let expected: Vec<_> = landmarks.iter().enumerate().filter_map(expect).collect();
        let share = expected.len() as f64 / landmarks.len().max(1) as f64;
        (expected, share)
    }

    fn locate_by_patches(&self, landmarks: &[Landmark], guess: &Pose) -> Option<Located> {
        let (expected, in_view) = self.expected(landmarks, guess);
        let tried = expected.iter().step_by(expected.len().div_ceil(POSE_PATCHES).max(1));
        let find = |(index, patch, guess): &(usize, Patch, Pixel)| {
            let found = patch.find(&self.pyramid, *guess, POSE_SCALES)?;
            Some(landmarks[*index].seen_at(found.pixel, PATCH_SIGMA * found.scale))
        };
        let pairs: Vec<_> = tried.clone().filter_map(find).collect();
        let location = locate(&self.camera, &pairs, &PnpOptions::default())?;
        let is_sure = location.inliers.len() as f64 >= MIN_AGREEING * tried.len() as f64;
        is_sure.then_some(Located { world_from_camera: location.world_from_camera, in_view })
    }

    fn locate_by_descriptors(&self, landmarks: &[Landmark]) -> Option<Located> {
        let descriptors: Vec<_> =
            landmarks.iter().map(|landmark| Descriptor(landmark.template.descriptor)).collect();
        let matches = match_exhaustively(&descriptors, self.features(), &MatchOptions::default());
        let pairs = matches.iter().map(|pair| {
            let feature = &self.features()[pair.feature];
            landmarks[pair.query].seen_at(feature.pixel, feature.scale.max(SIGHTING_SCALE))
        });
        let world_from_camera =
            locate(&self.camera, &Vec::from_iter(pairs), &PnpOptions::default())?.world_from_camera;
        let rough = || Located { world_from_camera, in_view: self.expected(landmarks, &world_from_camera).1 };
        Some(self.locate_by_patches(landmarks, &world_from_camera).unwrap_or_else(rough))
    }
}

/// Whether a motion is shorter than both limits.
pub fn is_within(motion: &Pose, distance_m: f64, turn_rad: f64) -> bool {
    motion.translation.vector.norm() <= distance_m && motion.rotation.angle() <= turn_rad
}
