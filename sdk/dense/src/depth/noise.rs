//! The uncertainty of binned inverse depth.

use bytemuck::{Pod, Zeroable};
use smalti_sdk::Result;
use smalti_sdk::gpu::{Batch, Buffer, Kernel, Pinhole};
use smalti_sdk::kernel;
use smalti_sdk::messages::Frame;

use super::Preparation;

static NOISE: Kernel = kernel!("depth/noise.wgsl");

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Constants {
    camera: Pinhole,
    source_width: u32,
    steps: u32,
    binning: u32,
    usual: f32,
}

/// Each binned pixel's standard deviation in 1/m, or just one for all if the frame has no sigmas.
pub(super) fn noises(batch: &mut Batch, frame: &Frame, how: &Preparation) -> Result<Buffer<f32>> {
    let (gpu, camera) = (batch.gpu(), frame.camera.binned(how.binning));
    let (Some(depth), Some(sigma)) = (&frame.depth, &frame.sigma) else {
        return Ok(gpu.upload(&[how.noise_at_1m])?.freeze());
    };
    let (depths, sigmas) = (gpu.upload(depth)?, gpu.upload(sigma)?);
    let (mut noises, grid) = (gpu.allocate(camera.pixels())?, gpu.grid(camera.pixels()));
    let constants = Constants {
        camera: (&camera).into(),
        source_width: frame.camera.width,
        steps: grid.steps,
        binning: how.binning,
        usual: how.noise_at_1m,
    };
    batch.dispatch(&NOISE, &constants, &[depths.bind(), sigmas.bind(), noises.bind_mut()], grid.groups)?;
    Ok(noises.freeze())
}

#[cfg(test)]
mod tests {
    use smalti_sdk::geometry::Camera;
    use smalti_sdk::messages::{Sample, Stamp};

    use super::*;

    /// The middle row of a wall 2 m away that has a bump of 4 cm in its sixth block.
    fn prepared(sigma: Option<fn(usize) -> f32>) -> Vec<Sample> {
        let (gpu, camera) = (smalti_harness::gpu().unwrap(), Camera::centred(41, 31, 35.0));
        let is_bump = |index: usize| (index % 41 / 2, index / 41 / 2) == (5, 7);
        let frame = Frame {
            stamp: Stamp::new(0, 0.0),
            camera,
            depth: Some((0..41 * 31).map(|index| if is_bump(index) { 2.04 } else { 2.0 }).collect()),
            sigma: sigma.map(|sigma| (0..41 * 31).map(|index| sigma(index % 41)).collect()),
            colour: None,
            colour_delay_s: 0.0,
            readout_s: 0.0,
        };
        let how = Preparation { binning: 2, noise_at_1m: 0.001, ..Preparation::default() };
        let view = crate::depth::prepare(&gpu, &frame, &how).unwrap();
        gpu.download(&view.levels[0].texels).unwrap()[7 * 20..8 * 20]
            .iter()
            .map(|texel| texel.sample())
            .collect()
    }

    #[test]
    fn a_frames_own_sigma_reaches_the_texels_and_widens_the_filter() {
        let usual = prepared(None);
        let own = prepared(Some(|column| if column < 30 { 0.04 + 0.001 * column as f32 } else { f32::NAN }));
        for (sigma, expected) in [(usual[12].sigma, 0.004), (own[12].sigma, 0.0645), (own[17].sigma, 0.004)] {
            assert!((sigma / expected - 1.0).abs() < 0.002, "{sigma}");
        }
        assert!(usual[5].depth > 2.039 && (2.0..2.01).contains(&own[5].depth), "{:?}", own[5]);
    }
}
