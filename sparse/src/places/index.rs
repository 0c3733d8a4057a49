//! Finds the keyframes that share descriptors with another, by multi-index hashing. It needs no vocabulary.

use std::collections::BTreeSet;

use smalti_sdk::messages::Features;
use smalti_vision::Descriptor;
use smalti_vision::lanes::vectorised;

use super::buckets::Buckets;
use super::descriptors::signatures;

/// Each descriptor is filed under this many parts of itself, of this many bits. Two views of a corner then have an
/// even chance of sharing a part.
const PARTS: u32 = 16;
const PART_BITS: u32 = 14;
/// A descriptor is compared with at most this many, however large the index. Its rarest parts say the most, and are
/// followed first.
const MAX_CANDIDATES: usize = 400;
/// A search asks for at most this many of its descriptors.
const MAX_QUERIES: usize = 600;
/// Plain corners all look alike. So a match votes only if it is nearer than this part of the distance at which there
/// are this many, as in a local naive Bayes classifier (McCann and Lowe, 2012).
const MAX_RATIO: f64 = 0.7;
const CROWD: usize = 12;
/// The distance in bits that the ratio test assumes, where too few neighbours were found to measure it.
const FAR: u32 = 64;

/// The descriptors of many keyframes.
#[derive(Default)]
pub struct Index {
    descriptors: Vec<Descriptor>,
    /// For each keyframe: its id, and the place after its last descriptor.
    keyframes: Vec<(u64, u32)>,
    /// For each value of each part, the places of the descriptors that have it.
    buckets: Buckets,
}

impl Index {
    pub fn insert(&mut self, id: u64, features: &Features) {
        self.buckets.resize((PARTS << PART_BITS) as usize);
        for descriptor in signatures(features) {
            parts(descriptor).for_each(|part| self.buckets.push(part, self.descriptors.len() as u32));
            self.descriptors.push(descriptor);
        }
        self.keyframes.push((id, self.descriptors.len() as u32));
    }

    /// The wanted keyframes that got any votes, the most first. Each has the share of the descriptors that voted for it.
    pub fn search(&self, features: &Features, is_wanted: impl Fn(u64) -> bool) -> Vec<(u64, f64)> {
        let (wanted, all) =
            (Vec::from_iter(self.keyframes.iter().map(|it| is_wanted(it.0))), signatures(features));
        let queries = all.iter().step_by(all.len().div_ceil(MAX_QUERIES).max(1));
        let (mut votes, mut candidates) = (vec![0_u32; self.keyframes.len()], Vec::new());
        for query in queries.clone() {
            let nearest = vectorised(
                #[inline(always)]
                || self.nearest(query, &wanted, &mut candidates),
            );
            let distinct =
                nearest.iter().take_while(|it| f64::from(it.0) < MAX_RATIO * f64::from(nearest[CROWD - 1].0));
            let keyframes = BTreeSet::from_iter(distinct.map(|it| self.keyframe_of(it.1)));
            keyframes.into_iter().for_each(|keyframe| votes[keyframe] += 1);
        }
        let mut ranking =
            Vec::from_iter(self.keyframes.iter().map(|it| it.0).zip(votes).filter(|(_, votes)| *votes > 0));
        ranking.sort_by_key(|(_, votes)| std::cmp::Reverse(*votes));
        ranking.into_iter().map(|(id, votes)| (id, f64::from(votes) / queries.len() as f64)).collect()
    }

    fn keyframe_of(&self, descriptor: u32) -> usize {
        self.keyframes.partition_point(|&(_, end)| end <= descriptor)
    }

    /// The distances and the places of the nearest descriptors that share a part with one, the nearest first.
    #[inline(always)]
    fn nearest(
        &self,
        query: &Descriptor,
        wanted: &[bool],
        candidates: &mut Vec<(u32, u32)>,
    ) -> [(u32, u32); CROWD] {
        // Nearly every read here misses the cache. In loops of their own, many are under way at once.
        let mut buckets = [&[][..]; PARTS as usize];
        for (bucket, part) in buckets.iter_mut().zip(parts(*query)) {
            *bucket = self.buckets.get(part);
        }
        buckets.sort_by_key(|bucket| bucket.len());
        candidates.clear();
        for bucket in buckets {
            if candidates.len() + bucket.len() > MAX_CANDIDATES {
                break;
            }
            candidates.extend(bucket.iter().map(|&at| (0, at)));
        }
        for (distance, at) in candidates.iter_mut() {
            *distance = query.distance(&self.descriptors[*at as usize]);
        }
        let mut nearest = [(FAR, u32::MAX); CROWD];
        for found in candidates {
            if found.0 < nearest[CROWD - 1].0
                && wanted[self.keyframe_of(found.1)]
                && let Err(place) = nearest.binary_search(found)
            {
                nearest.copy_within(place..CROWD - 1, place + 1);
                nearest[place] = *found;
            }
        }
        nearest
    }
}

fn parts(Descriptor(words): Descriptor) -> impl Iterator<Item = u32> {
    (0..PARTS).map(move |part| {
        let bits = words[part as usize / 4] >> (16 * (part % 4));
        part << PART_BITS | bits as u32 & ((1 << PART_BITS) - 1)
    })
}

#[cfg(test)]
mod tests {
    use smalti_sdk::messages::{Descriptors, Keypoint, Stamp};

    use super::*;

    #[test]
    fn a_search_follows_a_rare_part_and_only_so_many_common_ones() {
        let (mut index, query) = (Index::default(), Descriptor([0; 4]));
        // Each keyframe's descriptors share one part with the query. The last has a single one.
        for part in 0..PARTS as usize {
            let bytes = (0..32).map(|at| u8::from(at / 2 != part));
            let copies = if part + 1 == PARTS as usize { 1 } else { 150 };
            let keypoints = vec![Keypoint { pixel: [0.0; 2].into(), sigma_px: 1.0 }; copies];
            let descriptors = Descriptors::Binary(bytes.cycle().take(32 * copies).collect());
            index.insert(part as u64, &Features { stamp: Stamp::new(0, 0.0), keypoints, descriptors });
        }
        let mut candidates = Vec::new();
        index.nearest(&query, &[true; PARTS as usize], &mut candidates);
        assert_eq!((candidates.len(), index.keyframe_of(candidates[0].1)), (301, PARTS as usize - 1));
    }
}
