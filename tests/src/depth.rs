//! A run's depth maps, against the true ones.

use std::path::Path;

use anyhow::{Result, ensure};
use smalti_formats::image::{ImageFile, TUM_UNITS_PER_METRE};
use smalti_formats::listing;

/// A depth is good if it is within this share of the truth.
const GOOD_WITHIN: f32 = 0.02;

/// Over all the maps of a run.
pub struct DepthShares {
    /// Of the pixels that have a true depth, those that have an estimate.
    pub density: f64,
    /// Of those, the good ones.
    pub good: f64,
}

impl DepthShares {
    /// Compares each image in the folder `found` with its namesake in `truth`.
    pub fn read(found: &Path, truth: &Path) -> Result<Self> {
        let (mut known, mut estimated, mut good) = (0.0, 0.0, 0.0);
        for path in listing::images_in(found)? {
            let (depths, truths) = (metres(&path)?, metres(&truth.join(path.strip_prefix(found)?))?);
            ensure!(depths.len() == truths.len(), "{} is not of the truth's size", path.display());
            for (depth, truth) in depths.into_iter().zip(truths).filter(|&(_, truth)| truth > 0.0) {
                known += 1.0;
                estimated += f64::from(depth > 0.0);
                good += f64::from((depth / truth - 1.0).abs() < GOOD_WITHIN);
            }
        }
        Ok(Self { density: estimated / known, good: good / estimated })
    }
}

fn metres(path: &Path) -> Result<Vec<f32>> {
    let file = ImageFile::open(path)?;
    let mut metres = vec![0.0; file.pixels()];
    file.decode_depth(TUM_UNITS_PER_METRE, &mut metres)?;
    Ok(metres)
}

#[cfg(test)]
mod tests {
    use smalti_formats::image::write_depth;

    use super::*;

    #[test]
    fn a_hole_lowers_the_density_and_a_wrong_depth_the_good_share() {
        let [found, truth] = [[1.01, 1.03, 0.0, 0.0, 5.0], [1.0, 1.0, 1.0, 1.0, 0.0]].map(|depth| {
            let folder = tempfile::tempdir().unwrap();
            write_depth(&folder.path().join("1.png"), [5, 1], &depth, TUM_UNITS_PER_METRE).unwrap();
            folder
        });
        let shares = DepthShares::read(found.path(), truth.path()).unwrap();
        assert_eq!((shares.density, shares.good), (0.5, 0.5));
    }
}
