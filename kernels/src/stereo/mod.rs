//! Rectification, and block matching.

mod blocks;
mod rectify;

pub use blocks::match_blocks;
pub use rectify::{Rectification, luma, rectify};

/// A rectified pair, and where to look for matches in it. A disparity is left column minus right column.
#[derive(Clone, Copy, Debug)]
pub struct Search<'a> {
    /// The left image's grey levels, row-major.
    pub left: &'a [f32],
    /// The right image's.
    pub right: &'a [f32],
    /// The length of a row of either.
    pub width: usize,
    /// The least disparity to try.
    pub least: i32,
    /// How many to try. The first and the last never win, since the true one may lie beyond them.
    pub disparities: usize,
    /// A winner must be cheaper by this share than every disparity that is not beside it.
    pub uniqueness: f32,
}

impl Search<'_> {
    /// The number of rows.
    pub fn height(&self) -> usize {
        self.left.len() / self.width
    }
}

/// The winning disparity of each pixel, before any check between the two images.
#[derive(Clone, Debug, Default)]
pub struct Matches {
    /// Of the left image, to a fraction of a pixel; NaN where no winner is clear.
    pub left: Vec<f32>,
    /// Of the right image, to the nearest pixel at least.
    pub right: Vec<f32>,
}
