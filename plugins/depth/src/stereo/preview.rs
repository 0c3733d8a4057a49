//! A match of the pair at a quarter of its size, which takes a sixty-fourth of the work.

use smalti_kernels::stereo::Search;

use super::cleaning::{CrossChecked, matches_within, remove_speckles};
use super::semi_global::{Scratch, bands, match_band};

/// A pixel of the preview is a square of this many.
pub const SCALE: usize = 4;
/// The checks are strict, since one false match is enough to widen the search.
const UNIQUENESS: f32 = 0.15;
const LEFT_RIGHT_PX: f32 = 1.0;
const SPECKLE_PIXELS: usize = 24;
/// A preview of which a smaller share was matched says too little about the range.
const LEAST_MATCHED_SHARE: f32 = 0.2;
/// Things too small for the preview are searched for up to this many times its greatest parallax, and a few pixels.
const HEADROOM: f32 = 1.25;
const HEADROOM_PX: f32 = 8.0;

pub struct Preview {
    width: usize,
    /// In pixels of the full size. A hole is NaN.
    disparities: Vec<f32>,
}

impl Preview {
    pub fn new(search: &Search, scratch: &mut Scratch) -> Self {
        let width = search.width / SCALE;
        if width == 0 || search.height() < SCALE {
            return Self { width, disparities: Vec::new() };
        }
        let [left, right] = [search.left, search.right].map(|image| shrunk(image, search.width));
        let least = search.least.div_euclid(SCALE as i32) - 1;
        let disparities = search.disparities / SCALE + 4;
        let small = Search { left: &left, right: &right, width, least, disparities, uniqueness: UNIQUENESS };
        let band = |band| CrossChecked::new(match_band(&small, band, scratch), width);
        let bands = Vec::from_iter(bands(small.height()).iter().map(band));
        let mut disparities = matches_within(&bands, LEFT_RIGHT_PX);
        remove_speckles(&mut disparities, width, SPECKLE_PIXELS);
        disparities.iter_mut().for_each(|disparity| *disparity *= SCALE as f32);
        Self { width, disparities }
    }

    /// The disparity near a pixel of the full size, to a pixel or two.
    pub fn disparity(&self, x: usize, y: usize) -> Option<f32> {
        let disparity =
            self.disparities.get(y / SCALE * self.width + x / SCALE).filter(|_| x / SCALE < self.width);
        disparity.copied().filter(|disparity| !disparity.is_nan())
    }

    /// How many of the search's disparities are worth trying, from the least on.
    pub fn disparities_needed(&self, search: &Search) -> usize {
        let matched = self.disparities.iter().copied().filter(|disparity| !disparity.is_nan());
        if matched.clone().count() as f32 <= LEAST_MATCHED_SHARE * self.disparities.len() as f32 {
            return search.disparities;
        }
        let parallax = matched.fold(search.least as f32, f32::max) - search.least as f32;
        search.disparities.min((HEADROOM * parallax + HEADROOM_PX) as usize)
    }
}

/// The mean of each whole square of [`SCALE`] pixels.
pub fn shrunk(image: &[f32], width: usize) -> Vec<f32> {
    let mut means = Vec::with_capacity(image.len() / (SCALE * SCALE));
    for rows in image.chunks_exact(SCALE * width) {
        let start = means.len();
        means.resize(start + width / SCALE, 0.0);
        for row in rows.chunks_exact(width) {
            for (mean, levels) in means[start..].iter_mut().zip(row.as_chunks::<SCALE>().0) {
                *mean += levels.iter().sum::<f32>() / (SCALE * SCALE) as f32;
            }
        }
    }
    means
}
