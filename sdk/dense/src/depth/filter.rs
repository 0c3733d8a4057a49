//! The bilateral filter and the normal map.

use bytemuck::{Pod, Zeroable};
use smalti_sdk::Result;
use smalti_sdk::gpu::{Batch, Buffer, Kernel, Pinhole};
use smalti_sdk::kernel;
use smalti_sdk::messages::Level;

use super::bin::Binned;

static FILTER: Kernel = kernel!("depth/filter.wgsl");

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Constants {
    camera: Pinhole,
    steps: u32,
    last_noise: u32,
}

/// A pixel on an edge has no normal, and loses its depth.
pub(super) fn filter(batch: &mut Batch, binned: &Binned, noises: &Buffer<f32>) -> Result<Level> {
    let (gpu, camera) = (batch.gpu(), binned.camera);
    let (mut texels, grid) = (gpu.allocate(camera.pixels())?, gpu.grid(camera.pixels()));
    let constants =
        Constants { camera: (&camera).into(), steps: grid.steps, last_noise: noises.len() as u32 - 1 };
    batch.dispatch(
        &FILTER,
        &constants,
        &[binned.inverses.bind(), binned.colours.bind(), noises.bind(), texels.bind_mut()],
        grid.groups,
    )?;
    Ok(Level { camera, texels: texels.freeze() })
}
