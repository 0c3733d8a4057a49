//! `structure.places`.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_sdk::messages::{Candidate, Candidates, Keyframe, Keyframes};
use smalti_sdk::prelude::*;
use smalti_sparse::places::Index;

use crate::verifier::Landmarks;

/// A keyframe is not indexed if an earlier one gets the votes of this share of its features: it is the same view.
const SAME_VIEW: f64 = 0.4;
/// Nor if this many in the index each see most of its landmarks. More copies of a place would take memory without end,
/// and leave none of its matches distinct.
const WELL_KNOWN: usize = 16;

const KEYFRAMES: Input<Keyframes> = Input::new("keyframes", "Keyframes with their features.");
const CANDIDATES: Output<Candidates> =
    Output::new("candidates", "The earlier keyframes that each looks like.");

/// Recognises places by their features.
pub struct Places {
    params: Params,
    index: Index,
    landmarks: BTreeMap<u64, Landmarks>,
    /// The visit of each keyframe that is a saved map's.
    visits: BTreeMap<u64, u32>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// The most candidates for one keyframe.
    #[schemars(range(min = 1, max = 100))]
    candidates: usize,
    /// A keyframe is a candidate if it holds a distinct match for this share of the features.
    #[schemars(range(min = 0.0, max = 1.0))]
    min_votes: f64,
}

impl Default for Params {
    fn default() -> Self {
        Self { candidates: 3, min_votes: 0.005 }
    }
}

impl Node for Places {
    const TYPE: &str = "structure.places";
    const ABOUT: &str = "Says which earlier keyframes a new one looks like, in the running scan and in saved maps.\n\n\
        Each feature votes for the keyframes that hold its nearest matches, which hashing finds. It needs no \
        vocabulary, and takes descriptors of any kind.";
    const PORTS: &[Port] = ports![KEYFRAMES, CANDIDATES];
    type Params = Params;

    fn new(params: Params, _: &Host) -> Result<Self> {
        Ok(Self { params, index: Index::default(), landmarks: BTreeMap::new(), visits: BTreeMap::new() })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let candidates = Vec::from_iter(tick.read(KEYFRAMES)?.0.iter().flat_map(|it| self.recognise(it)));
        tick.host().count("candidates", candidates.len() as f64);
        tick.write(CANDIDATES, &Candidates(candidates))
    }
}

impl Places {
    /// Keyframes that share landmarks with this one are left out, or they would take all the votes.
    fn recognise(&mut self, keyframe: &Keyframe) -> Vec<Candidate> {
        let Some(features) = &keyframe.features else { return Vec::new() };
        let (live, seen) = (keyframe.stamp.tick, Landmarks::of(keyframe));
        // A saved visit keeps no landmarks, but its own run has compared its keyframes.
        self.visits.extend((keyframe.visit != 0).then_some((live, keyframe.visit)));
        let is_new = |known: u64| {
            self.visits.get(&known) != Some(&keyframe.visit)
                && self.landmarks.get(&known).is_none_or(|it| !it.is_covisible_with(&seen))
        };
        let ranking = self.index.search(features, is_new);
        debug!("tick {live} looks like {:.3?}", &ranking[..ranking.len().min(5)]);
        let is_well_known = self.landmarks.values().filter(|it| it.has_most_of(&seen)).count() >= WELL_KNOWN;
        if !is_well_known && ranking.first().is_none_or(|&(_, votes)| votes < SAME_VIEW) {
            self.index.insert(live, features);
            self.landmarks.insert(live, seen);
        }
        // Of covisible keyframes only the best is taken, so that the candidates are of different places.
        let mut candidates = Vec::<Candidate>::new();
        for (known, _) in ranking.into_iter().take_while(|&(_, votes)| votes >= self.params.min_votes) {
            let is_alike =
                |other: &Candidate| self.landmarks[&other.known].is_covisible_with(&self.landmarks[&known]);
            if candidates.len() < self.params.candidates && !candidates.iter().any(is_alike) {
                candidates.push(Candidate { live, known });
            }
        }
        candidates
    }
}

#[cfg(test)]
mod tests {
    use smalti_sdk::geometry::Camera;
    use smalti_sdk::messages::{Descriptors, Features, Frame, Sighting, Stamp};

    use super::*;

    fn keyframe(tick: u64, landmarks: impl Iterator<Item = u64>) -> Keyframe {
        let stamp = Stamp::new(tick, tick as f64);
        let mut keyframe = Keyframe::of(&Frame::blank(stamp, Camera::centred(8, 6, 7.0)));
        let sighting = |landmark| Sighting { landmark, pixel: [0.0; 2].into(), sigma_px: 1.0, surface: None };
        keyframe.sightings = landmarks.map(sighting).collect();
        keyframe.features =
            Some(Features { stamp, keypoints: Vec::new(), descriptors: Descriptors::Binary([][..].into()) });
        keyframe
    }

    #[test]
    fn circling_fills_the_index_only_so_far_but_new_ground_always_enters_it() {
        let indexed = |step: u64| {
            let (index, landmarks, visits) = Default::default();
            let mut places = Places { params: Params::default(), index, landmarks, visits };
            for tick in 0..100 {
                places.recognise(&keyframe(tick, (step * tick..step * tick + 100).chain([10_000 + tick])));
            }
            places.landmarks.len()
        };
        assert_eq!([indexed(0), indexed(10)], [WELL_KNOWN, 100]);
    }
}
