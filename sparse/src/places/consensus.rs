//! The relative pose that descriptor matches agree on. Between distant views few matches are right, but the right
//! ones have the same distances to each other in both views, so they form a clique.

use smalti_sdk::geometry::{Camera, Point, Pose, alignment};
use smalti_sdk::messages::Keyframe;
use smalti_vision::lanes::vectorised;
use smalti_vision::{Correspondence, Location, Measurement, PnpOptions, locate, refine_location};

use super::descriptors::{Match, matches};
use crate::depth::DepthImage;
use crate::surface::Surface;

/// Without the live depth, a pose is sought among this many of the clearest matches.
const CLEAREST: usize = 50;
const MIN_MATCHES: usize = 7;
/// With the live depth, among as many matches as this many words of a bit set hold.
const WORDS: usize = 16;
/// One reading of depth errs by about this share.
pub const DEPTH_SHARE: f64 = 0.01;
/// What a depth that is only guessed from the landmarks around a corner adds to its error.
const GUESSED_DEPTH_PX: f64 = 1.5;
/// Two points nearer than this many times their errors may be one corner, and say nothing of each other.
const LEAST_APART: f32 = 1.5;

/// One bit for each match.
type Set = [u64; WORDS];

/// A match's point in the live camera and in the known one, and their error in metres.
type PointPair = ((Point, Point), f64, Correspondence);

/// The live camera's place in the known one, and the matches that were considered.
pub fn locate_by_descriptors(known: &Keyframe, live: &Keyframe) -> Option<(Location, Vec<Correspondence>)> {
    let (depth, features) = (DepthImage::of(known), [known.features.as_ref()?, live.features.as_ref()?]);
    let surface = depth.is_none().then(|| Surface::of_keyframe(known));
    let point =
        |pixel| depth.as_ref().map_or_else(|| Some(surface.as_ref()?.at(pixel)?.point), |it| it.point(pixel));
    let pair = |Match { indices: [first, second], is_clear }| {
        let (first, second) = (features[0].keypoints[first], features[1].keypoints[second]);
        let sigma_px = second.sigma_px.hypot(first.sigma_px * live.camera.fx / known.camera.fx);
        let sigma_px = sigma_px.hypot(if depth.is_some() { 0.0 } else { GUESSED_DEPTH_PX });
        let measurement = Measurement::at(second.pixel, sigma_px);
        Some((Correspondence { point_in_world: point(first.pixel)?, measurement }, is_clear))
    };
    let all = Vec::from_iter(matches(features[0], features[1]).into_iter().filter_map(pair));
    let options = PnpOptions { min_inliers: MIN_MATCHES, ..PnpOptions::default() };
    let refined = |rough: Pose, mut pairs: Vec<Correspondence>| {
        let baseline_px = live.camera.fx * rough.translation.vector.norm();
        for Correspondence { point_in_world, measurement } in &mut pairs {
            let parallax_px = 0.5 * DEPTH_SHARE * baseline_px / point_in_world.z;
            measurement.sigma_px = measurement.sigma_px.hypot(parallax_px);
        }
        Some((refine_location(&live.camera, &pairs, &rough, &options)?, pairs))
    };
    let by_shape = || {
        let pairs = Vec::from_iter(all.iter().map(|it| it.0));
        let (rough, agreeing) = rigid_motion(&pairs, &live.camera, &DepthImage::of(live)?)?;
        refined(rough, agreeing)
    };
    by_shape().or_else(|| {
        let clear = Vec::from_iter(all.iter().filter(|it| it.1).map(|it| it.0));
        refined(locate(&live.camera, &clear[..clear.len().min(CLEAREST)], &options)?.world_from_camera, clear)
    })
}

/// The motion of the largest set of matches whose distances are the same in both views, and all that agree with it.
fn rigid_motion(
    pairs: &[Correspondence],
    camera: &Camera,
    depth: &DepthImage,
) -> Option<(Pose, Vec<Correspondence>)> {
    let in_space = |pair: &Correspondence| {
        let (live, known) = (depth.point(pair.measurement.pixel)?, pair.point_in_world);
        let error_m = DEPTH_SHARE.hypot(pair.measurement.sigma_px / camera.fx) * live.z.max(known.z);
        Some(((live, known), error_m, *pair))
    };
    let points: Vec<PointPair> = pairs.iter().filter_map(in_space).collect();
    let clique = vectorised(
        #[inline(always)]
        || large_clique(&links(&points[..points.len().min(64 * WORDS)])),
    );
    let known_from_live = alignment::rigid(&Vec::from_iter(clique.iter().map(|&at| points[at].0)))?;
    let agreeing = points
        .iter()
        .filter(|((live, known), error_m, _)| (known_from_live * live - known).norm() < 3.0 * error_m);
    (clique.len() >= MIN_MATCHES).then(|| (known_from_live, agreeing.map(|it| it.2).collect()))
}

/// For each match, those that are as far from it in one view as in the other.
#[inline(always)]
fn links(points: &[PointPair]) -> Vec<Set> {
    let numbers = |((live, known), error_m, _): &PointPair| {
        [live.x, live.y, live.z, known.x, known.y, known.z, *error_m]
    };
    // Each of those numbers for a word's worth of matches. NaN is linked to nothing.
    let mut words = vec![[[f32::NAN; 64]; 7]; points.len().div_ceil(64)];
    for (at, point) in points.iter().enumerate() {
        words[at / 64].iter_mut().zip(numbers(point)).for_each(|(all, number)| all[at % 64] = number as f32);
    }
    let mut links = vec![Set::default(); points.len()];
    for (point, links) in points.iter().zip(&mut links) {
        let own = numbers(point).map(|number| number as f32);
        for (others, links) in words.iter().zip(links) {
            let mut marks = [0; 64];
            for (at, mark) in marks.iter_mut().enumerate() {
                let square = |number: usize| (own[number] - others[number][at]).powi(2);
                let distance = |first: usize| (square(first) + square(first + 1) + square(first + 2)).sqrt();
                let (live_m, known_m, error_m) = (distance(0), distance(3), own[6] + others[6][at]);
                let least_m = LEAST_APART * error_m;
                *mark =
                    u8::from(((live_m - known_m).abs() < error_m) & (live_m > least_m) & (known_m > least_m));
            }
            *links = packed(&marks);
        }
    }
    links
}

/// A bit for each zero or one.
#[inline(always)]
fn packed(marks: &[u8; 64]) -> u64 {
    /// A product with this has the lowest bit of each byte in its highest byte.
    const GATHER: u64 = 0x0102_0408_1020_4080;
    let bytes = marks.as_chunks().0.iter().map(|eight| u64::from_le_bytes(*eight).wrapping_mul(GATHER) >> 56);
    bytes.rev().fold(0, |word, byte| word << 8 | byte)
}

/// Vertices that are all linked to each other. From each in turn, it adds the one that leaves the most to choose from.
#[inline(always)]
fn large_clique(links: &[Set]) -> Vec<usize> {
    let common = |a: &Set, b: &Set| -> Set { std::array::from_fn(|at| a[at] & b[at]) };
    let size = |set: &Set| set.iter().map(|word| word.count_ones() as usize).sum::<usize>();
    let mut best = Vec::new();
    for seed in 0..links.len() {
        if best.contains(&seed) {
            continue;
        }
        let (mut clique, mut open) = (vec![seed], links[seed]);
        while open != Set::default() && clique.len() + size(&open) > best.len() {
            // Not `max_by_key`, which is compiled apart, without the instruction that counts bits.
            let (mut next, mut most) = (seed, 0);
            for at in members(open) {
                let left = size(&common(&open, &links[at]));
                (next, most) = if left >= most { (at, left) } else { (next, most) };
            }
            clique.push(next);
            open = common(&open, &links[next]);
        }
        if clique.len() > best.len() {
            best = clique;
        }
        // So many cannot agree by chance, and the motion will find the rest.
        if best.len() >= 4 * MIN_MATCHES {
            break;
        }
    }
    best
}

#[inline(always)]
fn members(set: Set) -> impl Iterator<Item = usize> {
    (0..WORDS).flat_map(move |word| {
        let rests = std::iter::successors(Some(set[word]), |rest| Some(rest & rest.wrapping_sub(1)));
        rests.take_while(|rest| *rest != 0).map(move |rest| 64 * word + rest.trailing_zeros() as usize)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_clique_is_of_the_matches_that_move_rigidly() {
        let motion = Pose::new([0.3, -0.1, 0.2].into(), [0.1, 0.4, 0.0].into());
        let pair = |at: usize| {
            let place = |at: usize| Point::new((at % 5) as f64, (at / 5 % 5) as f64, 3.0 + (at / 25) as f64);
            let known = if at.is_multiple_of(7) { motion * place(at) } else { place(at) * (2.0 + at as f64) };
            let measurement = Measurement::at(Default::default(), 1.0);
            ((place(at), known), 0.001, Correspondence { point_in_world: known, measurement })
        };
        let mut clique = large_clique(&links(&Vec::from_iter((0..150).map(pair))));
        clique.sort_unstable();
        assert_eq!(clique, Vec::from_iter((0..150).step_by(7)));
    }
}
