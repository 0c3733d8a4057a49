//! What a stereo rig records.

use serde::{Deserialize, Serialize};
use smalti_geometry::{Lens, Pose};

use super::Stamp;
use super::soundness::{check_images, check_pose};
use crate::{Array, Context, Message, Result};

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

impl Message for StereoFrame {
    crate::standard_message!("smalti.StereoFrame");

    fn check(&self) -> Result<()> {
        for (side, eye) in [("left", &self.left), ("right", &self.right)] {
            check_images(&eye.lens.camera, [eye.image.len()])
                .with_context(|| format!("the {side} camera"))?;
        }
        check_pose(&self.stamp, &self.right_from_left)
    }
}
