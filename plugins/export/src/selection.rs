//! Chooses keyframes, and keeps their images on disk until their poses are final.

use std::collections::BTreeSet;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_formats::trajectory;
use smalti_scan::Scan;
use smalti_sdk::geometry::Pose;
use smalti_sdk::messages::{Frame, Keyframe, PoseHistory};
use smalti_sdk::prelude::*;
use smalti_stores::KeyframeStore;

/// A frame may get its pose later, as while a tracker starts. Without one, a frame in this many is kept in case.
const UNPOSED_EVERY: u64 = 5;
/// A colour image's pose is interpolated only between frames at most this far apart.
const MAX_GAP_S: f64 = 0.2;

/// The parameters that the data sets for COLMAP and for nerfstudio share.
#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct DataSetParams {
    /// A frame is a keyframe once the camera has moved this far from the last, in metres. Zero takes every frame.
    #[schemars(range(min = 0.0))]
    shift_m: f64,
    /// A frame is a keyframe too once the camera has turned this far, in degrees.
    #[schemars(range(min = 0.0, max = 180.0))]
    turn_deg: f64,
    /// A larger map is thinned to this many points.
    pub max_points: NonZeroUsize,
}

impl Default for DataSetParams {
    fn default() -> Self {
        Self { shift_m: 0.05, turn_deg: 5.0, max_points: const { NonZeroUsize::new(200_000).unwrap() } }
    }
}

impl DataSetParams {
    fn separates(&self, a: &Pose, b: &Pose) -> bool {
        let motion = a.inv_mul(b);
        motion.translation.vector.norm() >= self.shift_m
            || motion.rotation.angle() >= self.turn_deg.to_radians()
    }
}

pub struct ImageSelection {
    params: DataSetParams,
    store: KeyframeStore,
    /// The ticks of those that were kept in case, and not chosen by their pose.
    spares: BTreeSet<u64>,
}

impl ImageSelection {
    pub fn new(params: DataSetParams, folder: PathBuf) -> Self {
        Self { params, store: KeyframeStore::new(0, folder), spares: BTreeSet::new() }
    }

    /// Tells whether the frame was kept.
    pub fn offer(&mut self, frame: &Frame, history: &PoseHistory) -> Result<bool> {
        if frame.colour.is_none() {
            return Ok(false);
        }
        let (last, tick) = (self.store.ticks().next_back(), frame.stamp.tick);
        let is_due = match (history.get(tick), last.and_then(|last| history.get(last))) {
            (Some(now), Some(then)) => {
                now.segment != then.segment
                    || self.params.separates(&then.world_from_camera, &now.world_from_camera)
            }
            (Some(_), None) => true,
            (None, _) => {
                let takes_all = self.params.separates(&Pose::identity(), &Pose::identity());
                takes_all || last.is_none_or(|last| tick >= last + UNPOSED_EVERY)
            }
        };
        if is_due {
            self.spares.extend(history.get(tick).is_none().then_some(tick));
            self.store.insert(Keyframe::of(frame))?;
        }
        Ok(is_due)
    }

    /// The keyframes in the world of `trajectory.txt`, each with the pose at which its colour image was taken.
    pub fn at_final_poses(&self, scan: &Scan) -> Vec<(&Keyframe, Pose)> {
        let (main, trajectory) = (scan.main_segment(), scan.trajectory());
        let mut chosen: Vec<(&Keyframe, Pose)> = Vec::new();
        for keyframe in self.store.ticks().filter_map(|tick| self.store.peek(tick)) {
            let Some(past) = scan.history.get(keyframe.stamp.tick).filter(|past| Some(past.segment) == main)
            else {
                continue;
            };
            let time = keyframe.stamp.time + keyframe.colour_delay_s;
            let pose =
                trajectory::interpolate(&trajectory, time, MAX_GAP_S).unwrap_or(past.world_from_camera);
            if !self.spares.contains(&keyframe.stamp.tick)
                || chosen.last().is_none_or(|(_, last)| self.params.separates(last, &pose))
            {
                chosen.push((keyframe, pose));
            }
        }
        chosen
    }

    /// With its images.
    pub fn whole(&self, keyframe: &Keyframe) -> Result<Keyframe> {
        self.store.get(keyframe.stamp.tick)?.context("a keyframe has lost its image")
    }
}
