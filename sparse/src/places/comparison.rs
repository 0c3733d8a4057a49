//! Whether two keyframes show one place. Descriptors or a guess give a pose, which patches and depth must confirm.

use std::ops::RangeInclusive;

use smalti_sdk::geometry::nalgebra::{Matrix2, Matrix6, Vector2};
use smalti_sdk::geometry::{Point, Pose, median};
use smalti_sdk::messages::{Keyframe, Keypoint, Sighting};
use smalti_sdk::tracing::debug;
use smalti_vision::{
    Correspondence, Location, Measurement, Patch, Pixel, PnpOptions, locate, patch_warp, refine_location,
};

use super::descriptors::matches;
use crate::cells::Vacancies;
use crate::depth::DepthImage;
use crate::picture::Picture;

/// A keyframe without landmarks gets one in each of this many cells.
const CELLS: usize = 400;
/// The most patches that are aligned to find a pose, and their pixel sizes: coarse, to reach far from a poor guess.
const POSE_PATCHES: usize = 120;
const POSE_SCALES: RangeInclusive<f64> = 2.0..=4.0;
/// The pixel sizes once the pose is known.
const FINE_SCALES: RangeInclusive<f64> = 1.0..=2.0;
/// A patch that grows or shrinks more than this no longer shows the same detail.
const MAX_ZOOM: f64 = 3.0;
/// The error of a patch against a landmark that one depth reading placed: in pixels of its level, and as a share of
/// the parallax.
const PATCH_SIGMA: f64 = 0.75;
const DEPTH_SHARE: f64 = 0.01;
/// A pose is believed if this many patches agree with it, and this share of those that should be visible.
const MIN_PATCHES: usize = 20;
const MIN_AGREEING: f64 = 0.3;
/// A patch shows something if its darkest pixel lacks this share of its brightest.
const MIN_CONTRAST: f64 = 0.12;
/// Depth is compared at about this many pixels, and agrees within this share.
const DEPTH_SAMPLES: usize = 1500;
const SAME_SURFACE: f64 = 0.08;
/// Things get moved, but two views of one place do not see through more than this share of each other's surface.
const MAX_SEEN_THROUGH: f64 = 0.2;

/// What two keyframes have in common.
pub struct Overlap {
    /// Between the moments of their colour images.
    pub known_from_live: Pose,
    /// Of that pose, if the known depth were exact.
    pub information: Matrix6<f64>,
    /// The median depth of the shared points in the live camera.
    pub depth_m: f64,
    /// The known keyframe's landmarks, as the live one sees them.
    pub sightings: Vec<Sighting>,
}

/// Two keyframes, ready to be compared.
struct Pair<'a> {
    pictures: [Picture; 2],
    depths: [Option<DepthImage<'a>>; 2],
    /// Points of the known one that have a depth.
    anchors: Vec<Sighting>,
}

/// Compares two keyframes, first around a `guess` of `known_from_live`, and then by their features.
pub fn compare(known: &Keyframe, live: &Keyframe, guess: Option<Pose>) -> Option<Overlap> {
    let by_descriptors = || pose_by_descriptors(known, live).map(|(pose, _)| pose);
    let first = guess.or_else(by_descriptors)?;
    let pair = Pair::new(known, live)?;
    let mut overlap =
        pair.confirm(&first).or_else(|| pair.confirm(&guess.and_then(|_| by_descriptors())?))?;
    overlap.sightings.retain(|_| !known.sightings.is_empty());
    Some(overlap)
}

/// The `known_from_live` that most matches of features agree on, with those matches. Their world is the known camera.
pub fn pose_by_descriptors(known: &Keyframe, live: &Keyframe) -> Option<(Pose, Vec<Correspondence>)> {
    let (depth, features) = (DepthImage::of(known)?, [known.features.as_ref()?, live.features.as_ref()?]);
    let pair = |[first, second]: [usize; 2]| {
        let (first, second) = (features[0].keypoints[first], features[1].keypoints[second]);
        let sigma_px = second.sigma_px.max(first.sigma_px * live.camera.fx / known.camera.fx);
        Some(Correspondence {
            point_in_world: depth.point(first.pixel)?,
            measurement: Measurement::at(second.pixel, sigma_px),
        })
    };
    let pairs = Vec::from_iter(matches(features[0], features[1]).into_iter().filter_map(pair));
    let found = locate(&live.camera, &pairs, &PnpOptions { min_inliers: 10, ..PnpOptions::default() })?;
    Some((found.world_from_camera, found.inliers.iter().map(|&index| pairs[index]).collect()))
}

/// On a blank wall, the strongest corners are noise. They are never found again, and must not count against a place.
fn has_contrast(keyframe: &Keyframe, pixel: Pixel) -> bool {
    let (width, steps) = (keyframe.camera.width as usize, || (-2..=2).map(|step| 3.0 * f64::from(step)));
    let around = steps().flat_map(|y| steps().map(move |x| (pixel.y + y) as usize * width + (pixel.x + x) as usize));
    let (least, most) = around.filter_map(|at| keyframe.grey.get(at)).fold((u8::MAX, 0), |(least, most), &it| (least.min(it), most.max(it)));
    f64::from(least) < (1.0 - MIN_CONTRAST) * f64::from(most)
}

impl<'a> Pair<'a> {
    fn new(known: &'a Keyframe, live: &'a Keyframe) -> Option<Self> {
        let depths = [known, live].map(DepthImage::of);
        let mut anchors =
            Vec::from_iter(known.sightings.iter().copied().filter(|seen| seen.surface.is_some()));
        if let (true, Some(features), Some(depth)) = (known.sightings.is_empty(), &known.features, &depths[0])
        {
            let mut vacancies = Vacancies::new(&known.camera, CELLS);
            for &Keypoint { pixel, sigma_px } in &features.keypoints {
                let surface = depth.plane(pixel).filter(|_| vacancies.claim(pixel));
                anchors.extend(surface.map(|_| Sighting { landmark: 0, pixel, sigma_px, surface }));
            }
        }
        anchors.retain(|anchor| has_contrast(known, anchor.pixel));
        Some(Self { pictures: [Picture::of_keyframe(known)?, Picture::of_keyframe(live)?], depths, anchors })
    }

    fn confirm(&self, guess: &Pose) -> Option<Overlap> {
        let (camera, options) = (&self.pictures[1].camera, PnpOptions::default());
        let (_, pairs, _) = self.align(guess, POSE_PATCHES, POSE_SCALES);
        let rough = locate(camera, &pairs, &options)?.world_from_camera;
        let (sightings, pairs, visible) = self.align(&rough, usize::MAX, FINE_SCALES);
        let Location { world_from_camera: known_from_live, inliers, information, .. } =
            refine_location(camera, &pairs, &rough, &options)?;
        let seen_through = self.seen_through(&known_from_live);
        let [known, live] = self.pictures.each_ref().map(|picture| picture.stamp.tick);
        debug!(
            "{live} against {known}: {} of {visible} patches, {seen_through:.2} seen through",
            inliers.len()
        );
        let depths =
            inliers.iter().map(|&at| known_from_live.inverse_transform_point(&pairs[at].point_in_world).z);
        let is_sure = inliers.len() >= MIN_PATCHES.max((MIN_AGREEING * visible as f64) as usize);
        (is_sure && seen_through <= MAX_SEEN_THROUGH).then_some(Overlap {
            known_from_live,
            information,
            depth_m: median(depths)?,
            sightings: inliers.iter().map(|&at| sightings[at]).collect(),
        })
    }

    /// Looks for at most `most` anchors in the live picture. It gives those found, and how many were sought.
    fn align(
        &self,
        known_from_live: &Pose,
        most: usize,
        scales: RangeInclusive<f64>,
    ) -> (Vec<Sighting>, Vec<Correspondence>, usize) {
        let live_from_known = known_from_live.inverse();
        let visible =
            Vec::from_iter(self.anchors.iter().filter_map(|anchor| self.expect(anchor, &live_from_known)));
        let sought = visible.iter().step_by(visible.len().div_ceil(most).max(1));
        let baseline_px = self.pictures[1].camera.fx * known_from_live.translation.vector.norm();
        let find = |&(anchor, point_in_world, ref patch, guess): &(&Sighting, Point, Patch, Pixel)| {
            // No finer than the known picture shows it.
            let finest = scales.start().max(patch.warp.determinant().sqrt());
            let found = patch.find(&self.pictures[1].pyramid, guess, finest..=finest.max(*scales.end()))?;
            let sigma_px = (PATCH_SIGMA * found.scale).hypot(DEPTH_SHARE * baseline_px / point_in_world.z);
            let seen = Sighting {
                pixel: found.pixel,
                sigma_px: anchor.sigma_px.hypot(found.sigma_px),
                surface: None,
                ..*anchor
            };
            Some((
                seen,
                Correspondence { point_in_world, measurement: Measurement::at(found.pixel, sigma_px) },
            ))
        };
        let (sightings, pairs) = sought.clone().filter_map(find).unzip();
        (sightings, pairs, sought.len())
    }

    /// An anchor's point, and its patch and pixel in the live picture, if that should show it.
    fn expect<'b>(
        &'b self,
        anchor: &'b Sighting,
        live_from_known: &Pose,
    ) -> Option<(&'b Sighting, Point, Patch<'b>, Pixel)> {
        let ([known, live], plane) = (&self.pictures, anchor.surface?);
        let point_in_known = anchor.point_in_camera(&known.camera)?;
        let point = live_from_known * point_in_known;
        let (_, pixel) = (live.camera.index_of(&point)?, live.camera.project(&point));
        let depth_m = |at: Pixel| (plane.inverse_depth + plane.slope.dot(&(at - anchor.pixel))).recip();
        let warp = patch_warp(&known.camera, anchor.pixel, depth_m, live_from_known);
        let is_alike = (MAX_ZOOM.powi(-2)..MAX_ZOOM.powi(2)).contains(&warp.determinant());
        let in_front = self.depths[1].as_ref().and_then(|depth| depth.reading(pixel));
        let is_hidden = in_front.is_some_and(|depth_m| depth_m < (1.0 - 2.0 * SAME_SURFACE) * point.z);
        let zoom = Matrix2::from_diagonal(&Vector2::new(
            live.camera.fx / known.camera.fx,
            live.camera.fy / known.camera.fy,
        ));
        let patch = Patch { pyramid: &known.pyramid, pixel: anchor.pixel, warp: zoom * warp };
        (is_alike && !is_hidden && live.holds(pixel, *FINE_SCALES.end())).then_some((
            anchor,
            point_in_known,
            patch,
            pixel,
        ))
    }

    /// The larger share of one keyframe's visible surface that the other sees through.
    fn seen_through(&self, known_from_live: &Pose) -> f64 {
        let [Some(known), Some(live)] = &self.depths else { return 0.0 };
        let share = |from: &DepthImage, to: &DepthImage, to_from_from: Pose| {
            let stride = (from.camera.pixels() as f64 / DEPTH_SAMPLES as f64).sqrt().ceil() as usize;
            let steps = |size: u32| (0..size).step_by(stride).map(f64::from);
            let pixels = steps(from.camera.height)
                .flat_map(|y| steps(from.camera.width).map(move |x| Pixel::new(x, y)));
            let ratio = |pixel: Pixel| {
                let point = to_from_from * from.camera.unproject(pixel, from.reading(pixel)?);
                to.camera
                    .index_of(&point)
                    .and(to.reading(to.camera.project(&point)))
                    .map(|depth_m| depth_m / point.z)
            };
            let visible =
                Vec::from_iter(pixels.filter_map(ratio).filter(|ratio| *ratio > 1.0 - SAME_SURFACE));
            visible.iter().filter(|ratio| **ratio > 1.0 + SAME_SURFACE).count() as f64
                / visible.len().max(1) as f64
        };
        share(known, live, known_from_live.inverse()).max(share(live, known, *known_from_live))
    }
}
