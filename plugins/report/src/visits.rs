//! The runs that a map is made of: a saved map's and this one, or those that a merge joins.

use std::sync::Arc;

use smalti_mapfile::SavedMap;
use smalti_sdk::messages::{Change, Correction, PastPose, Stamp, saved};

/// The page tells no more apart. The oldest then count as one.
const MOST_VISITS: usize = 16;

#[derive(Clone, Default)]
pub struct Visits {
    /// Whether the run's own frames are those of saved maps.
    pub is_merge: bool,
    /// The seniority of the first frame of each visit but the first.
    starts: Vec<u64>,
    /// The saved map's poses, unless they are the run's own.
    earlier: Arc<Vec<PastPose>>,
}

impl Visits {
    /// The stamp that a frame of the saved map has in this run.
    pub fn stamp(&self, frame: u32, time: f64) -> Stamp {
        Stamp::new(u64::from(frame) + if self.is_merge { 0 } else { u64::from(saved::FIRST) }, time)
    }

    pub fn is_single(&self) -> bool {
        self.starts.is_empty()
    }

    pub fn resume(&mut self, map: &SavedMap) {
        let mut frames = 0;
        for run in &map.runs {
            frames += run;
            self.starts.push(saved::seniority(self.stamp(frames, 0.0).tick));
        }
        if !self.is_merge {
            let poses = map.trajectory.iter().map(|pose| PastPose {
                stamp: self.stamp(pose.frame, pose.time),
                segment: saved::FIRST + pose.piece,
                world_from_camera: pose.world_from_camera,
            });
            self.earlier = Arc::new(poses.collect());
        }
    }

    /// Notes that a merged frame is of this visit, counted from one.
    pub fn note(&mut self, tick: u64, visit: u32) {
        let count = (visit as usize).saturating_sub(1).max(self.starts.len());
        self.starts.resize(count, saved::seniority(tick));
    }

    /// A saved map never bends. Its pieces move when they join, and with the whole result if that `is_turned` upright.
    pub fn follow(&mut self, correction: &Correction, is_turned: bool) {
        let is_rigid = match &correction.change {
            Change::Join { .. } => true,
            // `output.upright` gives its turns no epoch.
            Change::Deform { moves, .. } => is_turned && correction.basis.epoch == 0 && moves.0.len() == 1,
        };
        if is_rigid && saved::is_saved(correction.basis.segment) {
            for past in Arc::make_mut(&mut self.earlier) {
                (past.segment, past.world_from_camera) =
                    correction.apply(past.stamp.tick, past.segment, &past.world_from_camera);
            }
        }
    }

    /// In order of ticks.
    pub fn earlier(&self) -> &[PastPose] {
        &self.earlier
    }

    /// The visit of a frame, as an index into [`names`](Self::names).
    pub fn of(&self, tick: u64) -> u8 {
        self.starts.partition_point(|&start| start <= saved::seniority(tick)).saturating_sub(self.lumped())
            as u8
    }

    pub fn names(&self) -> Vec<String> {
        let name = |visit| match visit {
            _ if visit == self.starts.len() && !self.is_merge => "This run".into(),
            1.. if visit == self.lumped() => format!("Visits 1 to {}", visit + 1),
            _ => format!("Visit {}", visit + 1),
        };
        (self.lumped()..=self.starts.len()).map(name).collect()
    }

    fn lumped(&self) -> usize {
        (self.starts.len() + 1).saturating_sub(MOST_VISITS)
    }
}
