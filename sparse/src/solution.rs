//! What a first pass over one camera's video has found, for the passes that make its depth and its map.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use smalti_sdk::geometry::nalgebra::Vector2;
use smalti_sdk::geometry::{Lens, Point, Pose, Twist, se3};
use smalti_sdk::messages::{Basis, Estimate, Stamp};
use smalti_sdk::{Array, Message, Result, ensure};

/// A scene of unknown scale is given this usual depth, so that lengths which suit a room suit it.
pub const UNKNOWN_DEPTH_M: f64 = 2.0;

#[derive(Clone, Serialize, Deserialize)]
pub struct Solution {
    /// For the source's frames, binned by a whole factor.
    pub lens: Lens,
    /// The seconds from the first column to the last, and from the first row to the last.
    pub readout_s: Vector2<f64>,
    /// In order of ticks.
    pub frames: Vec<SolvedFrame>,
    /// The landmarks whose depth is known, each in the world of its piece.
    pub points: Array<[f32; 3]>,
    /// Indices of `points`, of which each frame has a range.
    pub seen: Array<u32>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct SolvedFrame {
    pub stamp: Stamp,
    pub piece: u32,
    /// Its `world_from_camera`.
    pub pose: Pose,
    /// In the camera's own axes, per second.
    pub velocity: Twist,
    /// The usual depth of what it shows.
    pub depth_m: f64,
    /// It is empty if the pose is only interpolated.
    pub seen: Range<usize>,
}

impl SolvedFrame {
    pub fn estimate(&self) -> Estimate {
        Estimate { basis: Basis { segment: self.piece, epoch: 0 }, ..Estimate::given(self.pose) }
    }
}

impl Solution {
    pub fn index_of(&self, tick: u64) -> Option<usize> {
        self.frames.binary_search_by_key(&tick, |frame| frame.stamp.tick).ok()
    }

    /// The landmarks that a frame shows, in its camera.
    pub fn points_of(&self, frame: &SolvedFrame) -> impl Iterator<Item = Point> {
        let camera_from_world = frame.pose.inverse();
        self.seen[frame.seen.clone()]
            .iter()
            .map(move |&at| camera_from_world * Point::from(self.points[at as usize].map(f64::from)))
    }
}

impl Message for Solution {
    const TYPE: &str = "smalti.structure.Solution";

    fn check(&self) -> Result<()> {
        let is_sound = |frame: &SolvedFrame| {
            se3::is_finite(&frame.pose)
                && frame.velocity.sum().is_finite()
                && frame.depth_m > 0.0
                && self.seen.get(frame.seen.clone()).is_some()
        };
        ensure!(
            self.frames.iter().all(is_sound)
                && self.frames.is_sorted_by_key(|frame| frame.stamp.tick)
                && self.seen.iter().all(|&at| (at as usize) < self.points.len())
                && self.lens.camera.pixels() > 0
                && self.lens.camera.fx.min(self.lens.camera.fy) > 0.0,
            "a solution is not finite, or names landmarks that it lacks"
        );
        Ok(())
    }
}
