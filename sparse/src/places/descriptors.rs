//! Descriptors of any kind: how two sets match, and their short form for an index.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use smalti_sdk::messages::{Descriptors, Features, Keyframe};
use smalti_vision::Descriptor;
use smalti_vision::DescriptorColumns;
use smalti_vision::lanes::vectorised;

use super::features_of;
use crate::depth::DepthImage;
use crate::picture::Picture;

/// A clear match is nearer than this part of the runner-up's distance. It is lax, since the runner-up is often the
/// same corner at another size.
const MAX_RATIO: f32 = 0.9;
/// Binary descriptors that differ in a larger share of their bits are of different points.
const MAX_DIFFERING: f32 = 0.33;
const SIGNATURE_BITS: usize = 256;

/// Gives a keyframe the corners of its image, unless it has features already.
pub fn describe(mut keyframe: Keyframe) -> Keyframe {
    if keyframe.features.is_none() {
        keyframe.features = Picture::of_keyframe(&keyframe)
            .map(|picture| features_of(&picture, DepthImage::of(&keyframe).as_ref()));
    }
    keyframe
}

/// A keypoint of one set, and the most alike of another.
pub(super) struct Match {
    pub indices: [usize; 2],
    /// Whether each is the other's nearest, and no other is nearly as near.
    pub is_clear: bool,
}

/// The clearest come first. Unlike kinds of descriptor have none.
pub(super) fn matches(first: &Features, second: &Features) -> Vec<Match> {
    let length = first.descriptor_length();
    match (&first.descriptors, &second.descriptors) {
        _ if length == 0 || length != second.descriptor_length() => Vec::new(),
        (Descriptors::Binary(_), Descriptors::Binary(_)) if 8 * length == SIGNATURE_BITS => {
            let most = MAX_DIFFERING * SIGNATURE_BITS as f32;
            let [first, second] = [first, second].map(signatures);
            let columns = DescriptorColumns::new(second.iter().copied());
            vectorised(
                #[inline(always)]
                || {
                    nearest(
                        &first,
                        second.len(),
                        most,
                        #[inline(always)]
                        |own, all| columns.distances(own, all, |bits| bits as f32),
                    )
                },
            )
        }
        (Descriptors::Binary(first), Descriptors::Binary(second)) => {
            let [first, second] = [first, second].map(|all| Vec::from_iter(all.chunks(length)));
            let differing = |a: &&[u8], b: &&[u8]| {
                a.iter().zip(*b).map(|(a, b)| (a ^ b).count_ones()).sum::<u32>() as f32
            };
            nearest(&first, second.len(), MAX_DIFFERING * 8.0 * length as f32, to_each(&second, differing))
        }
        (Descriptors::Float(first), Descriptors::Float(second)) => {
            let [first, second] = [first, second].map(|all| Vec::from_iter(all.chunks(length)));
            let apart =
                |a: &&[f32], b: &&[f32]| a.iter().zip(*b).map(|(a, b)| (a - b) * (a - b)).sum::<f32>().sqrt();
            nearest(&first, second.len(), f32::MAX, to_each(&second, apart))
        }
        _ => Vec::new(),
    }
}

fn to_each<T>(others: &[T], distance: impl Fn(&T, &T) -> f32) -> impl Fn(&T, &mut [f32]) {
    move |own, distances| distances.iter_mut().zip(others).for_each(|(it, other)| *it = distance(own, other))
}

/// `measure` gives the distances from one of `first` to all the `others`.
#[inline(always)]
fn nearest<T>(first: &[T], others: usize, most: f32, measure: impl Fn(&T, &mut [f32])) -> Vec<Match> {
    /// Few distances are among the two least so far, so this many are passed over at once.
    const RUN: usize = 8;
    let [mut of_first, mut of_second] = [first.len(), others].map(|count| vec![Nearest::NONE; count]);
    let [mut distances, mut runners_up] = [(); 2].map(|()| vec![f32::INFINITY; others.next_multiple_of(RUN)]);
    for (index, (descriptor, nearest)) in first.iter().zip(&mut of_first).enumerate() {
        measure(descriptor, &mut distances[..others]);
        let runs = distances.as_chunks::<RUN>().0.iter().zip(runners_up.as_chunks_mut::<RUN>().0);
        for (run, (distances, runners_up)) in runs.enumerate() {
            let matters = |at: usize| (distances[at] < nearest.runner_up) | (distances[at] < runners_up[at]);
            if (0..RUN).fold(false, |any, at| any | matters(at)) {
                for (at, its_nearest) in of_second[run * RUN..].iter_mut().take(RUN).enumerate() {
                    nearest.consider(run * RUN + at, distances[at]);
                    its_nearest.consider(index, distances[at]);
                    runners_up[at] = its_nearest.runner_up;
                }
            }
        }
    }
    let is_near = |(_, nearest): &(usize, &Nearest)| nearest.distance <= most;
    let forwards = of_first.iter().enumerate().filter(is_near).map(|(index, it)| {
        let is_clear = it.ratio() < MAX_RATIO && of_second[it.index].index == index;
        (it.ratio(), Match { indices: [index, it.index], is_clear })
    });
    let backwards = of_second.iter().enumerate().filter(is_near);
    let backwards = backwards
        .filter(|(other, it)| of_first[it.index].index != *other)
        .map(|(other, it)| (it.ratio(), Match { indices: [it.index, other], is_clear: false }));
    let mut all = Vec::from_iter(forwards.chain(backwards));
    all.sort_by(|a, b| a.0.total_cmp(&b.0));
    all.into_iter().map(|(_, found)| found).collect()
}

#[derive(Clone, Copy)]
struct Nearest {
    index: usize,
    distance: f32,
    runner_up: f32,
}

impl Nearest {
    const NONE: Self = Self { index: 0, distance: f32::INFINITY, runner_up: f32::INFINITY };

    #[inline(always)]
    fn consider(&mut self, index: usize, distance: f32) {
        if distance < self.distance {
            *self = Self { index, distance, runner_up: self.distance };
        } else if distance < self.runner_up {
            self.runner_up = distance;
        }
    }

    fn ratio(&self) -> f32 {
        self.distance / self.runner_up.max(f32::MIN_POSITIVE)
    }
}

/// Each descriptor as 256 bits, of which few differ between descriptors that are near. Binary ones are cut or
/// repeated. Of floats, each bit is the side of a random plane (Charikar, 2002).
pub(super) fn signatures(features: &Features) -> Vec<Descriptor> {
    let length = features.descriptor_length().max(1);
    match &features.descriptors {
        Descriptors::Binary(bytes) => {
            let word = |bytes: &[u8], word: usize| {
                u64::from_le_bytes(std::array::from_fn(|at| bytes[(8 * word + at) % length]))
            };
            bytes.chunks(length).map(|bytes| Descriptor(std::array::from_fn(|at| word(bytes, at)))).collect()
        }
        Descriptors::Float(floats) => {
            let mut random = Pcg64::seed_from_u64(0);
            let planes =
                Vec::from_iter((0..SIGNATURE_BITS * length).map(|_| random.random_range(-1.0..1.0_f32)));
            let signature = |floats: &[f32]| {
                // Histograms are never negative, and would all lie on one side of most planes.
                let (mean, mut words) = (floats.iter().sum::<f32>() / length as f32, [0; 4]);
                for (bit, plane) in planes.chunks(length).enumerate() {
                    let side: f32 = plane.iter().zip(floats).map(|(a, b)| a * (b - mean)).sum();
                    words[bit / 64] |= u64::from(side > 0.0) << (bit % 64);
                }
                Descriptor(words)
            };
            floats.chunks(length).map(signature).collect()
        }
    }
}
