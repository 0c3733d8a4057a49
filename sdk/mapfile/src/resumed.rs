//! A saved map as a message.

use serde::{Deserialize, Serialize};
use smalti_sdk::Message;
use smalti_sdk::messages::{AppliedCorrections, Change, SurfelSegment, saved};

use crate::SavedMap;

/// What a run starts from. It is sent once, at the first tick.
///
/// In the run, piece `n` is segment `n` after [`saved::FIRST`](smalti_sdk::messages::saved::FIRST), and frame `n`
/// is tick `n` after it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Resumed {
    /// The saved map, if there is one.
    pub map: Option<SavedMap>,
    /// Its surfels, numbered as in the run. A page's slots are a multiple of 64.
    pub segments: Vec<SurfelSegment>,
    /// Whether the run only localises, and leaves the map as it is.
    pub is_frozen: bool,
    /// Whether the run's poses are given, and not tracked.
    pub has_given_poses: bool,
}

impl Message for Resumed {
    smalti_sdk::standard_message!("smalti.Resumed");
}

impl SavedMap {
    /// Moves the trajectory with each of its pieces that a run has joined to another. Nothing else moves it.
    pub fn follow(&mut self, AppliedCorrections(applied): &AppliedCorrections) {
        for correction in applied {
            let Change::Join { into, new_from_old } = correction.change else { continue };
            let pieces = [correction.basis.segment, into].map(|segment| segment.checked_sub(saved::FIRST));
            let [Some(from), Some(into)] = pieces else { continue };
            for pose in self.trajectory.iter_mut().filter(|pose| pose.piece == from) {
                (pose.piece, pose.world_from_camera) = (into, new_from_old * pose.world_from_camera);
            }
        }
    }
}
