//! Pixels to leave out.

use serde::{Deserialize, Serialize};
use smalti_geometry::Camera;

use super::soundness::{check_images, check_stamp};
use super::{Frame, Stamp};
use crate::{Array, Message, Result};

/// What to leave out of one frame.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Mask {
    /// The frame.
    pub stamp: Stamp,
    /// The mask's camera. It covers the frame's image, and may have fewer pixels.
    pub camera: Camera,
    /// Row-major: zero, [`Self::UNTRUSTED`], [`Self::UNMAPPED`] or both together.
    pub flags: Array<u8>,
}

impl Mask {
    /// The pixel says nothing of the camera's pose, as on a person who walks by.
    pub const UNTRUSTED: u8 = 1;
    /// The pixel must not enter the map.
    pub const UNMAPPED: u8 = 2;

    /// The flags of each of a frame's pixels, row-major.
    pub fn over<'a>(&'a self, frame: &Frame) -> impl Iterator<Item = u8> + use<'a> {
        let [width, height, columns, rows] =
            [frame.camera.width, frame.camera.height, self.camera.width, self.camera.height]
                .map(|it| it as usize);
        (0..width * height)
            .map(move |at| self.flags[at / width * rows / height * columns + at % width * columns / width])
    }
}

impl Message for Mask {
    crate::standard_message!("smalti.Mask");

    fn check(&self) -> Result<()> {
        check_images(&self.camera, [self.flags.len()])?;
        check_stamp(&self.stamp)
    }
}
