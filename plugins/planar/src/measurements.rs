//! All that was measured, from which the path follows for any mounting.

use smalti_sdk::geometry::Pose;
use smalti_sdk::messages::Stamp;

use crate::calibration::Mount;
use crate::floor::Planar;
use crate::homography::Fit;

/// What ties a frame to the past.
pub enum Link {
    /// Nothing: its foot is the origin of a segment's world.
    Start,
    /// The robot's motion since the entry before, by its wheels, across frames that were lost.
    Wheels(Planar),
    /// Its alignment with the entry `key`.
    Aligned { key: usize, fit: Box<Fit>, shows_tilt: bool },
}

/// A frame that was not lost.
pub struct Entry {
    pub stamp: Stamp,
    pub segment: u32,
    pub link: Link,
    /// Where the wheels put the robot, in metres.
    pub wheels: Option<Planar>,
    /// What the other nodes take its `world_from_camera` to be.
    pub published: Option<Pose>,
}

#[derive(Default)]
pub struct MeasurementLog {
    pub entries: Vec<Entry>,
    /// The entry of the present keyframe.
    pub key: usize,
    /// The angle that a pixel of the aligned pictures spans.
    pub pixel_rad: f64,
}

impl MeasurementLog {
    /// The segment of the last entry.
    pub fn segment(&self) -> u32 {
        self.entries.last().map_or(0, |entry| entry.segment)
    }

    /// The segment with the most entries, and of equals the first.
    pub fn longest_segment(&self) -> u32 {
        let segments = self.entries.chunk_by(|before, after| before.segment == after.segment);
        segments.rev().max_by_key(|entries| entries.len()).map_or(0, |entries| entries[0].segment)
    }

    pub fn make_last_the_key(&mut self) {
        self.key = self.entries.len() - 1;
    }

    /// The entry of the frame emitted at `tick`.
    pub fn find(&self, tick: u64) -> Option<usize> {
        self.entries.binary_search_by_key(&tick, |entry| entry.stamp.tick).ok()
    }

    /// The measurements that assumed no tilt.
    pub fn free_fits(&self) -> Vec<&Fit> {
        let fits = self.entries.iter().filter_map(|entry| match &entry.link {
            Link::Aligned { fit, shows_tilt: true, .. } => Some(&**fit),
            _ => None,
        });
        fits.collect()
    }

    /// Adds `world_from_foot`, in camera heights, for the entries that `path` lacks.
    pub fn extend(&self, path: &mut Vec<Planar>, mount: &Mount) {
        let floor = mount.floor();
        for entry in &self.entries[path.len()..] {
            path.push(match &entry.link {
                Link::Start => Planar::identity(),
                Link::Wheels(motion) => path[path.len() - 1] * mount.foot_motion(motion),
                Link::Aligned { key, fit, .. } => path[*key] * floor.motion(fit).inverse(),
            });
        }
    }

    pub fn path(&self, mount: &Mount) -> Vec<Planar> {
        let mut path = Vec::with_capacity(self.entries.len());
        self.extend(&mut path, mount);
        path
    }
}
