//! A depth frame, reduced to what a height map takes from it.

use smalti_kernels::heights::Pixel;
use smalti_sdk::geometry::{Camera, Pose, median};
use smalti_sdk::messages::{Estimate, Frame, Stamp};
use smalti_sdk::{Context, Result};

/// Rows and columns are skipped until there are no more pixels than this. Neighbours share most of their error.
const MOST_PIXELS: f64 = 100_000.0;
/// The colour of a frame that has none.
const GREY: [u8; 4] = [160; 4];
/// One pixel in this many decides the typical depth.
const TYPICAL_STRIDE: usize = 61;

#[derive(Clone)]
pub struct SampledFrame {
    pub stamp: Stamp,
    pub camera: Camera,
    /// Those that have a depth, from one row and column in `stride`.
    pub pixels: Vec<Pixel>,
    pub stride: usize,
    /// The median of their depths.
    pub typical_depth: f64,
    /// The world's metres in a unit of those depths.
    pub depth_scale: f64,
    pub segment: u32,
    pub world_from_camera: Pose,
}

impl SampledFrame {
    /// There is none if no pixel has a depth within `far_m`.
    pub fn new(frame: &Frame, estimate: &Estimate, far_m: f32, noise_at_1m: f32) -> Result<Option<Self>> {
        let depths = frame.depth.as_deref().context(
            "a frame has no depth: take `frame` from a depth camera, or from an estimator such as `depth.sweep`",
        )?;
        let (camera, (sigmas, colours)) = (frame.camera, (frame.sigma.as_deref(), frame.colour.as_deref()));
        let stride = (camera.pixels() as f64 / MOST_PIXELS).sqrt().ceil().max(1.0) as usize;
        let along = |count: u32| (0..count.min(u16::MAX.into()) as u16).step_by(stride);
        let pixel = |at: [u16; 2]| {
            let index = usize::from(at[1]) * camera.width as usize + usize::from(at[0]);
            let depth = depths[index];
            let sigma = sigmas.map(|sigmas| sigmas[index]).filter(|&sigma| sigma > 0.0);
            let (sigma, colour) =
                (sigma.unwrap_or(noise_at_1m * depth * depth), colours.map_or(GREY, |it| it[index]));
            (depth > 0.0 && depth <= far_m).then_some(Pixel { at, depth, sigma, colour })
        };
        let places = along(camera.height).flat_map(|y| along(camera.width).map(move |x| [x, y]));
        let pixels: Vec<Pixel> = places.filter_map(pixel).collect();
        let typical_depth = median(pixels.iter().step_by(TYPICAL_STRIDE).map(|pixel| pixel.depth.into()));
        Ok(typical_depth.map(|typical_depth| Self {
            stamp: frame.stamp,
            camera,
            pixels,
            stride,
            typical_depth,
            depth_scale: 1.0,
            segment: estimate.basis.segment,
            world_from_camera: estimate.world_from_camera,
        }))
    }

    /// The typical depth in the world's metres.
    pub fn distance_m(&self) -> f64 {
        self.typical_depth * self.depth_scale
    }
}
