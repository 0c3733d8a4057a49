//! Pixels to leave out.

use serde::{Deserialize, Serialize};
use smalti_geometry::Camera;

use super::Stamp;
use super::soundness::{check_images, check_stamp};
use crate::{Array, Message, Result};

/// What to leave out of one frame.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Mask {
    /// The frame.
    pub stamp: Stamp,
    /// The mask's camera. It covers the frame's image, and may have fewer pixels.
    pub camera: Camera,
    /// Row-major: zero, or any of [`Self::UNTRUSTED`], [`Self::UNMAPPED`] and [`Self::COLOURLESS`] together.
    pub flags: Array<u8>,
}

impl Mask {
    /// The pixel says nothing of the camera's pose, as on a person who walks by.
    pub const UNTRUSTED: u8 = 1;
    /// The pixel must not enter the map.
    pub const UNMAPPED: u8 = 2;
    /// The pixel has no colour, or not the scene's. Its depth is good.
    pub const COLOURLESS: u8 = 4;

    /// The flags that any mask of this frame gives each of a camera's pixels, row-major. There are none if no mask is of it.
    pub fn union(masks: &[Self], frame: Stamp, camera: &Camera) -> Option<Vec<u8>> {
        let mut union = None;
        for mask in masks.iter().filter(|mask| mask.stamp.tick == frame.tick) {
            let nearest = |at: u32, of: u32, among: u32| {
                (u64::from(2 * at + 1) * u64::from(among) / u64::from(2 * of)) as usize
            };
            let columns =
                Vec::from_iter((0..camera.width).map(|x| nearest(x, camera.width, mask.camera.width)));
            let rows = union.get_or_insert_with(|| vec![0; camera.pixels()]).chunks_mut(columns.len().max(1));
            // A mask is often coarser than the image, and most of its rows are clear.
            let (mut stretched, mut stretched_row) = (Vec::new(), None);
            for (y, row) in (0..).zip(rows) {
                let given_row = nearest(y, camera.height, mask.camera.height);
                if stretched_row.replace(given_row) != Some(given_row) {
                    let width = mask.camera.width as usize;
                    let given = &mask.flags[given_row * width..][..width];
                    stretched.clear();
                    if given.iter().fold(0, |all, flags| all | flags) != 0 {
                        stretched.extend(columns.iter().map(|&column| given[column]));
                    }
                }
                row.iter_mut().zip(&stretched).for_each(|(flags, given)| *flags |= given);
            }
        }
        union
    }
}

impl Message for Mask {
    crate::standard_message!("smalti.Mask");

    fn check(&self) -> Result<()> {
        check_images(&self.camera, [self.flags.len()])?;
        check_stamp(&self.stamp)
    }
}
