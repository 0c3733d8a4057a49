//! How an image is cut into overlapping bands of rows.

use std::ops::Range;

use super::LANES;

/// A band keeps at most this many rows. Taller ones have steeper paths, but leave the cache.
const MAX_KEPT_ROWS: usize = 4 * LANES;
/// Where bands meet, each gives its steep paths a run-up of at least this many rows.
const MARGIN: usize = 6;

/// Some rows that are matched together. They may reach below the image.
pub struct Band {
    pub(super) top: usize,
    pub(super) rows_per_lane: usize,
    /// The image's rows that no other band has more surroundings for.
    pub(super) kept: Range<usize>,
}

/// The bands of an image, from its top.
pub fn bands(height: usize) -> Vec<Band> {
    let count = height.div_ceil(MAX_KEPT_ROWS).max(1);
    let rows_per_lane = (height + 2 * MARGIN * (count - 1)).div_ceil(LANES).max(1);
    let excess = LANES * rows_per_lane - height;
    // The rows of each lane, and the overlap, that the bands before this one take.
    let rows_before = |band: usize| (rows_per_lane * band).div_ceil(count);
    let overlap_before = |band: usize| excess * band / (count - 1).max(1);
    let top = |band: usize| LANES * rows_before(band) - overlap_before(band);
    let seam = |band: usize| match band {
        0 => 0,
        _ if band == count => height,
        _ => top(band) + (overlap_before(band) - overlap_before(band - 1)) / 2,
    };
    let band = |band: usize| Band {
        top: top(band),
        rows_per_lane: rows_before(band + 1) - rows_before(band),
        kept: seam(band)..seam(band + 1),
    };
    (0..count).map(band).collect()
}
