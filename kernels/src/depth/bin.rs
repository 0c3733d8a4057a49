//! Clips depth to a range, and averages blocks of inverse depth and of colour.

use bytemuck::{Pod, Zeroable};
use smalti_sdk::Result;
use smalti_sdk::geometry::Camera;
use smalti_sdk::gpu::{Batch, Buffer, Kernel};

use super::Preparation;
use crate::camera::Pinhole;

static BIN: Kernel = kernel!("depth/bin.wgsl");

/// The tangent of the steepest angle at which a surface is told from an edge: about 84°.
pub(super) const STEEPEST_SLOPE: f32 = 10.0;
/// Two measurements of one surface differ by less than this many standard deviations.
const NOISE_SPAN: f32 = 5.0;

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Constants {
    camera: Pinhole,
    steps: u32,
    binning: u32,
    source_width: u32,
    has_colour: u32,
    near: f32,
    far: f32,
    noise: f32,
    slope: f32,
}

pub(super) struct Binned {
    pub camera: Camera,
    /// One over depth, which is linear in the pixel on a plane; zero where unknown.
    pub inverses: Buffer<f32>,
    /// As in a texel.
    pub colours: Buffer<u32>,
}

pub(super) fn bin(
    batch: &mut Batch,
    source: &Camera,
    depth: &[f32],
    colour: Option<&[[u8; 4]]>,
    how: &Preparation,
) -> Result<Binned> {
    let (gpu, camera) = (batch.gpu(), source.binned(how.binning));
    let (depths, rgba) = (gpu.upload(depth)?, gpu.upload(colour.unwrap_or(&[[0; 4]]))?);
    let (mut inverses, mut colours) = (gpu.allocate(camera.pixels())?, gpu.allocate(camera.pixels())?);
    let grid = gpu.grid(camera.pixels());
    let constants = Constants {
        camera: (&camera).into(),
        steps: grid.steps,
        binning: how.binning,
        source_width: source.width,
        has_colour: colour.is_some().into(),
        near: *how.range_m.start(),
        far: *how.range_m.end(),
        noise: NOISE_SPAN * how.noise_at_1m,
        slope: STEEPEST_SLOPE * (how.binning - 1) as f32 / source.fx as f32,
    };
    batch.dispatch(
        &BIN,
        &constants,
        &[depths.read(), rgba.read(), inverses.write(), colours.write()],
        grid.groups,
    )?;
    Ok(Binned { camera, inverses: inverses.freeze(), colours: colours.freeze() })
}
