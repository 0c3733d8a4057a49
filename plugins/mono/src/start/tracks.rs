//! Follows the corners of one picture through later ones, with no knowledge of their depth.

use std::ops::RangeInclusive;

use smalti_sdk::geometry::nalgebra::{Matrix3, Vector2};
use smalti_vision::{Homography, MatchOptions, Patch, PatchMatch, PixelPair, match_exhaustively};

use smalti_sparse::cells::Vacancies;
use smalti_sparse::picture::{ImagePoint, Picture};

/// Fewer corners make too weak a map. Half as many still follow a frame.
const LEAST_TRACKS: usize = 40;
/// One track in this many is aligned coarsely, to find how the whole image moved.
const COARSE_STRIDE: usize = 3;
/// How far a corner may be from where the motion of the whole image puts it.
const MAX_STRAY_PX: f64 = 3.0;
/// The motion so far was a poor guess if a smaller share of the tracks is found again.
const LEAST_KEPT: f64 = 0.6;
/// The reference has served its time when a smaller share of the tracks is left than there once was.
const LEAST_SURVIVING: f64 = 0.5;

/// Where each track is in one picture.
pub type Pixels = Vec<Option<ImagePoint>>;

pub struct Tracks {
    pub reference: Picture,
    /// Where each begins.
    origins: Vec<ImagePoint>,
    /// Where each was last found, less where `homography` put it then. That is its parallax, which changes slowly.
    offsets: Vec<Vector2<f64>>,
    /// From the reference to the last picture that was followed, and from the one before that to it.
    homography: Homography,
    step: Matrix3<f64>,
    time: f64,
    /// How many were found in the last picture, and in the best.
    found: usize,
    most_found: usize,
}

impl Tracks {
    /// Starts one in each of about this many cells, unless there are too few corners.
    pub fn new(reference: Picture, cells: usize) -> Option<Self> {
        let corners = reference.fresh_corners(&mut Vacancies::new(&reference.camera, cells), |_| true);
        (corners.len() >= LEAST_TRACKS).then(|| Self {
            origins: corners.iter().map(|&corner| ImagePoint::new(corner, Vector2::zeros(), 0.0)).collect(),
            offsets: vec![Vector2::zeros(); corners.len()],
            homography: Homography(Matrix3::identity()),
            step: Matrix3::identity(),
            time: reference.stamp.time,
            found: corners.len(),
            most_found: 0,
            reference,
        })
    }

    /// Where each is in the reference.
    pub fn origins(&self) -> Pixels {
        self.origins.iter().copied().map(Some).collect()
    }

    /// Expects the motion that other tracks had last.
    pub fn carry_on(&mut self, earlier: &Self) {
        self.step = earlier.step;
    }

    pub fn are_running_out(&self) -> bool {
        self.found < LEAST_TRACKS || (self.found as f64) < LEAST_SURVIVING * self.most_found as f64
    }

    /// Finds the tracks in the next picture, unless too few are there.
    pub fn follow(&mut self, picture: &Picture) -> Option<Pixels> {
        let count = |found: &(_, Vec<Option<PatchMatch>>)| found.1.iter().flatten().count();
        let mut best = self.search(picture, Homography(self.step * self.homography.0));
        if (best.as_ref().map_or(0, count) as f64) < LEAST_KEPT * self.found as f64 {
            let other = self.by_descriptors(picture).and_then(|guess| self.search(picture, guess));
            best = best.into_iter().chain(other).max_by_key(count);
        }
        let best = best.filter(|best| count(best) >= LEAST_TRACKS / 2)?;
        let (found, (homography, matches), seconds) = (count(&best), best, picture.stamp.time - self.time);
        let mut image_points = Vec::new();
        for ((origin, offset), aligned) in self.origins.iter_mut().zip(&mut self.offsets).zip(matches) {
            let (corner, before) = (origin.in_image(), self.homography.apply(origin.in_image()));
            let flow =
                if seconds > 0.0 { (homography.apply(corner) - before) / seconds } else { Vector2::zeros() };
            if self.most_found == 0 {
                // Only now is it known how the reference moved while it was read out.
                *origin = ImagePoint::new(corner, flow * picture.delay_s(corner), 0.0);
            }
            *offset = aligned.map_or(*offset, |it| it.pixel - homography.apply(corner));
            image_points.push(
                aligned.map(|it| ImagePoint::new(it.pixel, flow * picture.delay_s(it.pixel), it.sigma_px)),
            );
        }
        self.step = homography.0 * self.homography.0.try_inverse()?;
        (self.homography, self.time) = (homography, picture.stamp.time);
        (self.found, self.most_found) = (found, self.most_found.max(found));
        Some(image_points)
    }

    /// Corrects a guess of the homography with a few tracks, and then aligns all.
    fn search(&self, picture: &Picture, guess: Homography) -> Option<(Homography, Vec<Option<PatchMatch>>)> {
        let align = |track: usize, homography: &Homography, scales: RangeInclusive<f64>| {
            let pixel = self.origins[track].in_image();
            let patch = Patch { pyramid: &self.reference.pyramid, pixel, warp: homography.warp(pixel) };
            patch.find(&picture.pyramid, homography.apply(pixel) + self.offsets[track], scales)
        };
        let scout = |track: usize| {
            Some([
                self.origins[track].in_image(),
                align(track, &guess, 2.0..=4.0)?.pixel - self.offsets[track],
            ])
        };
        let scouts = Vec::from_iter((0..self.origins.len()).step_by(COARSE_STRIDE).filter_map(scout));
        let homography = Homography::fit(&picture.camera, &scouts, MAX_STRAY_PX)?;
        let exact =
            |track| align(track, &homography, 1.0..=2.0).or_else(|| align(track, &homography, 1.0..=4.0));
        Some((homography, (0..self.origins.len()).map(exact).collect()))
    }

    fn by_descriptors(&self, picture: &Picture) -> Option<Homography> {
        let (before, now) = (self.reference.features(), picture.features());
        let matches = match_exhaustively(before, now, &MatchOptions::default());
        let pairs = Vec::from_iter(matches.iter().map(|it| [before[it.query].pixel, now[it.feature].pixel]));
        Homography::fit(&picture.camera, &pairs, MAX_STRAY_PX)
    }
}

/// The tracks that two pictures share.
pub fn shared(first: &Pixels, second: &Pixels) -> Vec<PixelPair> {
    first.iter().zip(second).filter_map(|(&first, &second)| Some([first?.pixel, second?.pixel])).collect()
}
