//! The space that a frame shows to be empty, even if the camera has drifted since that space was mapped.

use smalti_dense::depth::samples;
use smalti_kernels::surfels::FreeSpace;
use smalti_sdk::geometry::Pose;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::View;
use smalti_sdk::{Context, Result};

/// The coarsest level that has this many pixels is used. Each shows the nearest surface in it.
const LEAST_PIXELS: usize = 3000;
/// Space is empty up to this share of the nearest depth within this many of those pixels.
const DEPTH_SHARE: f32 = 0.75;
const REACH: usize = 2;

/// Nothing is empty beside a hole or the border.
pub fn well_before(gpu: &Gpu, frame: &View, world_from_camera: Pose) -> Result<FreeSpace> {
    let level =
        frame.levels.iter().rfind(|level| level.texels.len() >= LEAST_PIXELS).or(frame.levels.first());
    let level = level.context("a view has no levels")?;
    let (samples, width) = (samples(gpu, level)?, level.camera.width as usize);
    let nearest = |at: usize| {
        let first = at
            .checked_sub(REACH * (width + 1))
            .filter(|_| (REACH..width.saturating_sub(REACH)).contains(&(at % width)))?;
        (0..=2 * REACH).try_fold(f32::MAX, |least, row| {
            let row = samples.get(first + row * width..)?.get(..=2 * REACH)?;
            Some(row.iter().fold(least, |least, it| least.min(it.depth)))
        })
    };
    let depth = Vec::from_iter((0..samples.len()).map(|at| DEPTH_SHARE * nearest(at).unwrap_or(0.0)));
    Ok(FreeSpace { camera: level.camera, world_from_camera, depth: gpu.upload(&depth)?.freeze() })
}
