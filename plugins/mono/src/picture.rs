//! A frame made ready for searching, and what is found in it.

use std::sync::{Arc, OnceLock};

use smalti_sdk::geometry::Camera;
use smalti_sdk::geometry::nalgebra::Vector2;
use smalti_sdk::messages::{Frame, Stamp};
use smalti_vision::{DetectOptions, Feature, GreyImage, Measurement, Pixel, Pyramid, brightness, detect};

use crate::cells::Vacancies;

/// The corners that are detected in an image, of all sizes.
const FEATURES: usize = 1200;

/// A grey image at several sizes. Clones share it.
#[derive(Clone)]
pub struct Picture {
    pub stamp: Stamp,
    pub camera: Camera,
    /// The seconds from the top row to the bottom one.
    pub readout_s: f64,
    pub pyramid: Arc<Pyramid>,
    features: Arc<OnceLock<Vec<Feature>>>,
}

/// Where a point was found in a picture.
#[derive(Clone, Copy)]
pub struct Spot {
    /// Where a global shutter would have shown it.
    pub pixel: Pixel,
    /// From there to where it is in the image.
    pub skew: Vector2<f64>,
    pub sigma_px: f64,
}

impl Picture {
    /// There is none of a frame without a colour image.
    pub fn new(frame: &Frame) -> Option<Self> {
        let &Frame { stamp, camera, readout_s, .. } = frame;
        let grey = GreyImage::new(
            camera.width,
            camera.height,
            frame.colour.as_ref()?.iter().map(brightness).collect(),
        )?;
        Some(Self {
            stamp,
            camera,
            readout_s,
            pyramid: Arc::new(Pyramid::new(grey)),
            features: Arc::default(),
        })
    }

    /// Its corners, the coarsest first. Most frames never need them.
    pub fn features(&self) -> &[Feature] {
        let options = DetectOptions { max_features: FEATURES, ..DetectOptions::default() };
        self.features.get_or_init(|| detect(&self.pyramid, &options))
    }

    /// The finest and strongest corner of each cell that is still free.
    pub fn fresh_corners(&self, mut vacancies: Vacancies) -> Vec<Pixel> {
        let levels = self.features().chunk_by(|a, b| a.scale == b.scale).rev();
        levels.flatten().map(|feature| feature.pixel).filter(|&pixel| vacancies.claim(pixel)).collect()
    }

    /// The seconds by which the row of `pixel` was read after the middle one.
    pub fn delay_s(&self, pixel: Pixel) -> f64 {
        self.readout_s * (pixel.y / f64::from(self.camera.height) - 0.5)
    }

    /// Whether a patch around `pixel` fits into the level of this scale.
    pub fn holds(&self, pixel: Pixel, scale: f64) -> bool {
        const PATCH_REACH: f64 = 7.0;
        let margin = PATCH_REACH * scale;
        let fits = |at: f64, size: u32| (margin..f64::from(size) - 1.0 - margin).contains(&at);
        fits(pixel.x, self.camera.width) && fits(pixel.y, self.camera.height)
    }
}

impl Spot {
    pub fn new(in_image: Pixel, skew: Vector2<f64>, sigma_px: f64) -> Self {
        Self { pixel: in_image - skew, skew, sigma_px }
    }

    pub fn in_image(&self) -> Pixel {
        self.pixel + self.skew
    }

    /// The same, with a further independent error.
    pub fn blurred(self, sigma_px: f64) -> Self {
        Self { sigma_px: self.sigma_px.hypot(sigma_px), ..self }
    }

    pub fn measurement(&self) -> Measurement {
        Measurement::at(self.pixel, self.sigma_px)
    }
}
