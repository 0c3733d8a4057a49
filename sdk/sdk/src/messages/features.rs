//! Keypoints and their descriptors.

use serde::{Deserialize, Serialize};
use smalti_geometry::nalgebra::Point2;

use super::Stamp;
use crate::{Array, Message, Result, ensure};

/// A point of an image that can be found again.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Keypoint {
    /// Its column and row in the full image.
    pub pixel: Point2<f64>,
    /// How far it may be from the point that it shows, in pixels.
    pub sigma_px: f64,
}

/// One descriptor for each keypoint, one after the other and all of one length.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Descriptors {
    /// Compared by the number of bits that differ.
    Binary(Array<u8>),
    /// Compared by their Euclidean distance.
    Float(Array<f32>),
}

/// What a detector found in one image.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Features {
    /// The frame.
    pub stamp: Stamp,
    /// Where they are.
    pub keypoints: Vec<Keypoint>,
    /// What they look like.
    pub descriptors: Descriptors,
}

impl Features {
    /// The bytes or floats in one descriptor.
    pub fn descriptor_length(&self) -> usize {
        self.values() / self.keypoints.len().max(1)
    }

    fn values(&self) -> usize {
        match &self.descriptors {
            Descriptors::Binary(bytes) => bytes.len(),
            Descriptors::Float(floats) => floats.len(),
        }
    }
}

impl Message for Features {
    crate::standard_message!("smalti.Features");

    fn check(&self) -> Result<()> {
        let (keypoints, values) = (self.keypoints.len(), self.values());
        ensure!(
            values == keypoints * self.descriptor_length() && (values > 0 || keypoints == 0),
            "{values} values are not one descriptor for each of {keypoints} keypoints"
        );
        let is_sound =
            |it: &Keypoint| (it.pixel.x + it.pixel.y + it.sigma_px).is_finite() && it.sigma_px > 0.0;
        ensure!(
            self.keypoints.iter().all(is_sound),
            "a keypoint is not finite, or its sigma is not positive"
        );
        Ok(())
    }
}
