//! A frame's grey pyramid, with its corners and the points that are found in it.

use std::sync::{Arc, OnceLock};

use smalti_sdk::geometry::nalgebra::{Matrix2, Vector2};
use smalti_sdk::geometry::{Camera, Distortion, Lens, Point, Twist};
use smalti_sdk::messages::{Frame, Keyframe, Plane, Stamp};
use smalti_vision::lanes::vectorised;
use smalti_vision::{DetectOptions, Feature, GreyImage, Measurement, Pixel, Pyramid, brightness, detect};

use crate::cells::Vacancies;
use crate::optics::Optics;

/// The corners that are detected in an image, of all sizes.
const FEATURES: usize = 1200;
/// A corner shows something if the darkest of its surroundings lacks this share of the brightest.
const MIN_CONTRAST: f32 = 0.1;
/// A mask keeps corners away by between one and two times this many pixels.
const BLOCK: usize = 6;

/// A grey image at several sizes. Clones share it. Its methods take the image's own pixels.
#[derive(Clone)]
pub struct Picture {
    pub stamp: Stamp,
    pub camera: Camera,
    pub optics: Optics,
    /// The seconds from the top row to the bottom one.
    pub readout_s: f64,
    pub pyramid: Arc<Pyramid>,
    features: Arc<OnceLock<Vec<Feature>>>,
    /// Whether each block of pixels may be used, if some may not.
    usable: Option<Arc<[bool]>>,
}

/// Where a point was found in a picture, in ideal pixels: those of the undistorted pinhole camera.
#[derive(Clone, Copy)]
pub struct ImagePoint {
    /// Where a global shutter would have shown it.
    pub pixel: Pixel,
    /// The rolling shutter's displacement: from `pixel` to where the image shows it.
    pub skew: Vector2<f64>,
    pub sigma_px: f64,
    /// How many of these pixels one of the image's covers.
    pub spread: f64,
    /// What a depth image shows there. Only keyframes have it.
    pub plane: Option<Plane>,
}

impl Picture {
    /// There is none of a frame without a colour image.
    pub fn new(frame: &Frame) -> Option<Self> {
        let colour = &frame.colour.as_ref()?[..];
        let mut grey = vec![0; colour.len()];
        vectorised(
            #[inline(always)]
            || {
                for (grey, colour) in grey.iter_mut().zip(colour) {
                    *grey = brightness(colour);
                }
            },
        );
        Self::of_grey(frame.stamp, frame.camera, frame.readout_s, grey)
    }

    /// The same, with each square of `side` pixels made one.
    pub fn binned(frame: &Frame, side: u32) -> Option<Self> {
        let (camera, side) = (frame.camera.binned(side), side as usize);
        let (mut grey, mut sums) = (Vec::with_capacity(camera.pixels()), vec![0_u32; camera.width as usize]);
        for rows in frame.colour.as_ref()?.chunks_exact(side * frame.camera.width as usize) {
            sums.fill(0);
            for row in rows.chunks(frame.camera.width as usize) {
                let add = |(sum, block): (&mut u32, &[[u8; 4]])| {
                    *sum += block.iter().map(|it| u32::from(brightness(it))).sum::<u32>()
                };
                sums.iter_mut().zip(row.chunks_exact(side)).for_each(add);
            }
            grey.extend(sums.iter().map(|sum| (*sum as f32 / (side * side) as f32 + 0.5) as u8));
        }
        Self::of_grey(frame.stamp, camera, frame.readout_s, grey)
    }

    pub fn of_keyframe(keyframe: &Keyframe) -> Option<Self> {
        Self::of_grey(keyframe.stamp, keyframe.camera, keyframe.readout_s, keyframe.grey.to_vec())
    }

    fn of_grey(stamp: Stamp, camera: Camera, readout_s: f64, grey: Vec<u8>) -> Option<Self> {
        let pyramid = Arc::new(Pyramid::new(GreyImage::new(camera.width, camera.height, grey)?));
        let optics = Optics::new(camera.into());
        Some(Self { stamp, camera, optics, readout_s, pyramid, features: Arc::default(), usable: None })
    }

    /// The same, for an image that was taken through a lens.
    pub fn through(self, distortion: Distortion) -> Self {
        Self { optics: Optics::new(Lens { camera: self.camera, distortion }), ..self }
    }

    /// Uses no corner whose patch may touch a pixel that has one of the `unwanted` flags.
    pub fn avoid(&mut self, flags: &[u8], unwanted: u8) {
        let width = self.camera.width as usize;
        let (columns, rows) = (width.div_ceil(BLOCK), (self.camera.height as usize).div_ceil(BLOCK));
        let (mut usable, mut line) = (vec![true; columns * rows], vec![0; width]);
        for (row, lines) in flags.chunks(BLOCK * width).enumerate() {
            line.fill(0);
            lines.chunks(width).for_each(|more| line.iter_mut().zip(more).for_each(|(all, it)| *all |= it));
            for (column, _) in
                line.chunks(BLOCK).enumerate().filter(|(_, all)| all.iter().any(|it| it & unwanted != 0))
            {
                for near in row.saturating_sub(1)..(row + 2).min(rows) {
                    usable[near * columns..][column.saturating_sub(1)..(column + 2).min(columns)].fill(false);
                }
            }
        }
        self.usable = Some(usable.into());
    }

    /// Its corners, the coarsest first. Most frames never need them.
    pub fn features(&self) -> &[Feature] {
        let options = DetectOptions { max_features: FEATURES, ..DetectOptions::default() };
        self.features.get_or_init(|| {
            let mut features = detect(&self.pyramid, &options);
            features.retain(|feature| self.is_usable(feature.pixel));
            features
        })
    }

    /// The finest and strongest of the wanted corners in each cell that is still free.
    pub fn fresh_corners(
        &self,
        vacancies: &mut Vacancies,
        mut is_wanted: impl FnMut(Pixel) -> bool,
    ) -> Vec<Pixel> {
        let levels = self.features().chunk_by(|a, b| a.scale == b.scale).rev();
        levels
            .flatten()
            .map(|feature| feature.pixel)
            .filter(|&pixel| vacancies.is_vacant(pixel) && is_wanted(pixel) && vacancies.claim(pixel))
            .collect()
    }

    /// A point that was found at a pixel, displaced by `skew`.
    pub fn image_point(&self, pixel: Pixel, skew: Vector2<f64>, sigma_px: f64) -> Option<ImagePoint> {
        let ideal = self.optics.ideal(pixel)?;
        let spread = self.optics.spread(ideal);
        Some(ImagePoint { spread, ..ImagePoint::new(ideal, skew, sigma_px * spread) })
    }

    /// How far a rolling shutter displaces the pixel of a point in the frame of a camera at this velocity.
    pub fn skew(&self, point: &Point, velocity: &Twist) -> Vector2<f64> {
        let pixel = self.camera.project(point);
        let step = velocity * self.delay_s(pixel);
        let moved = point - step.fixed_rows::<3>(0) - step.fixed_rows::<3>(3).cross(&point.coords);
        self.camera.project(&moved) - pixel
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
        fits(pixel.x, self.camera.width) && fits(pixel.y, self.camera.height) && self.is_usable(pixel)
    }

    /// Whether the surroundings of a corner of this size show anything. On a blank wall, the strongest corners are noise.
    pub fn has_contrast(&self, pixel: Pixel, scale: f64) -> bool {
        let samples =
            self.pyramid.sample::<5>(pixel, &(Matrix2::identity() * 3.0 * scale)).unwrap_or_default();
        let (least, most) = samples
            .as_flattened()
            .iter()
            .fold((f32::MAX, 0.0), |(least, most), it| (it.min(least), it.max(most)));
        least < (1.0 - MIN_CONTRAST) * most
    }

    fn is_usable(&self, pixel: Pixel) -> bool {
        let columns = (self.camera.width as usize).div_ceil(BLOCK);
        let index = pixel.y as usize / BLOCK * columns + pixel.x as usize / BLOCK;
        self.usable.as_ref().is_none_or(|usable| usable.get(index) == Some(&true))
    }
}

impl ImagePoint {
    pub fn new(in_image: Pixel, skew: Vector2<f64>, sigma_px: f64) -> Self {
        Self { pixel: in_image - skew, skew, sigma_px, spread: 1.0, plane: None }
    }

    pub fn in_image(&self) -> Pixel {
        self.pixel + self.skew
    }

    /// The same, with a further independent error in the image's own pixels.
    pub fn blurred(self, sigma_px: f64) -> Self {
        Self { sigma_px: self.sigma_px.hypot(self.spread * sigma_px), ..self }
    }

    pub fn measurement(&self) -> Measurement {
        Measurement::at(self.pixel, self.sigma_px)
    }
}
