//! Notices where odometry has found old landmarks again. That links two passes without any edge.

use std::collections::{BTreeMap, VecDeque};

use smalti_sdk::geometry::{Point, Vector};
use smalti_sdk::messages::Keyframe;
use smalti_stores::PoseGraphStore;

use crate::verifier::between;

/// A landmark is found again if none of this many keyframes before saw it.
const ABSENT_KEYFRAMES: usize = 6;
/// The fewest landmarks found again from which drift is estimated.
const MIN_FOUND: usize = 15;

#[derive(Default)]
pub struct Revisits {
    /// For each landmark, the last keyframe that measured its depth, and its place in that camera.
    last_seen: BTreeMap<u64, (u64, Point)>,
    latest: VecDeque<u64>,
}

impl Revisits {
    /// Takes in a keyframe. If it has found landmarks again, it gives how far the poses put them from where they were.
    pub fn gap_m(&mut self, keyframe: &Keyframe, poses: &PoseGraphStore) -> Option<f64> {
        let (tick, since) = (keyframe.stamp.tick, self.latest.front().copied().unwrap_or(0));
        self.latest.push_back(tick);
        self.latest.drain(..self.latest.len().saturating_sub(ABSENT_KEYFRAMES));
        let gaps = Vec::from_iter(keyframe.sightings.iter().filter_map(|seen| {
            let now = seen.point_in_camera(&keyframe.camera)?;
            let (known, then) =
                self.last_seen.insert(seen.landmark, (tick, now)).filter(|last| last.0 < since)?;
            Some(between(tick, known, poses)? * then - now)
        }));
        (gaps.len() >= MIN_FOUND).then(|| gaps.iter().sum::<Vector>().norm() / gaps.len() as f64)
    }
}
