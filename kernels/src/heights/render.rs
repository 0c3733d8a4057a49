//! Compares samples with the surface along their rays.

use bytemuck::{Pod, Zeroable};
use smalti_sdk::Result;
use smalti_sdk::geometry::{Pose, Vector};
use smalti_sdk::gpu::Kernel;
use smalti_sdk::kernel;

use super::{Bins, Patch, Sample, State};

static RENDER: Kernel = kernel!("heights/render.wgsl");

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Constants {
    eye: [f32; 3],
    steps: u32,
    forward: [f32; 3],
    items: u32,
    spacing: f32,
    padding: [u32; 3],
}

/// Samples whose least squares in height are those of the measured inverse depths, linearised at `state`.
/// The patch is the coarsest level over a plane.
pub fn render(patch: &Patch, state: &State, measured: &Bins, base_from_camera: &Pose) -> Result<Vec<Sample>> {
    let (gpu, count) = (patch.gpu, measured.samples.len());
    let (samples, homes) = (gpu.upload(&measured.samples)?, gpu.upload(&measured.homes())?);
    let (mut results, grid, mut batch) = (gpu.allocate(count)?, gpu.grid(count), gpu.batch());
    let constants = Constants {
        eye: base_from_camera.translation.vector.cast().into(),
        steps: grid.steps,
        forward: (base_from_camera * Vector::z()).cast().into(),
        items: count as u32,
        spacing: patch.layout.lattice.spacing_m as f32,
        padding: [0; 3],
    };
    let State { values, matrices, .. } = state;
    let bindings = [
        patch.links.bind(),
        samples.bind(),
        homes.bind(),
        values.bind(),
        matrices.bind(),
        results.bind_mut(),
    ];
    batch.dispatch(&RENDER, &constants, &bindings, grid.groups)?;
    batch.run()?;
    Ok(gpu.download(&results)?.into_iter().filter(Sample::is_some).collect())
}
