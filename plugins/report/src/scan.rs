//! What the node has heard so far. Following a run copies no pixels and no surfels.

use std::collections::BTreeMap;

use smalti_heights::HeightMap;
use smalti_sdk::messages::{
    AppliedCorrections, CameraPose, Change, Correction, Frame, PoseHistory, Prediction, SurfelMap,
};

/// A snapshot of either kind of map.
#[derive(Clone)]
pub enum Map {
    Surfels(SurfelMap),
    Heights(HeightMap),
}

/// One tick's messages.
pub struct News {
    pub frame: Option<Frame>,
    pub prediction: Option<Prediction>,
    pub pose: Option<CameraPose>,
    pub applied: Option<AppliedCorrections>,
    pub map: Option<Map>,
}

/// How one frame was tracked.
#[derive(Clone, Copy)]
pub struct Reading {
    pub time: f64,
    /// The share of inliers and their residual in metres, unless the frame was lost or its pose was given.
    pub fit: Option<[f32; 2]>,
}

/// A correction that tied the live frame to a place seen before.
#[derive(Clone, Copy)]
pub struct Closure {
    pub tick: u64,
    /// The frame that saw the place from nearest by, unless that was in an earlier run.
    pub known_tick: Option<u64>,
}

#[derive(Clone, Default)]
pub struct Scan {
    pub history: PoseHistory,
    /// By tick.
    pub readings: BTreeMap<u64, Reading>,
    pub closures: Vec<Closure>,
    pub frame: Option<Frame>,
    pub prediction: Option<Prediction>,
    pub map: Option<Map>,
    /// How many snapshots have come.
    pub snapshots: u64,
    pub is_over: bool,
}

impl Scan {
    pub fn follow(&mut self, News { frame, prediction, pose, applied, map }: News) {
        self.history.update(applied.as_ref(), pose.as_ref());
        let corrections = || applied.iter().flat_map(|applied| &applied.0);
        for CameraPose { stamp, estimate } in corrections().flat_map(|it| &it.late).chain(&pose) {
            let quality = estimate.and_then(|estimate| estimate.quality);
            let fit = quality.map(|quality| [quality.inlier_share as f32, quality.residual_m as f32]);
            self.readings.insert(stamp.tick, Reading { time: stamp.time, fit });
        }
        for correction in corrections() {
            self.closures.extend(self.closure(correction));
        }
        self.snapshots += u64::from(map.is_some());
        self.frame = frame.or(self.frame.take());
        self.prediction = prediction.or(self.prediction.take());
        self.map = map.or(self.map.take());
    }

    /// The piece of the scan to show: the one that is growing, and in the end that of `trajectory.txt`.
    pub fn segment(&self) -> Option<u32> {
        match &self.map {
            Some(Map::Heights(map)) => Some(map.segment),
            _ if self.is_over => self.history.segments().first().copied(),
            _ => self.history.iter().next_back().map(|past| past.segment),
        }
    }

    /// A correction that only levels or refines the map closes no loop.
    fn closure(&self, correction: &Correction) -> Option<Closure> {
        if correction.revives.is_empty() && !matches!(correction.change, Change::Join { .. }) {
            return None;
        }
        let live = self.history.iter().next_back()?;
        let known = correction.revives.iter().filter_map(|&tick| self.history.get(tick));
        let distances = known.map(|known| {
            (live.world_from_camera.inv_mul(&known.world_from_camera).translation.vector.norm(), known)
        });
        let nearest = distances.min_by(|a, b| a.0.total_cmp(&b.0));
        Some(Closure { tick: live.stamp.tick, known_tick: nearest.map(|(_, known)| known.stamp.tick) })
    }
}
