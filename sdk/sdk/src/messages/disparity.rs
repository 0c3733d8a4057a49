//! What a stereo matcher reads and writes. A disparity is a left column minus a right one, in pixels.

use serde::{Deserialize, Serialize};
use smalti_geometry::{Camera, Rotation};

use super::Stamp;
use super::soundness::check_images;
use crate::{Array, Message, Result, ensure};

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

impl RectifiedRig {
    /// The right one of the two cameras.
    pub fn right_camera(&self) -> Camera {
        Camera { cx: self.camera.cx - self.at_infinity, ..self.camera }
    }

    /// The disparity of a point 1 m away, beyond that of infinity.
    pub fn parallax_at_1m(&self) -> f64 {
        self.camera.fx * self.baseline_m
    }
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

impl Message for RectifiedPair {
    crate::standard_message!("smalti.RectifiedPair");

    fn check(&self) -> Result<()> {
        check_images(&self.rig.camera, [self.left.len(), self.right.len(), self.colour.len()])
    }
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
    crate::standard_message!("smalti.Disparity");

    fn check(&self) -> Result<()> {
        let [width, height] = self.size.map(|side| side as usize);
        let mut maps = [&self.measured].into_iter().chain(&self.filled);
        ensure!(maps.all(|map| map.len() == width * height), "a disparity map is not {width}×{height}");
        Ok(())
    }
}
