//! Where to look for a camera that is lost.

use std::cmp::Reverse;

use smalti_sparse::map::Map;
use smalti_sparse::picture::Picture;
use smalti_vision::{Feature, MatchOptions, match_exhaustively};

/// Keyframes are ranked by how many of this many coarse corners they share with a picture.
const COARSE_FEATURES: usize = 140;
/// This many of the best are compared in full.
const SHORTLIST: usize = 3;

/// The keyframes that look most like a picture, the best first.
pub fn likely_keyframes(map: &Map, picture: &Picture) -> Vec<usize> {
    fn coarse(picture: &Picture) -> &[Feature] {
        &picture.features()[..picture.features().len().min(COARSE_FEATURES)]
    }
    let mut ranking = Vec::from_iter((0..map.keyframes.len()).rev());
    ranking.sort_by_cached_key(|&index| {
        Reverse(
            match_exhaustively(
                coarse(picture),
                coarse(&map.keyframes[index].picture),
                &MatchOptions::default(),
            )
            .len(),
        )
    });
    ranking.truncate(SHORTLIST);
    ranking
}
