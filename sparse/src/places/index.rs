//! Finds the keyframes that share descriptors with another, by multi-index hashing. It needs no vocabulary.

use rustc_hash::FxHashMap;
use smalti_sdk::messages::Features;
use smalti_vision::Descriptor;

use super::descriptors::signatures;

/// Each descriptor is filed under this many parts of itself, of this many bits. Two views of a corner then have an
/// even chance of sharing a part.
const PARTS: u32 = 16;
const PART_BITS: u32 = 14;
/// A part that more descriptors share says little, and is not followed. That bounds the cost of a search.
const MAX_SHARING: usize = 200;
/// A descriptor votes for the keyframe of its nearest match within this many bits, and for those nearly as near.
const MAX_DISTANCE: u32 = 56;
const NEARLY: u32 = 8;

/// The descriptors of many keyframes.
#[derive(Default)]
pub struct Index {
    /// Each with the number of its keyframe in `ids`.
    descriptors: Vec<(Descriptor, u32)>,
    ids: Vec<u64>,
    parts: FxHashMap<u32, Vec<u32>>,
}

impl Index {
    pub fn insert(&mut self, id: u64, features: &Features) {
        for descriptor in signatures(features) {
            for part in parts(descriptor) {
                self.parts.entry(part).or_default().push(self.descriptors.len() as u32);
            }
            self.descriptors.push((descriptor, self.ids.len() as u32));
        }
        self.ids.push(id);
    }

    /// The wanted keyframes that got any votes, with their number, the most first.
    pub fn search(&self, features: &Features, is_wanted: impl Fn(u64) -> bool) -> Vec<(u64, usize)> {
        let wanted = Vec::from_iter(self.ids.iter().map(|&id| is_wanted(id)));
        let (mut votes, mut near) = (vec![0; self.ids.len()], Vec::new());
        for descriptor in signatures(features) {
            let filed = parts(descriptor).filter_map(|part| self.parts.get(&part));
            let others = filed
                .filter(|all| all.len() <= MAX_SHARING)
                .flatten()
                .map(|&at| &self.descriptors[at as usize]);
            let others = others.filter(|(_, keyframe)| wanted[*keyframe as usize]);
            near.clear();
            near.extend(
                others
                    .map(|(other, keyframe)| (*keyframe, descriptor.distance(other)))
                    .filter(|it| it.1 <= MAX_DISTANCE),
            );
            near.sort_unstable();
            near.dedup_by_key(|(keyframe, _)| *keyframe);
            let nearest = near.iter().map(|it| it.1).min().unwrap_or(0);
            near.iter().filter(|it| it.1 <= nearest + NEARLY).for_each(|it| votes[it.0 as usize] += 1);
        }
        let mut ranking = Vec::from_iter(self.ids.iter().copied().zip(votes).filter(|(_, votes)| *votes > 0));
        ranking.sort_by_key(|(_, votes)| std::cmp::Reverse(*votes));
        ranking
    }
}

fn parts(Descriptor(words): Descriptor) -> impl Iterator<Item = u32> {
    (0..PARTS).map(move |part| {
        let bits = words[part as usize / 4] >> (16 * (part % 4));
        part << PART_BITS | bits as u32 & ((1 << PART_BITS) - 1)
    })
}
