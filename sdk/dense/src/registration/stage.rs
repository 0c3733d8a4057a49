//! One level of a coarse-to-fine registration, as both the host and the device iterate on it.

use smalti_sdk::messages::Level;

/// For each of these that a level's pixels exceed, half of its rows are left out.
const MOST_PIXELS: [usize; 2] = [12_000, 60_000];

/// The iterations on one level of the pyramids.
pub(super) struct Stage<'a> {
    /// Model and frame.
    pub views: [&'a Level; 2],
    /// The most that are run.
    pub iterations: usize,
    /// They end after a step that moves the picture by less than this angle.
    pub converged_rad: f64,
    /// As in [`Weighting`](super::equations::Weighting).
    pub max_gap: f32,
}

impl Stage<'_> {
    /// Neighbouring rows share most of their error, so where there are many, a part of them says as much.
    pub fn row_step(&self) -> u32 {
        1 << MOST_PIXELS.iter().filter(|&&most| self.views[0].camera.pixels() > most).count()
    }
}
