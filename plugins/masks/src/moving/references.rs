//! The earlier frames that a new one is compared with: several from just before it, and a few from seconds ago.

use std::sync::Arc;

use smalti_sdk::messages::PoseHistory;

use super::coarse::Coarse;
use super::evidence::Posed;

const MOST: usize = 7;
const LEAST_APART_S: f64 = 0.09;

#[derive(Default)]
pub struct References {
    /// The oldest first, each with its [`Posed::doubt_rad`].
    all: Vec<(Arc<Coarse>, f64)>,
}

impl References {
    pub fn add(&mut self, frame: Arc<Coarse>, doubt_rad: f64, memory_s: f64) {
        let now_s = frame.clock_s;
        self.all.retain(|(earlier, _)| now_s - earlier.clock_s <= memory_s);
        if self.all.last().is_none_or(|(last, _)| now_s - last.clock_s >= LEAST_APART_S) {
            self.all.push((frame, doubt_rad));
        }
        if self.all.len() > MOST {
            let age_s = |index: usize| now_s - self.all[index].0.clock_s + LEAST_APART_S;
            let gap = |index: &usize| age_s(index - 1) / age_s(index + 1);
            let spare = (1..MOST).min_by(|a, b| gap(a).total_cmp(&gap(b)));
            self.all.remove(spare.unwrap_or(0));
        }
    }

    /// Those of one segment.
    pub fn posed(&self, history: &PoseHistory, segment: u32) -> Vec<Posed<'_>> {
        let mut posed = Vec::new();
        for (frame, doubt_rad) in &self.all {
            let past = history.get(frame.stamp.tick).filter(|past| past.segment == segment);
            posed.extend(past.map(|past| Posed {
                frame,
                world_from_camera: past.world_from_camera,
                doubt_rad: *doubt_rad,
            }));
        }
        posed
    }
}
