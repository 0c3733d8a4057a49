//! Whether two keyframes show one place. Descriptors or a guess give a pose, which patches and depth must confirm.

use std::cell::LazyCell;
use std::ops::RangeInclusive;

use smalti_sdk::geometry::nalgebra::{Matrix2, Matrix6, Vector2};
use smalti_sdk::geometry::{Point, Pose, median};
use smalti_sdk::messages::{Keyframe, Keypoint, Sighting};
use smalti_vision::{
    Correspondence, Location, Measurement, Patch, Pixel, PnpOptions, locate, patch_warp, refine_location,
};

use super::agreement::{Agreement, SAME_SURFACE};
use super::consensus::{DEPTH_SHARE, locate_by_descriptors};
use crate::cells::Vacancies;
use crate::depth::DepthImage;
use crate::picture::Picture;
use crate::surface::{Surface, has_depth};

/// This many matches are believed without patches.
const SURE_MATCHES: usize = 12;
/// A keyframe without landmarks gets one in each of this many cells.
const CELLS: usize = 400;
/// The most patches that are aligned to find a pose, and their pixel sizes: coarse, to reach far from a poor guess.
const POSE_PATCHES: usize = 120;
const POSE_SCALES: RangeInclusive<f64> = 2.0..=4.0;
/// The pixel sizes once the pose is known.
const FINE_SCALES: RangeInclusive<f64> = 1.0..=2.0;
/// A patch that grows or shrinks more than this no longer shows the same detail.
const MAX_ZOOM: f64 = 3.0;
/// The error of a patch against a landmark that one depth reading placed, in pixels of its level.
const PATCH_SIGMA: f64 = 0.75;
/// A pose is believed if this many patches agree with it, and this share of those that should be visible.
const MIN_PATCHES: usize = 20;
const MIN_AGREEING: f64 = 0.3;
/// A small cluster of points lets the camera swing about it. The position must be known to this share of the depth.
const MAX_SIGMA_SHARE: f64 = 0.05;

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
    /// Without depth images: the length of the live one's unit in the known one's.
    pub scale: Option<f64>,
}

/// Two keyframes, ready to be compared.
struct Pair<'a> {
    pictures: [Picture; 2],
    live_depth: Option<DepthImage<'a>>,
    /// Points of the known one that have a depth.
    anchors: Vec<Sighting>,
}

/// Compares two keyframes, first around a `guess` of `known_from_live`, and then by their features.
pub fn compare(known: &Keyframe, live: &Keyframe, guess: Option<Pose>) -> Option<Overlap> {
    let pair = LazyCell::new(|| Pair::new(known, live));
    let by_patches = |guess: &Pose| {
        pair.as_ref()?
            .confirm(guess)
            .filter(|it| Agreement::of(known, live, &it.known_from_live).is_possible())
    };
    let mut overlap = guess.as_ref().and_then(by_patches).or_else(|| {
        let (location, matches) = locate_by_descriptors(known, live)?;
        let agreement =
            Some(Agreement::of(known, live, &location.world_from_camera)).filter(Agreement::is_possible)?;
        // Blur or a wide angle defeats patches. Then many features must agree, and the views as a whole.
        let is_sure = location.inliers.len() >= SURE_MATCHES && agreement.is_convincing();
        by_patches(&location.world_from_camera)
            .or_else(|| Overlap::new(&location, &matches, &[]).filter(|_| is_sure))
    })?;
    overlap.sightings.retain(|_| !known.sightings.is_empty());
    if known.depth.is_none() && live.depth.is_none() {
        overlap.scale = scale(known, live, &overlap);
    }
    Some(overlap)
}

fn scale(known: &Keyframe, live: &Keyframe, overlap: &Overlap) -> Option<f64> {
    let surface = Surface::of_keyframe(live);
    let ratio = |seen: &Sighting| {
        let point =
            known.sightings.iter().find(|it| it.landmark == seen.landmark)?.point_in_camera(&known.camera)?;
        Some(overlap.known_from_live.inverse_transform_point(&point).z / surface.at(seen.pixel)?.point.z)
    };
    median(overlap.sightings.iter().filter_map(ratio)).filter(|scale| *scale > 0.0)
}

/// The `known_from_live` that most matches of features agree on, with those matches. Their world is the known camera.
pub fn pose_by_descriptors(known: &Keyframe, live: &Keyframe) -> Option<(Pose, Vec<Correspondence>)> {
    let (found, pairs) = locate_by_descriptors(known, live)?;
    Some((found.world_from_camera, found.inliers.iter().map(|&index| pairs[index]).collect()))
}

impl Overlap {
    /// There is a sighting for each pair, or none.
    fn new(location: &Location, pairs: &[Correspondence], sightings: &[Sighting]) -> Option<Self> {
        let &Location { world_from_camera: known_from_live, ref inliers, information, .. } = location;
        let depth_m = median(
            inliers.iter().map(|&at| known_from_live.inverse_transform_point(&pairs[at].point_in_world).z),
        )?;
        let variance = information.try_inverse()?.fixed_view::<3, 3>(0, 0).trace();
        (variance <= (MAX_SIGMA_SHARE * depth_m).powi(2)).then(|| Self {
            known_from_live,
            information,
            depth_m,
            sightings: inliers.iter().filter_map(|&at| sightings.get(at).copied()).collect(),
            scale: None,
        })
    }
}

impl<'a> Pair<'a> {
    fn new(known: &'a Keyframe, live: &'a Keyframe) -> Option<Self> {
        let mut anchors =
            Vec::from_iter(known.sightings.iter().copied().filter(|seen| seen.surface.is_some()));
        anchors.retain(|anchor| known.depth.is_some() || has_depth(anchor));
        if let (true, Some(features), Some(depth)) =
            (known.sightings.is_empty(), &known.features, DepthImage::of(known))
        {
            let mut vacancies = Vacancies::new(&known.camera, CELLS);
            for &Keypoint { pixel, sigma_px } in &features.keypoints {
                let surface = depth.plane(pixel).filter(|_| vacancies.claim(pixel));
                anchors.extend(surface.map(|_| Sighting { landmark: 0, pixel, sigma_px, surface }));
            }
        }
        let pictures = [Picture::of_keyframe(known)?, Picture::of_keyframe(live)?];
        // The faint ones are never found again, and must not count against a place.
        anchors.retain(|anchor| pictures[0].has_contrast(anchor.pixel, 1.0));
        Some(Self { pictures, live_depth: DepthImage::of(live), anchors })
    }

    fn confirm(&self, guess: &Pose) -> Option<Overlap> {
        let (camera, options) = (&self.pictures[1].camera, PnpOptions::default());
        let (_, pairs, _) = self.align(guess, POSE_PATCHES, POSE_SCALES);
        let rough = locate(camera, &pairs, &options)?.world_from_camera;
        let (sightings, pairs, visible) = self.align(&rough, usize::MAX, FINE_SCALES);
        let location = refine_location(camera, &pairs, &rough, &options)?;
        let is_sure = location.inliers.len() >= MIN_PATCHES.max((MIN_AGREEING * visible as f64) as usize);
        Overlap::new(&location, &pairs, &sightings).filter(|_| is_sure)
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
        let in_front = self.live_depth.as_ref().and_then(|depth| depth.reading(pixel));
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
}
