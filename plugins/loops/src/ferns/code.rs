//! Randomised ferns: equations 5.1 and 5.2 of Elastic Structure Fusion.
//!
//! Colours are standardised over each image first, so that a code outlasts a change of exposure and a
//! pale corridor still uses every threshold.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;
use smalti_dense::depth::samples;
use smalti_sdk::geometry::Camera;
use smalti_sdk::geometry::nalgebra::{Vector3, Vector4};
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{Sample, View};
use smalti_sdk::{Context, Result};

/// A fern tests the mean over a window of this share of the image's width to each side, so that a
/// nearby viewpoint has a like code.
const BLUR: f32 = 0.06;
/// Thresholds lie within this many standard deviations of colour, and this range of depth in metres.
const COLOUR_SPREAD: f32 = 1.0;
const DEPTHS_M: [f32; 2] = [0.5, 5.0];

/// Four bits from each fern.
#[derive(Clone, Debug)]
pub struct Code(Vec<u8>);

impl Code {
    /// The share of ferns that differ.
    pub fn dissimilarity(&self, other: &Self) -> f64 {
        self.0.iter().zip(&other.0).filter(|(a, b)| a != b).count() as f64 / self.0.len() as f64
    }
}

struct Fern {
    /// Shares of the image's width and height.
    place: [f32; 2],
    /// Red, green, blue and depth.
    thresholds: Vector4<f32>,
}

/// The set of ferns that encodes every frame. The literature on ferns calls it a conservatory.
pub struct Conservatory(Vec<Fern>);

impl Conservatory {
    pub fn new(ferns: usize, seed: u64) -> Self {
        let mut random = Pcg32::seed_from_u64(seed);
        let fern = |_| {
            let colour = Vector3::from_fn(|_, _| random.random_range(-COLOUR_SPREAD..COLOUR_SPREAD));
            let depth = random.random_range(DEPTHS_M[0].ln()..DEPTHS_M[1].ln()).exp();
            Fern { place: [random.random(), random.random()], thresholds: colour.push(depth) }
        };
        Self((0..ferns).map(fern).collect())
    }

    /// The code of a view's coarsest level.
    pub fn encode(&self, gpu: &Gpu, view: &View) -> Result<Code> {
        let level = view.levels.last().context("a view has no levels")?;
        let (camera, image) = (&level.camera, &samples(gpu, level)?);
        let mut values: Vec<Vector4<f32>> =
            self.0.iter().map(|fern| mean_around(camera, image, fern.place)).collect();
        let count = values.len() as f32;
        let mean = values.iter().map(Vector4::xyz).sum::<Vector3<f32>>() / count;
        let variance =
            values.iter().map(|value| (value.xyz() - mean).norm_squared()).sum::<f32>() / (3.0 * count);
        for value in &mut values {
            *value = ((value.xyz() - mean) / variance.sqrt().max(1e-3)).push(value.w);
        }
        let bits = |(fern, value): (&Fern, Vector4<f32>)| {
            (0..4).map(|bit| u8::from(value[bit] >= fern.thresholds[bit]) << bit).sum()
        };
        Ok(Code(self.0.iter().zip(values).map(bits).collect()))
    }
}

/// The mean colour and depth of the pixels that have them.
fn mean_around(camera: &Camera, image: &[Sample], place: [f32; 2]) -> Vector4<f32> {
    let (width, reach) = (camera.width as usize, (BLUR * camera.width as f32) as usize);
    let span = |share: f32, size: u32| {
        let middle = (share * size as f32) as usize;
        middle.saturating_sub(reach)..(middle + reach + 1).min(size as usize)
    };
    let (mut sum, mut count) = (Vector4::zeros(), Vector4::zeros());
    for sample in
        span(place[1], camera.height).flat_map(|row| &image[row * width..][span(place[0], camera.width)])
    {
        sum += Vector3::from(sample.colour.unwrap_or_default()).push(sample.depth);
        count += Vector3::repeat(f32::from(sample.colour.is_some())).push(f32::from(sample.depth > 0.0));
    }
    sum.zip_map(&count, |sum, count: f32| sum / count.max(1.0))
}
