//! What the stereo nodes send one another. A disparity is a left column minus a right one, in pixels.

use serde::{Deserialize, Serialize};
use smalti_sdk::geometry::{Camera, Rotation};
use smalti_sdk::messages::Stamp;
use smalti_sdk::{Array, Message, Result, ensure};

/// Two pinhole cameras side by side whose rows agree.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct RectifiedRig {
    /// The left one.
    pub camera: Camera,
    /// The disparity of a point at infinity: the left `cx` minus the right one.
    pub at_infinity: f64,
    /// The distance between the two.
    pub baseline_m: f64,
    /// How they are turned from the real left camera.
    pub left_from_rectified: Rotation,
}

/// A stereo frame through a [`RectifiedRig`]. Images are row-major.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RectifiedPair {
    /// Which frame it is.
    pub stamp: Stamp,
    /// Its cameras.
    pub rig: RectifiedRig,
    /// The left image's grey levels, from 0 to 255.
    pub left: Array<f32>,
    /// The right image's, brought to the left one's brightness and contrast.
    pub right: Array<f32>,
    /// The left image in colour.
    pub colour: Array<[u8; 4]>,
    /// The least and the greatest disparity, if the recording states them.
    pub disparity_range: Option<[f64; 2]>,
}

impl RectifiedPair {
    pub(super) fn check(&self) -> Result<()> {
        let (pixels, lengths) =
            (self.rig.camera.pixels(), [self.left.len(), self.right.len(), self.colour.len()]);
        ensure!(
            pixels > 0 && lengths == [pixels; 3],
            "a pair's images have {lengths:?} pixels, and its camera {pixels}"
        );
        Ok(())
    }
}

impl Message for RectifiedPair {
    const TYPE: &str = "smalti.RectifiedPair";
}

/// The disparity of each pixel of a [`RectifiedPair`]'s left image.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Disparity {
    /// The pair's.
    pub stamp: Stamp,
    /// Width and height.
    pub size: [u32; 2],
    /// What was matched; NaN elsewhere.
    pub measured: Array<f32>,
    /// The same with a guess in each hole, if that was asked for. It is not fit for mapping.
    pub filled: Option<Array<f32>>,
}

impl Message for Disparity {
    const TYPE: &str = "smalti.Disparity";
}
