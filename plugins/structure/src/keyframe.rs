//! The message between the two nodes.

use serde::{Deserialize, Serialize};
use smalti_sdk::geometry::{Camera, Point};
use smalti_sdk::messages::Stamp;
use smalti_sdk::{Array, Message};
use smalti_vision::{GreyImage, Pixel, Pyramid};

use crate::surface::Surface;

/// One colour image and the landmarks in it. All of it refers to the moment of the colour image.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Keyframe {
    pub(crate) stamp: Stamp,
    pub(crate) camera: Camera,
    /// Seconds by which the image was taken after `stamp.time`.
    pub(crate) colour_delay_s: f64,
    /// The brightness of each pixel, in which landmarks are looked for when the place is seen again.
    pub(crate) grey: Array<u8>,
    pub(crate) sightings: Vec<Sighting>,
}

impl Message for Keyframe {
    const TYPE: &str = "smalti.structure.Keyframe";
}

impl Keyframe {
    /// The image at every size, unless it has been dropped.
    pub(crate) fn pyramid(&self) -> Option<Pyramid> {
        GreyImage::new(self.camera.width, self.camera.height, self.grey.to_vec()).map(Pyramid::new)
    }
}

/// One landmark in one image.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Sighting {
    /// The landmark's number, which no other in the run has.
    pub landmark: u64,
    pub pixel: Pixel,
    /// The pixel size, 1 to 4, at which it was located.
    pub scale: f64,
    pub descriptor: [u64; 4],
    /// What the depth image shows there, unless that is a hole or an edge.
    pub surface: Option<Surface>,
}

impl Sighting {
    /// Where the depth sensor put the landmark.
    pub fn point_in_camera(&self, camera: &Camera) -> Option<Point> {
        Some(camera.unproject(self.pixel, self.surface?.depth_m()))
    }
}
