//! The frames that a map keeps.

use serde::{Deserialize, Serialize};
use smalti_geometry::nalgebra::{Point2, Vector2};
use smalti_geometry::{Camera, Point, Twist};

use super::soundness::{check_images, check_stamp};
use super::{Features, Frame, Stamp};
use crate::{Array, Message, Result, ensure};

/// A frame that is kept, to recognise its place and to hold the pose graph. Its id is `stamp.tick`.
///
/// It has no pose, since that changes: look it up in a [`PoseHistory`](super::PoseHistory). Make one with
/// [`Keyframe::of`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Keyframe {
    /// The frame.
    pub stamp: Stamp,
    /// Zero for this run's own. Those of saved maps count from one.
    #[serde(default)]
    pub visit: u32,
    /// The camera of every image here.
    pub camera: Camera,
    /// As in a [`Frame`].
    pub colour_delay_s: f64,
    /// As in a [`Frame`].
    #[serde(default)]
    pub readout_s: f64,
    /// The camera's motion in its own axes, per second. It is zero if unknown.
    #[serde(default)]
    pub velocity: Twist,
    /// The brightness of each pixel. It is empty if there was no colour image.
    pub grey: Array<u8>,
    /// As in a [`Frame`].
    #[serde(default)]
    pub colour: Option<Array<[u8; 4]>>,
    /// As in a [`Frame`].
    #[serde(default)]
    pub depth: Option<Array<f32>>,
    /// As in a [`Frame`].
    #[serde(default)]
    pub sigma: Option<Array<f32>>,
    /// The landmarks that odometry followed into its colour image.
    pub sightings: Vec<Sighting>,
    /// What it is recognised by, once a node has described it.
    #[serde(default)]
    pub features: Option<Features>,
}

/// An observation of one landmark in one colour image.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sighting {
    /// The landmark's number, which no other in the run has.
    pub landmark: u64,
    /// Its column and row.
    pub pixel: Point2<f64>,
    /// The standard deviation of each. Solvers fit a common factor to these.
    #[serde(rename = "scale")]
    pub sigma_px: f64,
    /// What the depth image shows there, unless that is a hole or an edge.
    pub surface: Option<Plane>,
}

/// A plane around a pixel. Its inverse depth is linear in the pixel.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plane {
    /// At the pixel, in 1/m.
    pub inverse_depth: f64,
    /// The change of that with the column and with the row.
    pub slope: Vector2<f64>,
    /// The standard deviation of `inverse_depth`, if a stereo match gave it. Otherwise it is a depth camera's.
    #[serde(default)]
    pub sigma: Option<f64>,
}

/// The keyframes of one tick: seldom more than one, except when a saved map is loaded.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Keyframes(pub Vec<Keyframe>);

impl Keyframe {
    /// Shares a frame's images. It has no landmarks and no features yet.
    pub fn of(frame: &Frame) -> Self {
        let Frame { stamp, camera, depth, sigma, colour, colour_delay_s, readout_s } = frame.clone();
        // As one word, so that the loop over pixels compiles to vectors.
        let brightness = |&pixel: &[u8; 4]| {
            let channel = |shift: u32| u32::from_le_bytes(pixel) >> shift & 255;
            ((77 * channel(0) + 150 * channel(8) + 29 * channel(16) + 128) >> 8) as u8
        };
        let grey = colour.as_deref().unwrap_or_default().iter().map(brightness).collect();
        let (visit, velocity, sightings, features) = Default::default();
        Self {
            stamp,
            visit,
            camera,
            colour_delay_s,
            readout_s,
            velocity,
            grey,
            colour,
            depth,
            sigma,
            sightings,
            features,
        }
    }

    /// Its images as a frame. The brightness stands in for colour that was not kept.
    pub fn frame(&self) -> Frame {
        let &Self { stamp, camera, colour_delay_s, readout_s, .. } = self;
        let grey = || (!self.grey.is_empty()).then(|| self.grey.iter().map(|&grey| [grey; 4]).collect());
        let (depth, sigma, colour) =
            (self.depth.clone(), self.sigma.clone(), self.colour.clone().or_else(grey));
        Frame { stamp, camera, depth, sigma, colour, colour_delay_s, readout_s }
    }
}

impl Sighting {
    /// Where the depth sensor put the landmark.
    pub fn point_in_camera(&self, camera: &Camera) -> Option<Point> {
        Some(camera.unproject(self.pixel, self.surface?.inverse_depth.recip()))
    }

    pub(super) fn check(&self) -> Result<()> {
        let is_plane = |Plane { inverse_depth, slope, sigma }| {
            let sigma = sigma.unwrap_or(1.0);
            inverse_depth > 0.0 && sigma > 0.0 && (inverse_depth + slope.sum() + sigma).is_finite()
        };
        ensure!(
            (self.pixel.x + self.pixel.y + self.sigma_px).is_finite()
                && self.sigma_px > 0.0
                && self.surface.is_none_or(is_plane),
            "the sighting of landmark {} is not finite, or its sigma or its depth is not positive",
            self.landmark
        );
        Ok(())
    }
}

impl Message for Keyframe {
    // Recordings of edges hold it under this name.
    crate::standard_message!("smalti.structure.Keyframe");

    fn check(&self) -> Result<()> {
        let floats = [&self.depth, &self.sigma].into_iter().flatten().map(|image| image.len());
        let grey = Some(self.grey.len()).filter(|pixels| *pixels > 0);
        check_images(&self.camera, floats.chain(grey).chain(self.colour.as_deref().map(<[_]>::len)))?;
        let motion = self.colour_delay_s + self.readout_s + self.velocity.sum();
        ensure!(
            motion.is_finite(),
            "the timing or the velocity of keyframe {} is not finite",
            self.stamp.tick
        );
        self.sightings.iter().try_for_each(Sighting::check)?;
        self.features.iter().try_for_each(Features::check)?;
        check_stamp(&self.stamp)
    }
}

impl Message for Keyframes {
    crate::standard_message!("smalti.Keyframes");

    fn check(&self) -> Result<()> {
        self.0.iter().try_for_each(Keyframe::check)
    }
}
