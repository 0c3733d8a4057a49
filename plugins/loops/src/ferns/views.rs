//! The places that can be recognised.

use smalti_sdk::messages::{PastPose, PoseHistory, Texel, View};

use super::code::Code;
use crate::outline::Outline;

/// A keyframe keeps its levels up to this many pixels: 400 KiB for a Kinect.
const MAX_PIXELS: usize = 24_000;

/// The map from a keyframe, and its ferns.
pub struct EncodedView {
    pub code: Code,
    /// The map as it looked from there.
    pub view: View,
    pub outline: Outline,
    /// The length of the camera's path until then.
    pub travelled_m: f64,
}

/// The keyframes, which are renderings of the map and not the camera's images. Their poses are looked up by tick, so
/// they follow every correction.
#[derive(Default)]
pub struct EncodedViews {
    all: Vec<EncodedView>,
    pub history: PoseHistory,
}

impl EncodedViews {
    /// Gives about the bytes that it takes.
    pub fn add(&mut self, mut keyframe: EncodedView) -> usize {
        let levels = &mut keyframe.view.levels;
        levels.drain(
            ..levels.iter().filter(|level| level.camera.pixels() > MAX_PIXELS).count().min(levels.len() - 1),
        );
        let pixels: usize = levels.iter().map(|level| level.camera.pixels()).sum();
        let bytes = pixels * size_of::<Texel>() + keyframe.outline.bytes();
        self.all.push(keyframe);
        bytes
    }

    pub fn iter(&self) -> impl Iterator<Item = (&EncodedView, &PastPose)> {
        self.all.iter().filter_map(|keyframe| Some((keyframe, self.history.get(keyframe.view.stamp.tick)?)))
    }

    /// Those within `max_dissimilarity` of a code, the most alike first.
    pub fn like(
        &self,
        code: &Code,
        max_dissimilarity: f64,
    ) -> impl Iterator<Item = (&EncodedView, &PastPose)> {
        let scored = self.iter().map(|known| (code.dissimilarity(&known.0.code), known));
        let mut alike: Vec<_> =
            scored.filter(|(dissimilarity, _)| *dissimilarity <= max_dissimilarity).collect();
        alike.sort_by(|a, b| a.0.total_cmp(&b.0));
        alike.into_iter().map(|(_, known)| known)
    }
}
