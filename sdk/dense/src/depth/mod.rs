//! From a frame's images to a pyramid of vertex, normal and colour maps.

mod bin;
mod filter;
mod halve;
mod inspect;
mod noise;
#[cfg(test)]
mod tests;

use std::ops::RangeInclusive;

pub use halve::pyramid;
pub use inspect::{samples, surface_share};
use smalti_sdk::geometry::Twist;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{Frame, SensorCalibration, View};
use smalti_sdk::{Message, Result, ensure};

/// How to prepare a frame.
#[derive(Clone, Debug)]
pub struct Preparation {
    /// The side of the blocks of pixels that become one.
    pub binning: u32,
    /// Depth outside this is dropped.
    pub range_m: RangeInclusive<f32>,
    /// The standard deviation of depth at one metre, unless the frame has its own. It grows with the square
    /// of the distance.
    pub noise_at_1m: f32,
    /// The camera's motion in a second, in its own axes. By it, colour and every row are brought to one moment.
    pub velocity: Twist,
    /// What to correct. Its noise is not used.
    pub calibration: SensorCalibration,
    /// The flags of a [`Mask`](smalti_sdk::messages::Mask) for each pixel. `COLOURLESS` removes its colour, `UNMAPPED` its
    /// depth, and `UNTRUSTED` both.
    pub mask: Option<Vec<u8>>,
}

impl Default for Preparation {
    /// For a Kinect that stands still, at its full size.
    fn default() -> Self {
        Self {
            binning: 1,
            range_m: 0.1..=6.0,
            noise_at_1m: 0.0015,
            velocity: Twist::zeros(),
            calibration: SensorCalibration::default(),
            mask: None,
        }
    }
}

/// Clips, bins and filters a frame, and builds its pyramid.
pub fn prepare(gpu: &Gpu, frame: &Frame, how: &Preparation) -> Result<View> {
    frame.check()?;
    let (width, height, binning) = (frame.camera.width, frame.camera.height, how.binning);
    ensure!(
        (1..=width.min(height)).contains(&binning),
        "a {width}×{height} image cannot be binned by {binning}: lower `binning`"
    );
    ensure!(
        how.mask.as_ref().is_none_or(|flags| flags.len() == frame.camera.pixels()),
        "the mask does not have a flag for each of {width}×{height} pixels"
    );
    let mut batch = gpu.batch();
    let binned = bin::bin(&mut batch, frame, how)?;
    let noises = noise::noises(&mut batch, frame, how)?;
    let finest = filter::filter(&mut batch, &binned, &noises)?;
    let levels = pyramid(&mut batch, finest)?;
    batch.run()?;
    Ok(View { stamp: frame.stamp, levels, has_colour: frame.colour.is_some() })
}
