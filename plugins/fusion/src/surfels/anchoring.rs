//! Whether the camera is being tracked against a saved map, and so has no drift.

use smalti_sdk::messages::{Correction, saved};

/// A frame is anchored to a saved map that fills this share of its prediction.
const ANCHORING_SHARE: f64 = 0.25;

#[derive(Default)]
pub struct Anchoring {
    /// Whether the last fused frame did.
    sees_saved_map: bool,
    /// Whether a loop or a join has matched the camera to the saved map since the last tracked frame.
    was_matched: bool,
}

impl Anchoring {
    pub fn note_correction(&mut self, correction: &Correction) {
        self.was_matched |= correction.revives.iter().any(|&created| saved::is_saved(created));
    }

    /// Notes the share of a fused frame's prediction that the saved map fills.
    pub fn note_prediction(&mut self, saved_share: f64) {
        self.sees_saved_map = saved_share >= ANCHORING_SHARE;
    }

    /// Says so for a tracked frame. A match counts for one frame only.
    pub fn is_anchored(&mut self) -> bool {
        std::mem::take(&mut self.was_matched) || self.sees_saved_map
    }
}
