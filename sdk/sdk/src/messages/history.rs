//! The trajectory so far, kept in step with the map.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use smalti_geometry::Pose;

use super::{AppliedCorrections, CameraPose, Stamp, saved};

/// The pose of a past frame, after every correction so far.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PastPose {
    /// The frame.
    pub stamp: Stamp,
    /// The segment whose world it is in.
    pub segment: u32,
    /// The pose.
    pub world_from_camera: Pose,
}

/// Follows the poses that fusion used, and the corrections that it applied.
#[derive(Clone, Debug, Default)]
pub struct PoseHistory {
    poses: BTreeMap<u64, PastPose>,
}

impl PoseHistory {
    /// Takes in one tick's messages from fusion.
    pub fn update(&mut self, applied: Option<&AppliedCorrections>, fused_pose: Option<&CameraPose>) {
        for correction in applied.iter().flat_map(|applied| &applied.0) {
            for past in self.poses.values_mut() {
                (past.segment, past.world_from_camera) =
                    correction.apply(past.stamp.tick, past.segment, &past.world_from_camera);
            }
            correction.late.iter().for_each(|pose| self.record(pose));
        }
        fused_pose.into_iter().for_each(|pose| self.record(pose));
    }

    fn record(&mut self, &CameraPose { stamp, estimate }: &CameraPose) {
        match estimate {
            Some(estimate) => {
                let (segment, world_from_camera) = (estimate.basis.segment, estimate.world_from_camera);
                self.poses.insert(stamp.tick, PastPose { stamp, segment, world_from_camera });
            }
            None => drop(self.poses.remove(&stamp.tick)),
        }
    }

    /// The pose of the frame emitted at `tick`, unless it was lost.
    pub fn get(&self, tick: u64) -> Option<&PastPose> {
        self.poses.get(&tick)
    }

    /// Every pose, in order of ticks.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &PastPose> {
        self.poses.values()
    }

    /// The segments that hold poses: a saved map's first, then the one with the most, and of equals the oldest.
    pub fn segments(&self) -> Vec<u32> {
        let mut sizes = BTreeMap::<u32, usize>::new();
        for past in self.iter() {
            *sizes.entry(past.segment).or_default() += 1;
        }
        let mut segments: Vec<u32> = sizes.keys().copied().collect();
        segments.sort_by_key(|&segment| match saved::is_saved(segment) {
            true => (segment - saved::FIRST, Reverse(0)),
            false => (u32::MAX, Reverse(sizes[&segment])),
        });
        segments
    }
}
