//! Checks a calibration against the images, by corners matched without its help.

use smalti_sdk::geometry::nalgebra::{Matrix2, Vector2};
use smalti_vision::{DetectOptions, GreyImage, MatchOptions, Patch, Pyramid, detect, match_exhaustively};

use super::RectifiedPair;

/// Fewer matched corners than this prove nothing.
const LEAST_CORNERS: usize = 30;
/// Dense matching fails where rows differ by more pixels than this.
const MAX_ROW_ERROR_PX: f64 = 1.0;
/// The scene seems to lie behind the rig if this share of its corners are a pixel beyond the least disparity.
const BEHIND_SHARE: f64 = 0.8;

/// What the corners of one pair show.
pub struct CalibrationCheck {
    /// The median difference between a corner's two rows.
    pub row_error_px: f64,
    pub is_behind: bool,
}

impl CalibrationCheck {
    /// Nothing, if the images have too few corners in common.
    pub fn new(pair: &RectifiedPair) -> Option<Self> {
        let offsets = Some(offsets(pair)?).filter(|offsets| offsets.len() >= LEAST_CORNERS)?;
        let mut row_errors = Vec::from_iter(offsets.iter().map(|offset| offset.y.abs()));
        let row_error_px = *row_errors.select_nth_unstable_by(offsets.len() / 2, f64::total_cmp).1;
        let least = pair.disparity_range.map_or(pair.rig.at_infinity, |[least, _]| least);
        let behind = offsets.iter().filter(|offset| offset.x < least - 1.0).count();
        Some(Self { row_error_px, is_behind: behind as f64 > BEHIND_SHARE * offsets.len() as f64 })
    }

    pub fn is_sound(&self) -> bool {
        self.row_error_px <= MAX_ROW_ERROR_PX && !self.is_behind
    }
}

/// Each matched corner's left position minus its right one.
fn offsets(pair: &RectifiedPair) -> Option<Vec<Vector2<f64>>> {
    let pyramid = |grey: &[f32]| {
        let bytes = grey.iter().map(|level| (level + 0.5) as u8).collect();
        GreyImage::new(pair.rig.camera.width, pair.rig.camera.height, bytes).map(Pyramid::new)
    };
    let (left, right) = (pyramid(&pair.left)?, pyramid(&pair.right)?);
    let [lefts, rights] = [&left, &right].map(|image| detect(image, &DetectOptions::default()));
    let matches = match_exhaustively(&lefts, &rights, &MatchOptions::default());
    let offsets = matches.iter().filter_map(|found| {
        let (pixel, guess) = (lefts[found.query].pixel, rights[found.feature]);
        let patch = Patch { pyramid: &left, pixel, warp: Matrix2::identity() };
        Some(pixel - patch.find(&right, guess.pixel, 1.0..=guess.scale)?.pixel)
    });
    Some(offsets.collect())
}
