//! `map.smalti`: a map with its keyframes and trajectory, from which a later run can go on.
//!
//! `docs/reference/own-formats.md` defines the bytes. Surfels are streamed in blocks, by [`write()`] and by a [`Reader`].

mod edges;
mod fields;
mod heights;
mod keyframe;
mod outline;
mod reader;
mod resumed;
mod sections;
mod shrink;
mod surfels;
#[cfg(test)]
mod tests;
mod writer;

pub use keyframe::{Grey, Keyframe};
pub use reader::{Reader, exercise, recognises};
pub use resumed::Resumed;
use serde::{Deserialize, Serialize};
use smalti_heights::HeightMap;
use smalti_sdk::geometry::Pose;
pub use surfels::SurfelBlock;
pub use writer::{write, write_georeferenced, write_streamed};

/// The file's name in an output folder.
pub const FILE_NAME: &str = "map.smalti";

/// All of a saved map but its surfels.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SavedMap {
    /// How many frames each run had, lost ones included. Frames are numbered from zero through all the runs.
    pub runs: Vec<u32>,
    /// The number of pieces, each with a world of its own. Piece 0 is the map, and the others never joined it.
    pub pieces: u32,
    /// Whether the map's world is that of poses which were given, and not tracked.
    pub has_given_poses: bool,
    /// The frames that have a pose, in order.
    pub trajectory: Vec<SavedPose>,
    /// Some of those frames, in order, by which a place is recognised.
    pub keyframes: Vec<Keyframe>,
    /// What the map is made of.
    pub surface: Surface,
}

/// What a map is made of.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Surface {
    /// Surfels, which come apart in [`SurfelBlock`]s.
    Surfels {
        /// The confidence from which a surfel counts as stable.
        stable_confidence: f32,
    },
    /// A height map, in the world of piece 0. Its `segment` is not kept.
    Heights(HeightMap),
}

/// Where the camera was at one frame.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct SavedPose {
    /// The frame's number.
    pub frame: u32,
    /// Its time in seconds, on the clock of its own recording.
    pub time: f64,
    /// The piece whose world it is in.
    pub piece: u32,
    /// The pose.
    pub world_from_camera: Pose,
}

impl SavedMap {
    /// The frames of all its runs.
    pub fn frames(&self) -> u32 {
        self.runs.iter().fold(0, |sum, &frames| sum.saturating_add(frames))
    }

    /// The pose of a frame, unless it was lost.
    pub fn pose(&self, frame: u32) -> Option<&SavedPose> {
        self.trajectory.get(self.trajectory.binary_search_by_key(&frame, |pose| pose.frame).ok()?)
    }
}
