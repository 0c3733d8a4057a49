//! The checks that several messages share.

use smalti_geometry::{Camera, Pose, se3};

use super::Stamp;
use crate::{Result, ensure};

/// Kernels count an image's pixels in 31 bits.
const MAX_SIDE: u32 = 1 << 15;

/// Fails unless `camera` can project, and each of the images that have these `lengths` fits it.
pub(super) fn check_images(camera: &Camera, lengths: impl IntoIterator<Item = usize>) -> Result<()> {
    let &Camera { width, height, fx, fy, cx, cy } = camera;
    ensure!(fx > 0.0 && fy > 0.0, "focal lengths must be positive, but are {fx} and {fy}");
    ensure!((fx + fy + cx + cy).is_finite(), "a camera is not finite");
    ensure!([width, height].iter().all(|side| (1..=MAX_SIDE).contains(side)), "a camera is {width}×{height}");
    for pixels in lengths {
        ensure!(pixels == camera.pixels(), "an image of {pixels} pixels has a {width}×{height} camera");
    }
    Ok(())
}

pub(super) fn check_stamp(stamp: &Stamp) -> Result<()> {
    ensure!(stamp.time.is_finite(), "the time of frame {} is not finite", stamp.tick);
    Ok(())
}

pub(super) fn check_pose(stamp: &Stamp, pose: &Pose) -> Result<()> {
    ensure!(se3::is_finite(pose), "the pose at {} s is not finite", stamp.time);
    check_stamp(stamp)
}
