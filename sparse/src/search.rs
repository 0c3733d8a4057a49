//! Finds the map's landmarks in a picture, and from them its pose.

use std::cmp::Reverse;
use std::ops::Range;

use smalti_sdk::geometry::nalgebra::{Matrix6, Vector2};
use smalti_sdk::geometry::{Point, Pose, Twist, median, se3};
use smalti_vision::{Correspondence, Patch, PatchMatch, Pixel, PnpOptions, refine_location};

use crate::background::BEHIND;
use crate::cells::{CLOSER, Cells};
use crate::map::{Landmark, MAX_MISFIT, Map};
use crate::picture::{ImagePoint, Picture};
use crate::pose_fit::{Found, PoseFit};

/// By how much a patch may shrink or grow. The pyramids make up for most of it.
const ZOOMS: Range<f64> = 0.4..3.0;
/// The cosine of the widest angle between a landmark's ray now and in its host.
const LEAST_ALIKE: f64 = 0.75;
/// The pixel size of the coarsest level. A patch is found from up to about two of a level's pixels away.
const COARSEST: f64 = 4.0;
/// The first search uses this many cells, or twice as many for a rig, stops at this pixel size, and takes its errors to be about this large.
const ROUGH_CELLS: usize = 100;
const ROUGH_SCALE: f64 = 2.0;
const ROUGH_SIGMA_PX: f64 = 1.0;
/// Where fewer landmarks than this are in view, the cells are made smaller, so that more of them are searched.
const SCARCE: usize = 120;
/// A pose is believed if this many landmarks agree, in this share of the cells that were searched. Half that will do
/// for a rig, since no mask keeps what moves out of its cells.
const LEAST_INLIERS: usize = 15;
const LEAST_AGREEING: f64 = 0.25;
/// Interpolation errs by about this much, however clean the images.
pub const LEAST_NOISE_PX: f64 = 0.03;
/// The median length of a normal error in two dimensions, in standard deviations.
pub const MEDIAN_MISFIT: f64 = 1.18;
/// A landmark that was never found is sought at up to this many places on each side, this far apart.
const EPIPOLAR_STEPS: f64 = 3.0;
const EPIPOLAR_STEP_PX: f64 = 10.0;
/// One frame changes an inverse depth by a factor within these.
const DEPTH_CHANGES: [f64; 2] = [0.2, 4.0];
/// A landmark that shows the parallax of this many times its measured depth is not on the surface that was measured.
const BEYOND: f64 = 1.4;
/// A pose of the still scene explains at least this share of the background.
const LEAST_EXPLAINED: f64 = 0.2;
/// A pose with larger errors than this may have lost the background to blur.
const SHARP_PX: f64 = 0.7;

/// A camera's pose and motion while a picture was taken.
pub struct MovingCamera<'a> {
    picture: &'a Picture,
    camera_from_world: Pose,
    /// In the camera's frame, for each second.
    velocity: Twist,
}

/// A landmark that should be in view.
struct Candidate {
    landmark: usize,
    /// Where in the image, and in ideal pixels, with `skew` included.
    pixel: Pixel,
    ideal: Pixel,
    skew: Vector2<f64>,
    /// The pixel size at which the picture shows as much of it as its host does, or else one.
    scale: f64,
}

/// How thoroughly to search.
struct SearchOptions {
    cells: usize,
    found_per_cell: u32,
    tries_per_cell: u32,
    /// How far off the pose may put a landmark.
    reach_px: f64,
    finest: f64,
}

#[derive(Default)]
struct Matches {
    found: Vec<Found>,
    missed: Vec<usize>,
    cells_searched: usize,
}

impl<'a> MovingCamera<'a> {
    pub fn new(picture: &'a Picture, pose: &Pose, velocity: Twist) -> Self {
        Self { picture, camera_from_world: pose.inverse(), velocity }
    }

    /// A pose that is right to about a pixel, and the error that it leaves, if this one is right to about ten.
    pub fn rough(&self, map: &Map) -> Option<(Pose, f64)> {
        let options = SearchOptions {
            cells: ROUGH_CELLS * (1 + usize::from(map.is_of_rig())),
            found_per_cell: 1,
            tries_per_cell: 2,
            reach_px: COARSEST,
            finest: ROUGH_SCALE,
        };
        let matches = self.search(map, &options);
        let mature = matches.mature(map).and_then(|mature| self.agreed(map, &mature));
        mature.or_else(|| self.agreed(map, &matches))
    }

    fn agreed(&self, map: &Map, matches: &Matches) -> Option<(Pose, f64)> {
        let pairs = self.correspondences(map, &matches.found, ROUGH_SIGMA_PX);
        let location = map.locate(&pairs, &matches.pnp_options(map))?;
        let error_px = Self::new(self.picture, &location.world_from_camera, self.velocity)
            .noise_px(map, &matches.found)?;
        let follows_foreground =
            error_px < SHARP_PX && self.is_of_foreground(map, matches, &location.inliers);
        (!follows_foreground).then_some((location.world_from_camera, error_px))
    }

    /// Whether a pose fits what is near and nothing of the background. It then follows something that moves.
    fn is_of_foreground(&self, map: &Map, matches: &Matches, inliers: &[usize]) -> bool {
        let depth_m = |landmark: usize| {
            let landmark = &map.landmarks[landmark];
            landmark.sightings[0].image_point.plane.map(|_| (self.camera_from_world * landmark.point).z)
        };
        let sought = matches.found.iter().map(|it| it.landmark).chain(matches.missed.iter().copied());
        let mut agreeing =
            Vec::from_iter(inliers.iter().filter_map(|&at| depth_m(matches.found[at].landmark)));
        agreeing.sort_by(f64::total_cmp);
        // A rig measures what is too far to tell one motion from another, so there the usual depth counts.
        let rank = if map.is_of_rig() { agreeing.len() / 2 } else { agreeing.len() * 9 / 10 };
        let Some(&near_m) = agreeing.get(rank) else { return false };
        let is_behind = |depth_m: &f64| *depth_m > BEHIND * near_m;
        let behind = sought.filter_map(depth_m).filter(is_behind).count();
        let explained = agreeing.iter().copied().filter(is_behind).count();
        behind >= LEAST_INLIERS.max(agreeing.len() / 2)
            && (explained as f64) < LEAST_EXPLAINED * behind as f64
    }

    /// The pose to a fraction of a pixel, from landmarks in about this many cells, if this one is right
    /// to about `error_px`.
    pub fn exact(mut self, map: &Map, cells: usize, error_px: f64) -> Option<PoseFit> {
        let options = SearchOptions {
            cells,
            found_per_cell: 2,
            tries_per_cell: 3,
            reach_px: 2.0 * error_px,
            finest: 1.0,
        };
        let mut matches = self.search(map, &options);
        let (mut noise_px, mut information) = (error_px, Matrix6::zeros());
        // The first round shows how large the errors are, by which the second weighs them.
        for _ in 0..2 {
            let pairs = self.correspondences(map, &matches.found, noise_px);
            let location = refine_location(
                &map.camera,
                &pairs,
                &self.camera_from_world.inverse(),
                &matches.pnp_options(map),
            )?;
            (self.camera_from_world, information) =
                (location.world_from_camera.inverse(), location.information);
            noise_px = self.noise_px(map, &matches.found)?;
        }
        matches.found.retain_mut(|found| {
            found.image_point = found.image_point.blurred(noise_px);
            let landmark = &map.landmarks[found.landmark];
            let fitted = |share: f64| {
                let (point, error_px) = self.reconcile(map, landmark, share, &found.image_point);
                (error_px <= MAX_MISFIT * found.image_point.sigma_px).then_some(point)
            };
            let (usual, origin) = (fitted(landmark.relative_sigma), landmark.host(&map.keyframes).centre());
            let is_far = |point: &Point| (point - origin).norm() > BEYOND * (landmark.point - origin).norm();
            let point = usual.or_else(|| {
                // Stereo sees through glass as the camera does, so such a point has moved.
                let is_of_depth_camera =
                    landmark.sightings[0].image_point.plane.is_some_and(|it| it.sigma.is_none());
                fitted(1.0).filter(|it| is_of_depth_camera && is_far(it))
            });
            (found.point, found.is_beyond) = (point.unwrap_or(found.point), usual.is_none());
            let fits = point.is_some();
            matches.missed.extend((!fits).then_some(found.landmark));
            fits
        });
        let (Matches { found, missed, .. }, pose) =
            (matches, se3::renormalised(self.camera_from_world.inverse()));
        (found.len() >= LEAST_INLIERS).then_some(PoseFit { pose, information, found, missed, noise_px })
    }

    /// Aligns patches cell by cell: those that were found of late first, and of those the longest known.
    fn search(&self, map: &Map, options: &SearchOptions) -> Matches {
        let mut candidates =
            Vec::from_iter((0..map.landmarks.len()).filter_map(|index| self.candidate(map, index)));
        candidates.retain(|it| self.picture.holds(it.pixel, it.scale.max(options.reach_px.min(COARSEST))));
        candidates.sort_by_key(|it| {
            let landmark = &map.landmarks[it.landmark];
            (landmark.misses > 1, Reverse(landmark.sightings.len()))
        });
        let cells = options.cells * if candidates.len() < SCARCE { CLOSER } else { 1 };
        let [mut tries, mut successes] = [(); 2].map(|()| Cells::new(&map.camera, cells));
        let mut matches = Matches::default();
        for candidate in candidates {
            let (tries, successes) = (tries.at(candidate.pixel), successes.at(candidate.pixel));
            if *tries == options.tries_per_cell || *successes == options.found_per_cell {
                continue;
            }
            matches.cells_searched += usize::from(*tries == 0);
            *tries += 1;
            let aligned = self.align(map, &candidate, options);
            let Some(image_point) =
                aligned.and_then(|it| self.picture.image_point(it.pixel, candidate.skew, it.sigma_px))
            else {
                matches.missed.push(candidate.landmark);
                continue;
            };
            *successes += 1;
            let landmark = candidate.landmark;
            matches.found.push(Found {
                landmark,
                image_point,
                point: map.landmarks[landmark].point,
                is_beyond: false,
            });
        }
        matches
    }

    fn candidate(&self, map: &Map, index: usize) -> Option<Candidate> {
        let landmark = &map.landmarks[index];
        let point = self.camera_from_world * landmark.hint.unwrap_or(landmark.point);
        self.picture.optics.faces(&point).then_some(())?;
        let from_host = point - self.camera_from_world * landmark.host(&map.keyframes).centre();
        let (zoom, skew) =
            (from_host.norm() / point.coords.norm(), self.picture.skew(&point, &self.velocity));
        let is_alike =
            ZOOMS.contains(&zoom) && from_host.normalize().dot(&point.coords.normalize()) >= LEAST_ALIKE;
        let ideal = map.camera.project(&point) + skew;
        let pixel = self.picture.optics.distorted(ideal);
        is_alike.then_some(Candidate { landmark: index, pixel, ideal, skew, scale: zoom.max(1.0) })
    }

    fn align(&self, map: &Map, candidate: &Candidate, options: &SearchOptions) -> Option<PatchMatch> {
        let landmark = &map.landmarks[candidate.landmark];
        let patch = landmark.patch(landmark.host(&map.keyframes), &self.camera_from_world)?;
        let stretch = self.picture.optics.stretch(candidate.ideal);
        let (patch, along_px) =
            (Patch { warp: stretch * patch.warp, ..patch }, stretch * self.depth_error_px(map, landmark));
        let depth_sigma_px =
            if landmark.hint.is_some() { along_px.norm().min(ROUGH_SCALE) } else { along_px.norm() };
        let finest = candidate.scale.max(options.finest);
        let coarsest = options.reach_px.hypot(depth_sigma_px).min(COARSEST).max(finest);
        let from = |guess: Pixel| patch.find(&self.picture.pyramid, guess, finest..=coarsest);
        from(candidate.pixel).or_else(|| {
            let steps = (depth_sigma_px / EPIPOLAR_STEP_PX).min(EPIPOLAR_STEPS).round() as i32;
            let places = (-steps..=steps).filter(|&step| step != 0);
            let guesses = places
                .map(|step| candidate.pixel + along_px.normalize() * EPIPOLAR_STEP_PX * f64::from(step));
            guesses.filter_map(from).max_by(|a, b| a.correlation.total_cmp(&b.correlation))
        })
    }

    /// How far one standard deviation of a landmark's depth moves its pixel.
    fn depth_error_px(&self, map: &Map, landmark: &Landmark) -> Vector2<f64> {
        landmark.parallax(landmark.host(&map.keyframes), &self.camera_from_world) * landmark.relative_sigma
    }

    /// Weighs each landmark less by as far as the uncertainty of its depth moves its pixel in this view.
    fn correspondences(&self, map: &Map, found: &[Found], noise_px: f64) -> Vec<Correspondence> {
        let pair = |found: &Found| {
            let landmark = &map.landmarks[found.landmark];
            let image_point = found
                .image_point
                .blurred(noise_px)
                .blurred(self.depth_error_px(map, landmark).norm() / found.image_point.spread);
            Correspondence { point_in_world: landmark.point, measurement: image_point.measurement() }
        };
        found.iter().map(pair).collect()
    }

    /// The point that best fits both an observation and a landmark whose `relative_sigma` is `share`, and the
    /// reprojection error that a change of depth cannot explain.
    fn reconcile(
        &self,
        map: &Map,
        landmark: &Landmark,
        share: f64,
        image_point: &ImagePoint,
    ) -> (Point, f64) {
        let host = landmark.host(&map.keyframes);
        let (along_px, origin) = (landmark.parallax(host, &self.camera_from_world) * share, host.centre());
        let error = image_point.pixel - map.camera.project(&(self.camera_from_world * landmark.point));
        let deviations =
            along_px.dot(&error) / (image_point.sigma_px.powi(2) + along_px.norm_squared() + f64::EPSILON);
        let change = (1.0 + share * deviations).clamp(DEPTH_CHANGES[0], DEPTH_CHANGES[1]);
        let left = (error - along_px * deviations).norm().hypot(deviations * image_point.sigma_px);
        (origin + (landmark.point - origin) / change, left)
    }

    /// The typical error of a coordinate. It takes in what no patch shows, such as a poor calibration.
    fn noise_px(&self, map: &Map, found: &[Found]) -> Option<f64> {
        let errors = found.iter().map(|found| (&map.landmarks[found.landmark], &found.image_point));
        let errors = errors.map(|(landmark, image_point)| {
            self.reconcile(map, landmark, landmark.relative_sigma, image_point).1 / image_point.spread
        });
        median(errors).map(|error| (error / MEDIAN_MISFIT).max(LEAST_NOISE_PX))
    }
}

impl Matches {
    /// The matches of landmarks that several keyframes have seen, and which are therefore static. Without depth, a
    /// corner that one keyframe alone has seen may be on anything, such as a passer-by.
    fn mature(&self, map: &Map) -> Option<Self> {
        let sightings = |found: &Found| &map.landmarks[found.landmark].sightings;
        let found = Vec::from_iter(self.found.iter().filter(|it| sightings(it).len() > 1).copied());
        let has_depth = self.found.iter().any(|it| sightings(it)[0].image_point.plane.is_some());
        (!has_depth).then(|| Self { cells_searched: 2 * found.len(), found, missed: Vec::new() })
    }

    fn pnp_options(&self, map: &Map) -> PnpOptions {
        let share = if map.is_of_rig() { LEAST_AGREEING / 2.0 } else { LEAST_AGREEING };
        let min_inliers = LEAST_INLIERS.max((share * self.cells_searched as f64) as usize);
        PnpOptions { min_inliers, ..PnpOptions::default() }
    }
}
