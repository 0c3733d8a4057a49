//! What the kept keyframes saw, and how long it takes to adjust.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use smalti_sdk::messages::Sighting;
use smalti_stores::Vertex;

/// The microseconds that an adjustment takes for each vertex with its IMU's factors, for each sighting, and for each
/// pair of sightings of one landmark, which the Schur complement couples.
const VERTEX_US: f64 = 500.0;
const SIGHTING_US: f64 = 4.0;
const PAIR_US: f64 = 0.15;
/// Those of the factorisation, for the square of the number of earlier keyframes to which one is coupled.
const FILL_US: f64 = 0.1;

/// A clone shares the sightings, so handing them to the solver takes neither time nor memory.
#[derive(Clone, Default)]
pub struct Sightings {
    /// By the tick of their keyframe, with the microseconds that they add to an adjustment.
    own: BTreeMap<u64, (Arc<[Sighting]>, f64)>,
    /// Those that loops have added: each with the index of its edge, and the tick of its keyframe.
    shared: Vec<(usize, u64, Arc<[Sighting]>)>,
}

/// How many sightings each landmark has.
#[derive(Default)]
pub struct TrackLengths(BTreeMap<u64, u32>);

impl TrackLengths {
    /// Counts one keyframe's sightings, and gives the microseconds that they add to an adjustment.
    fn extend(&mut self, sightings: &[Sighting]) -> f64 {
        let (mut pairs, mut longest) = (0.0, 0.0_f64);
        for seen in sightings {
            let length = self.0.entry(seen.landmark).or_default();
            *length += 1;
            (pairs, longest) = (pairs + f64::from(*length), longest.max(f64::from(*length)));
        }
        // A stereo rig's may be adjusted twice: with an offset of its depths, and without.
        let is_stereo = sightings.iter().any(|seen| seen.surface.is_some_and(|plane| plane.sigma.is_some()));
        let once_us = SIGHTING_US * sightings.len() as f64 + PAIR_US * pairs + FILL_US * longest * longest;
        if is_stereo { 2.0 * once_us } else { once_us }
    }
}

impl Sightings {
    pub fn insert(&mut self, tick: u64, sightings: &[Sighting], lengths: &mut TrackLengths) {
        self.own.insert(tick, (sightings.into(), lengths.extend(sightings)));
    }

    /// Adds those that a loop has found in a keyframe, if that is kept.
    pub fn share(&mut self, edge: usize, tick: u64, sightings: &[Sighting], lengths: &mut TrackLengths) {
        if let Some((_, work_us)) = self.own.get_mut(&tick).filter(|_| !sightings.is_empty()) {
            *work_us += lengths.extend(sightings);
            self.shared.push((edge, tick, sightings.into()));
        }
    }

    /// Keeps the shared ones of some edges only.
    pub fn retain_shared(&mut self, is_kept: impl Fn(usize) -> bool) {
        self.shared.retain(|(edge, ..)| is_kept(*edge));
    }

    /// A kept keyframe's own.
    pub fn get(&self, tick: u64) -> Option<&[Sighting]> {
        self.own.get(&tick).map(|(seen, _)| &seen[..])
    }

    /// About how many microseconds it takes to adjust these vertices.
    pub fn work_us(&self, vertices: &[Vertex]) -> f64 {
        vertices.iter().map(|vertex| VERTEX_US + self.own.get(&vertex.tick).map_or(0.0, |it| it.1)).sum()
    }

    /// What each vertex saw. Of the first `fixed` ones, only the landmarks count that a later one saw too.
    pub fn of(&self, vertices: &[Vertex], fixed: usize) -> Vec<Cow<'_, [Sighting]>> {
        let own = |vertex: &Vertex| Cow::from(self.get(vertex.tick).unwrap_or_default());
        let mut views = Vec::from_iter(vertices.iter().map(own));
        for (_, tick, found) in &self.shared {
            if let Ok(at) = vertices.binary_search_by_key(tick, |vertex| vertex.tick) {
                let own = BTreeSet::from_iter(views[at].iter().map(|it| it.landmark));
                views[at].to_mut().extend(found.iter().filter(|it| !own.contains(&it.landmark)));
            }
        }
        if let (old @ [_, ..], free) = views.split_at_mut(fixed) {
            let wanted = BTreeSet::from_iter(free.iter().flat_map(|seen| seen.iter().map(|it| it.landmark)));
            for seen in old {
                *seen = seen.iter().filter(|it| wanted.contains(&it.landmark)).copied().collect();
            }
        }
        views
    }
}

#[cfg(test)]
mod tests {
    use smalti_sdk::geometry::Pose;
    use smalti_sdk::messages::{CameraPose, Estimate, Stamp};
    use smalti_stores::PoseGraphStore;

    use super::*;

    /// Twenty keyframes that each see ten landmarks, of which `new` are new.
    fn walk(new: u64) -> (Vec<Vertex>, Sightings) {
        let (mut store, mut sightings, mut lengths) = <(PoseGraphStore, Sightings, _)>::default();
        let sighting = |landmark| Sighting { landmark, pixel: [0.0; 2].into(), sigma_px: 1.0, surface: None };
        for tick in 0..20 {
            let estimate = Some(Estimate::given(Pose::translation(tick as f64, 0.0, 0.0)));
            store.follow(None, Some(&CameraPose { stamp: Stamp::new(tick, tick as f64), estimate }));
            sightings.insert(tick, &Vec::from_iter((new * tick..).take(10).map(sighting)), &mut lengths);
        }
        sightings.share(0, 19, &[0, 19 * new].map(sighting), &mut lengths);
        (store.segment(0).vertices().to_vec(), sightings)
    }

    #[test]
    fn longer_tracks_are_more_work() {
        let [long, short] = [0, 5].map(walk).map(|(vertices, sightings)| sightings.work_us(&vertices));
        assert!(long > short + 1500.0 * PAIR_US, "{long}, {short}");
    }

    #[test]
    fn a_fixed_vertex_keeps_only_the_landmarks_that_tie_it_to_a_free_one() {
        let (vertices, sightings) = walk(5);
        let counts = |fixed| Vec::from_iter(sightings.of(&vertices, fixed).iter().map(|seen| seen.len()));
        assert_eq!(counts(0), [&[10; 19][..], &[11]].concat());
        assert_eq!(counts(18), [&[1][..], &[0; 16], &[5, 10, 11]].concat());
    }
}
