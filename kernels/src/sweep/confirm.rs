//! The consistency check, which turns a sweep's inverse depths into a depth image.

use std::ops::RangeInclusive;

use bytemuck::{Pod, Zeroable};
use smalti_sdk::geometry::Pose;
use smalti_sdk::gpu::{Gpu, Kernel, Pinhole, Rigid};
use smalti_sdk::kernel;
use smalti_sdk::{Result, ensure};

use super::InverseDepths;

static CONFIRM: Kernel = kernel!("sweep/confirm.wgsl");

/// What a depth must meet to be kept.
#[derive(Clone, Debug)]
pub struct Thresholds {
    /// It lies in this range.
    pub range_m: RangeInclusive<f32>,
    /// Its standard deviation is under this share of it.
    pub max_relative_sigma: f32,
    /// The witness finds it too, to within this share.
    pub tolerance: f32,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Constants {
    witness_from_camera: Rigid,
    camera: Pinhole,
    tilt: [f32; 2],
    witness_tilt: [f32; 2],
    steps: u32,
    near: f32,
    far: f32,
    max_relative_sigma: f32,
    tolerance: f32,
    padding: u32,
}

/// The depths of `found` and their standard deviations, in metres; both zero where the demands are not met.
/// The `witness` is a sweep from another place.
pub fn confirm(
    gpu: &Gpu,
    found: &InverseDepths,
    witness: &InverseDepths,
    witness_from_camera: &Pose,
    thresholds: &Thresholds,
) -> Result<[Vec<f32>; 2]> {
    ensure!(found.camera == witness.camera, "the witness has another camera");
    let (pixels, mut batch) = (found.camera.pixels(), gpu.batch());
    let (mut depths, mut sigmas, grid) = (gpu.allocate(pixels)?, gpu.allocate(pixels)?, gpu.grid(pixels));
    let constants = Constants {
        witness_from_camera: witness_from_camera.into(),
        camera: (&found.camera).into(),
        tilt: found.tilt.map(|it| it as f32),
        witness_tilt: witness.tilt.map(|it| it as f32),
        steps: grid.steps,
        near: *thresholds.range_m.start(),
        far: *thresholds.range_m.end(),
        max_relative_sigma: thresholds.max_relative_sigma,
        tolerance: thresholds.tolerance,
        padding: 0,
    };
    let bindings = [
        found.values.bind(),
        found.sigmas.bind(),
        witness.values.bind(),
        depths.bind_mut(),
        sigmas.bind_mut(),
    ];
    batch.dispatch(&CONFIRM, &constants, &bindings, grid.groups)?;
    batch.run()?;
    Ok([gpu.download(&depths)?, gpu.download(&sigmas)?])
}
