//! What the node has heard so far. Following a run copies no pixels and no surfels.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use smalti_heights::HeightMap;
use smalti_mapfile::SavedMap;
use smalti_sdk::Result;
use smalti_sdk::messages::{
    AppliedCorrections, CameraPose, Change, Correction, Edge, EdgeKind, Edges, Frame, Keyframe, PastPose,
    PoseHistory, Prediction, Stamp, SurfelMap, saved,
};

use crate::frames::spread;
use crate::photos::{Album, Photo};
use crate::settings::Settings;
use crate::visits::Visits;

/// The page shows no more pieces than this, and says how many there are.
pub const MOST_PIECES: usize = 24;
/// No more of a saved map's keyframes become photographs.
const MOST_SAVED_PHOTOS: usize = 80;

/// A snapshot of either kind of map.
#[derive(Clone)]
pub enum Map {
    Surfels(SurfelMap),
    Heights(HeightMap),
}

/// One tick's messages.
pub struct TickMessages {
    pub settings: Option<Settings>,
    pub frame: Option<Frame>,
    pub prediction: Option<Prediction>,
    pub pose: Option<CameraPose>,
    pub applied: Option<AppliedCorrections>,
    pub map: Option<Map>,
    pub photo: Option<Photo>,
    pub loops: Option<Edges>,
    pub saved: Option<SavedMap>,
    pub merged: Option<Keyframe>,
}

/// How one frame was tracked.
#[derive(Clone, Copy)]
pub struct Reading {
    pub stamp: Stamp,
    /// The share of inliers and their residual in metres, if the frame was fitted to the map.
    pub fit: Option<[f32; 2]>,
    /// Whether the tracker took the pose from another odometry, or extrapolated it.
    pub is_carried: bool,
}

/// A frame that was found to show a place seen before.
#[derive(Clone, Copy)]
pub struct Closure {
    pub tick: u64,
    /// The frame that saw the place from nearest by, if that is known.
    pub known_tick: Option<u64>,
    /// Whether it made one piece of two.
    pub is_join: bool,
}

impl Closure {
    /// A loop between two frames of a saved map is not this run's.
    fn of(edge: &Edge) -> Option<Self> {
        let mut ends = [edge.reference, edge.camera];
        ends.sort_by_key(|&tick| saved::seniority(tick));
        (matches!(edge.kind, EdgeKind::Loop | EdgeKind::Asserted) && !saved::is_saved(ends[1]))
            .then_some(Self { tick: ends[1], known_tick: Some(ends[0]), is_join: false })
    }
}

#[derive(Clone, Default)]
pub struct Scan {
    pub settings: Arc<Settings>,
    pub history: PoseHistory,
    pub visits: Visits,
    /// By tick.
    pub readings: BTreeMap<u64, Reading>,
    /// Those that came as corrections.
    closures: Vec<Closure>,
    /// Those that came as edges.
    listed: Vec<Closure>,
    pub album: Album,
    pub frame: Option<Frame>,
    pub prediction: Option<Prediction>,
    pub map: Option<Map>,
    /// How many snapshots have come.
    pub snapshots: u64,
}

impl Scan {
    pub fn follow(&mut self, news: TickMessages) -> Result<()> {
        self.settings = news.settings.map_or_else(|| self.settings.clone(), Arc::new);
        // One from an earlier stage comes at every tick.
        if let Some(map) = news.saved.filter(|_| self.visits.is_single()) {
            self.resume(&map)?;
        }
        self.follow_poses(news.applied, news.pose);
        if let Some(Edges(edges)) = news.loops {
            self.listed = edges.iter().filter_map(Closure::of).collect();
        }
        if let Some(keyframe) = &news.merged {
            self.visits.note(keyframe.stamp.tick, keyframe.visit);
        }
        let merged = news.merged.map(|keyframe| Photo::of(&keyframe.frame(), &[])).transpose()?.flatten();
        news.photo.into_iter().chain(merged).for_each(|photo| self.album.add(photo));
        self.snapshots += u64::from(news.map.is_some());
        self.frame = news.frame.or(self.frame.take());
        self.prediction = news.prediction.or(self.prediction.take());
        self.map = news.map.or(self.map.take());
        Ok(())
    }

    fn follow_poses(&mut self, applied: Option<AppliedCorrections>, pose: Option<CameraPose>) {
        self.history.update(applied.as_ref(), pose.as_ref());
        let corrections = || applied.iter().flat_map(|applied| &applied.0);
        for &CameraPose { stamp, estimate } in corrections().flat_map(|it| &it.late).chain(&pose) {
            let quality = estimate.and_then(|estimate| estimate.quality);
            let is_carried = quality.is_some_and(|quality| quality.inliers == 0);
            let fit =
                quality.filter(|_| !is_carried).map(|it| [it.inlier_share as f32, it.residual_m as f32]);
            self.readings.insert(stamp.tick, Reading { stamp, fit, is_carried });
        }
        for correction in corrections() {
            let is_turned = self.settings.param("output.upright", "turn").is_some_and(|turn| turn == true);
            self.visits.follow(correction, is_turned);
            self.closures.extend(self.closure(correction));
        }
    }

    fn resume(&mut self, map: &SavedMap) -> Result<()> {
        self.visits.resume(map);
        for keyframe in spread(&map.keyframes, MOST_SAVED_PHOTOS) {
            let blank = |camera| Frame::blank(self.visits.stamp(keyframe.frame, 0.0), camera);
            // The grey image is the finer one.
            let frame = match &keyframe.grey {
                Some(grey) => Frame {
                    colour: Some(grey.pixels.iter().map(|&it| [it; 4]).collect()),
                    ..blank(grey.camera)
                },
                None => Frame {
                    colour: keyframe.colour.clone(),
                    depth: Some(keyframe.depth.clone()),
                    ..blank(keyframe.camera)
                },
            };
            Photo::of(&frame, &[])?.into_iter().for_each(|photo| self.album.add(photo));
        }
        Ok(())
    }

    /// The pose of a frame of this run or of an earlier visit.
    pub fn pose(&self, tick: u64) -> Option<&PastPose> {
        let earlier = self.visits.earlier();
        let saved = || earlier.get(earlier.binary_search_by_key(&tick, |past| past.stamp.tick).ok()?);
        self.history.get(tick).or_else(saved)
    }

    /// Every piece of the scan. The first is the result: that of `trajectory.txt`, or else the largest.
    pub fn segments(&self) -> Vec<u32> {
        let mapped = match &self.map {
            Some(Map::Surfels(map)) => {
                let mut sizes =
                    Vec::from_iter(map.segments.iter().map(|it| (smalti_scan::slots(it), it.segment)));
                sizes.sort_by_key(|&(slots, _)| Reverse(slots));
                sizes.into_iter().filter(|&(slots, _)| slots > 0).map(|(_, segment)| segment).collect()
            }
            Some(Map::Heights(map)) => vec![map.segment],
            None => Vec::new(),
        };
        let mut segments = self.history.segments();
        for segment in mapped.into_iter().chain(self.visits.earlier().iter().map(|past| past.segment)) {
            segments.extend((!segments.contains(&segment)).then_some(segment));
        }
        segments
    }

    /// In order of ticks.
    pub fn closures(&self) -> Vec<Closure> {
        // A pose graph has every loop, and corrections tell only of those that revive surfels.
        let mut closures = if self.listed.is_empty() { self.closures.clone() } else { self.listed.clone() };
        closures.sort_by_key(|closure| closure.tick);
        closures
    }

    /// A correction that only levels or refines the map closes no loop.
    fn closure(&self, correction: &Correction) -> Option<Closure> {
        let is_join = matches!(correction.change, Change::Join { .. });
        if correction.revives.is_empty() && !is_join {
            return None;
        }
        let live = self.history.iter().next_back()?;
        // Any tick of a saved map stands for the whole of it.
        let is_saved = correction.revives.iter().any(|&tick| saved::is_saved(tick));
        let own = correction.revives.iter().filter_map(|&tick| self.history.get(tick));
        let known =
            own.chain(self.visits.earlier().iter().filter(|it| is_saved && it.segment == live.segment));
        let distances = known.map(|known| {
            (live.world_from_camera.inv_mul(&known.world_from_camera).translation.vector.norm(), known)
        });
        let nearest = distances.min_by(|a, b| a.0.total_cmp(&b.0));
        Some(Closure {
            tick: live.stamp.tick,
            known_tick: nearest.map(|(_, known)| known.stamp.tick),
            is_join,
        })
    }
}
