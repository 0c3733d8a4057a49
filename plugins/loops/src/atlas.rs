//! Finds a frame among a saved map's keyframes by their features.

use smalti_sdk::geometry::Pose;
use smalti_sdk::messages::{Features, Keyframe};
use smalti_sparse::places::{Index, describe, pose_by_descriptors, restore};
use smalti_vision::Correspondence;

/// A pose is sought for this many of the keyframes with the most votes.
const POSED: usize = 4;
const MIN_INLIERS: usize = 15;

/// A frame's pose relative to a keyframe.
pub struct Sighting {
    /// The keyframe's index, and itself.
    pub index: usize,
    pub keyframe: Keyframe,
    pub keyframe_from_camera: Pose,
    /// The matches that agree with it. Their world is the keyframe's camera.
    pub inliers: Vec<Correspondence>,
}

/// The features of each keyframe.
pub struct Atlas {
    index: Index,
    features: Vec<Option<Features>>,
}

/// A keyframe in the form in which it is compared.
pub fn described(keyframe: &smalti_mapfile::Keyframe) -> Keyframe {
    describe(restore(keyframe, 0.0))
}

impl Atlas {
    pub fn new(keyframes: &[smalti_mapfile::Keyframe]) -> Self {
        let (mut index, features) =
            (Index::default(), Vec::from_iter(keyframes.iter().map(|it| described(it).features)));
        for (id, features) in (0..).zip(&features) {
            features.iter().for_each(|features| index.insert(id, features));
        }
        Self { index, features }
    }

    /// Compares a frame with the wanted keyframes that look most like it, the likeliest first.
    pub fn search<'a>(
        &'a self,
        keyframes: &'a [smalti_mapfile::Keyframe],
        live: &'a Keyframe,
        is_wanted: impl Fn(usize) -> bool,
    ) -> impl Iterator<Item = Sighting> {
        let ranking =
            live.features.as_ref().map(|features| self.index.search(features, |id| is_wanted(id as usize)));
        ranking.into_iter().flatten().take(POSED).filter_map(|(id, _)| {
            let (index, mut keyframe) = (id as usize, restore(&keyframes[id as usize], 0.0));
            keyframe.features.clone_from(&self.features[index]);
            let (keyframe_from_camera, inliers) = pose_by_descriptors(&keyframe, live)?;
            (inliers.len() >= MIN_INLIERS).then_some(Sighting {
                index,
                keyframe,
                keyframe_from_camera,
                inliers,
            })
        })
    }
}
