//! What a stereo rig records.

use serde::{Deserialize, Serialize};
use smalti_geometry::{Camera, Lens, Pose};

use super::Stamp;
use crate::{Array, Message, Result, ensure};

/// One camera's half of a [`StereoFrame`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Eye {
    /// The camera, with its distortion. Its focal lengths are positive.
    pub lens: Lens,
    /// Red, green, blue and one unused byte, row-major and as recorded. Grey fills all three.
    pub image: Array<[u8; 4]>,
}

/// Two images taken at one moment. Poses and IMU readings that go with it are the left camera's.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StereoFrame {
    /// Which frame it is.
    pub stamp: Stamp,
    /// The left camera's view.
    pub left: Eye,
    /// The right camera's view.
    pub right: Eye,
    /// The rig. Its translation is about `(-baseline, 0, 0)`.
    pub right_from_left: Pose,
    /// Whether the rows agree already, so that the images are matched as they are. The lenses are then
    /// pinholes that differ at most in `cx`: the right one's is greater by Middlebury's `doffs`.
    pub is_rectified: bool,
    /// The least and the greatest of left column minus right column, if a rectified recording states them.
    pub disparity_range: Option<[f64; 2]>,
}

impl StereoFrame {
    /// Fails unless the images fit their lenses, which is all that a kernel relies on.
    pub fn check(&self) -> Result<()> {
        for (side, eye) in [("left", &self.left), ("right", &self.right)] {
            let (Camera { width, height, fx, fy, .. }, pixels) = (eye.lens.camera, eye.image.len());
            ensure!(fx > 0.0 && fy > 0.0, "the {side} focal lengths must be positive, but are {fx} and {fy}");
            ensure!(
                pixels > 0 && pixels == eye.lens.camera.pixels(),
                "the {side} image has {pixels} pixels, but its calibration is for {width}×{height}"
            );
        }
        Ok(())
    }
}

impl Message for StereoFrame {
    const TYPE: &str = "smalti.StereoFrame";
}
