//! The earlier frames that a new one is compared with: several from just before it, and a few from seconds ago.

use std::sync::Arc;

use smalti_sdk::messages::PoseHistory;

use super::coarse::Coarse;
use super::evidence::{Posed, still_there};

const MOST: usize = 7;
const LEAST_APART_S: f64 = 0.09;

#[derive(Default)]
pub struct References {
    /// The oldest first.
    all: Vec<Reference>,
}

pub struct Reference {
    pub frame: Arc<Coarse>,
    /// As in [`Posed`].
    pub uncertainty_rad: f64,
    /// As [`Found::proven`](super::found::Found::proven) gave them.
    pub proven: Vec<(usize, f64)>,
}

impl References {
    pub fn add(&mut self, latest: Reference, memory_s: f64) {
        let now_s = latest.frame.clock_s;
        self.all.retain(|earlier| now_s - earlier.frame.clock_s <= memory_s);
        if self.all.last().is_none_or(|last| now_s - last.frame.clock_s >= LEAST_APART_S) {
            self.all.push(latest);
        }
        if self.all.len() > MOST {
            let age_s = |index: usize| now_s - self.all[index].frame.clock_s + LEAST_APART_S;
            let gap = |index: &usize| age_s(index - 1) / age_s(index + 1);
            let spare = (1..MOST).min_by(|a, b| gap(a).total_cmp(&gap(b)));
            self.all.remove(spare.unwrap_or(0));
        }
    }

    /// Those of one segment.
    pub fn posed(&self, history: &PoseHistory, segment: u32) -> Vec<Posed<'_>> {
        self.all.iter().filter_map(|it| it.posed(history, segment)).collect()
    }

    /// The cells of `live` where a body was that is still to be masked. So someone who halts is known again after the
    /// camera has looked away.
    pub fn remembered(&self, history: &PoseHistory, segment: u32, live: &Posed) -> Vec<bool> {
        let mut marks = vec![false; live.frame.depth.len()];
        for reference in &self.all {
            let Some(earlier) = reference.posed(history, segment) else { continue };
            let due = reference.proven.iter().filter(|it| it.1 >= live.frame.clock_s).map(|it| it.0);
            still_there(&earlier, due, live).for_each(|cell| marks[cell] = true);
        }
        marks
    }
}

impl Reference {
    fn posed(&self, history: &PoseHistory, segment: u32) -> Option<Posed<'_>> {
        let past = history.get(self.frame.stamp.tick).filter(|past| past.segment == segment)?;
        Some(Posed {
            frame: &self.frame,
            world_from_camera: past.world_from_camera,
            uncertainty_rad: self.uncertainty_rad,
        })
    }
}
