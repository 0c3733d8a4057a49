//! What there is to save: the map that the run started from, and all that it has added.

use smalti_mapfile::{Keyframe, SavedMap};
use smalti_sdk::geometry::Pose;
use smalti_sdk::messages::{AppliedCorrections, CameraPose, Correction, Edge, PastPose, PoseHistory, saved};

/// A frame becomes a keyframe unless another is within this share of that one's depth, and this turn.
const KEYFRAME_SHARE: f64 = 0.2;
const KEYFRAME_RAD: f64 = 0.25;
/// Those limits are this much wider for a saved keyframe, so that a frame which it barely covered is covered at the
/// next visit too.
const SAVED_REACH: f64 = 1.2;

#[derive(Default)]
pub struct Scan {
    pub earlier: Option<SavedMap>,
    pub has_given_poses: bool,
    /// The frames of this run so far.
    pub frames: u32,
    pub history: PoseHistory,
    /// The tick of each of this run's, and the factor by which its world has grown since.
    pub keyframes: Vec<(u32, f64)>,
    /// The saved map's, and this run's.
    pub edges: [Vec<Edge>; 2],
    /// The tick and the typical depth of every keyframe, earlier ones too.
    depths_m: Vec<(u32, f64)>,
}

impl Scan {
    pub fn new(earlier: Option<SavedMap>, has_given_poses: bool) -> Self {
        let depth_m =
            |keyframe: &Keyframe| Some((saved::FIRST + keyframe.frame, keyframe.typical_depth_m()?));
        let depths_m = earlier.iter().flat_map(|map| &map.keyframes).filter_map(depth_m).collect();
        Self { earlier, has_given_poses, depths_m, ..Self::default() }
    }

    pub fn follow(&mut self, applied: Option<&AppliedCorrections>, pose: Option<&CameraPose>) {
        applied.iter().flat_map(|it| &it.0).filter(|it| it.scale != 1.0).for_each(|it| self.rescale(it));
        self.history.update(applied, pose);
        if let (Some(earlier), Some(applied)) = (&mut self.earlier, applied) {
            earlier.follow(applied);
        }
    }

    fn rescale(&mut self, &Correction { basis, scale, .. }: &Correction) {
        let is_moved =
            |tick: u32| self.history.get(tick.into()).is_some_and(|it| it.segment == basis.segment);
        for (_, length) in self.keyframes.iter_mut().chain(&mut self.depths_m).filter(|it| is_moved(it.0)) {
            *length *= scale;
        }
    }

    /// The segment and the pose of a frame of any run.
    fn place(&self, tick: u32) -> Option<(u32, Pose)> {
        match tick.checked_sub(saved::FIRST) {
            Some(frame) => {
                self.earlier.as_ref()?.pose(frame).map(|it| (saved::FIRST + it.piece, it.world_from_camera))
            }
            None => self.history.get(tick.into()).map(|it| (it.segment, it.world_from_camera)),
        }
    }

    /// Whether the frame of a tick has a pose near which there is no keyframe.
    pub fn wants_keyframe(&self, tick: u64) -> bool {
        let Some(live) = self.history.get(tick) else { return false };
        self.keyframes.last().is_none_or(|last| u64::from(last.0) < tick)
            && !self.depths_m.iter().rev().any(|keyframe| self.is_near(keyframe, live))
    }

    pub fn is_near_saved_keyframe(&self, past: &PastPose) -> bool {
        self.depths_m.iter().any(|keyframe| saved::is_saved(keyframe.0) && self.is_near(keyframe, past))
    }

    fn is_near(&self, &(tick, depth_m): &(u32, f64), past: &PastPose) -> bool {
        let reach = if saved::is_saved(tick) { SAVED_REACH } else { 1.0 };
        self.place(tick).filter(|&(segment, _)| segment == past.segment).is_some_and(|(_, pose)| {
            let apart = pose.inv_mul(&past.world_from_camera);
            apart.translation.vector.norm() < reach * KEYFRAME_SHARE * depth_m
                && apart.rotation.angle() < reach * KEYFRAME_RAD
        })
    }

    /// Notes a keyframe unless it has too little depth to be of use, and says whether it did.
    pub fn add(&mut self, keyframe: &Keyframe) -> bool {
        let Some(depth_m) = keyframe.typical_depth_m() else { return false };
        self.depths_m.push((keyframe.frame, depth_m));
        self.keyframes.push((keyframe.frame, 1.0));
        true
    }
}
