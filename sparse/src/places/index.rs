//! Finds the keyframes that share descriptors with another, by multi-index hashing. It needs no vocabulary.

use std::collections::BTreeSet;

use smalti_sdk::messages::Features;
use smalti_vision::Descriptor;
use smalti_vision::lanes::vectorised;

use super::descriptors::signatures;

/// Each descriptor is filed under this many parts of itself, of this many bits. Two views of a corner then have an
/// even chance of sharing a part.
const PARTS: u32 = 16;
const PART_BITS: u32 = 14;
/// A part that more descriptors share says little, and is not followed. That bounds the cost of a search.
const MAX_SHARING: usize = 200;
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
    /// Each with the number of its keyframe in `ids`.
    descriptors: Vec<(Descriptor, u32)>,
    ids: Vec<u64>,
    /// For each value of each part, the places of the descriptors that have it. It is empty until there are any.
    buckets: Vec<Vec<u32>>,
}

impl Index {
    pub fn insert(&mut self, id: u64, features: &Features) {
        self.buckets.resize_with((PARTS << PART_BITS) as usize, Vec::new);
        for descriptor in signatures(features) {
            for part in parts(descriptor) {
                self.buckets[part as usize].push(self.descriptors.len() as u32);
            }
            self.descriptors.push((descriptor, self.ids.len() as u32));
        }
        self.ids.push(id);
    }

    /// The wanted keyframes that got any votes, the most first. Each has the share of the descriptors that voted for it.
    pub fn search(&self, features: &Features, is_wanted: impl Fn(u64) -> bool) -> Vec<(u64, f64)> {
        let (wanted, all) = (Vec::from_iter(self.ids.iter().map(|&id| is_wanted(id))), signatures(features));
        let queries = all.iter().step_by(all.len().div_ceil(MAX_QUERIES).max(1));
        let (mut votes, mut candidates) = (vec![0_u32; self.ids.len()], Vec::new());
        for query in queries.clone() {
            let nearest = vectorised(
                #[inline(always)]
                || self.nearest(query, &wanted, &mut candidates),
            );
            let distinct =
                nearest.iter().take_while(|it| f64::from(it.0) < MAX_RATIO * f64::from(nearest[CROWD - 1].0));
            let keyframes = BTreeSet::from_iter(distinct.map(|it| self.descriptors[it.1 as usize].1));
            keyframes.into_iter().for_each(|keyframe| votes[keyframe as usize] += 1);
        }
        let mut ranking = Vec::from_iter(self.ids.iter().copied().zip(votes).filter(|(_, votes)| *votes > 0));
        ranking.sort_by_key(|(_, votes)| std::cmp::Reverse(*votes));
        ranking.into_iter().map(|(id, votes)| (id, f64::from(votes) / queries.len() as f64)).collect()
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
            *bucket = self.buckets.get(part as usize).map_or(&[][..], |all| all);
        }
        candidates.clear();
        for bucket in buckets.iter().filter(|all| all.len() <= MAX_SHARING) {
            candidates.extend(bucket.iter().map(|&at| (0, at)));
        }
        for (distance, at) in candidates.iter_mut() {
            *distance = query.distance(&self.descriptors[*at as usize].0);
        }
        let mut nearest = [(FAR, u32::MAX); CROWD];
        for found in candidates {
            if found.0 < nearest[CROWD - 1].0
                && wanted[self.descriptors[found.1 as usize].1 as usize]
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
