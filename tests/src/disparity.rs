//! The figures of a disparity map, against Middlebury's truth.

use std::path::Path;

use anyhow::{Result, ensure};
use smalti_formats::pfm;

/// A disparity is good within this many pixels.
const GOOD_PX: f32 = 2.0;

/// Shares of the pixels whose true disparity is known.
#[derive(Debug, PartialEq)]
pub(crate) struct Shares {
    pub estimated: f64,
    pub good: f64,
}

impl Shares {
    pub fn read(found: &Path, truth: &Path) -> Result<Self> {
        let ((size, found), (true_size, truth)) = (pfm::read(found)?, pfm::read(truth)?);
        ensure!(size == true_size, "the disparity map's size is {size:?}, but the truth's is {true_size:?}");
        Ok(Self::new(&found, &truth))
    }

    fn new(found: &[f32], truth: &[f32]) -> Self {
        let is_known = |disparity: &f32| disparity.is_finite() && *disparity > 0.0;
        let known = || found.iter().zip(truth).filter(|(_, truth)| is_known(truth));
        let estimated = || known().filter(|(found, _)| is_known(found));
        let good = estimated().filter(|(found, truth)| (*found - *truth).abs() <= GOOD_PX);
        let share = |count: usize| count as f64 / known().count() as f64;
        Self { estimated: share(estimated().count()), good: share(good.count()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_pixels_with_a_truth_count() {
        let shares = Shares::new(&[5.0, 7.0, 7.5, f32::INFINITY, 5.0], &[5.0, 5.0, 5.0, 5.0, f32::INFINITY]);
        assert_eq!(shares, Shares { estimated: 0.75, good: 0.5 });
    }
}
