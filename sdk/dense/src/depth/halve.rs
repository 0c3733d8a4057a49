//! Pyramids.

use bytemuck::{Pod, Zeroable};
use smalti_sdk::Result;
use smalti_sdk::gpu::{Batch, Kernel, Pinhole};
use smalti_sdk::kernel;
use smalti_sdk::messages::Level;

use super::bin::STEEPEST_SLOPE;

static HALVE: Kernel = kernel!("depth/halve.wgsl");

/// No level has a shorter side than this, as it would have too few pixels to fix a pose.
const MIN_SIDE: u32 = 24;

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Constants {
    camera: Pinhole,
    steps: u32,
    source_width: u32,
    same_surface: f32,
    padding: u32,
}

/// `finest` and its halvings.
pub fn pyramid(batch: &mut Batch, finest: Level) -> Result<Vec<Level>> {
    let mut levels = vec![finest];
    while let Some(fine) =
        levels.last().filter(|fine| fine.camera.width.min(fine.camera.height) / 2 >= MIN_SIDE)
    {
        levels.push(halve(batch, fine)?);
    }
    Ok(levels)
}

fn halve(batch: &mut Batch, fine: &Level) -> Result<Level> {
    let (gpu, camera) = (batch.gpu(), fine.camera.binned(2));
    let (mut texels, grid) = (gpu.allocate(camera.pixels())?, gpu.grid(camera.pixels()));
    let constants = Constants {
        camera: (&camera).into(),
        steps: grid.steps,
        source_width: fine.camera.width,
        same_surface: 1.0 + 0.5 * STEEPEST_SLOPE / fine.camera.fx as f32,
        padding: 0,
    };
    batch.dispatch(&HALVE, &constants, &[fine.texels.bind(), texels.bind_mut()], grid.groups)?;
    Ok(Level { camera, texels: texels.freeze() })
}
