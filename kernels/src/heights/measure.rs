//! From pixels to heights.

use bytemuck::{Pod, Zeroable};
use smalti_sdk::Result;
use smalti_sdk::geometry::{Camera, Pose};
use smalti_sdk::gpu::{Gpu, Grid, Kernel, Pinhole, Rigid};
use smalti_sdk::kernel;

use super::Shell;

static PLANE: Kernel = kernel!("heights/measure_plane.wgsl");
static MESH: Kernel = kernel!("heights/measure_mesh.wgsl");

/// A pixel that has a depth.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Pixel {
    /// Column and row.
    pub at: [u16; 2],
    /// Along z.
    pub depth: f32,
    /// Its standard deviation.
    pub sigma: f32,
    /// Red, green, blue and one unused byte.
    pub colour: [u8; 4],
}

/// One measurement of the surface.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
pub struct Sample {
    /// Column and row on the coarsest level, counted from the frame's origin, with [`Self::BITS`] after the point.
    pub place: [i32; 2],
    /// Metres over the base.
    pub height: f32,
    /// Of the height; zero if the pixel gave no measurement.
    pub variance: f32,
    /// Red, green and blue.
    pub colour: [u8; 3],
    /// The finest level that it serves.
    pub level: u8,
}

impl Sample {
    /// The bits of a place that lie within a coarsest cell.
    pub const BITS: u8 = 16;

    /// Whether it holds a measurement.
    pub fn is_some(&self) -> bool {
        self.variance.is_normal() && self.height.is_finite()
    }
}

/// How one frame's pixels relate to the base.
#[derive(Clone, Copy, Debug)]
pub struct Sight {
    /// The frame's camera.
    pub camera: Camera,
    /// For a plane, this is measured from the corner of the frame's origin cell.
    pub base_from_camera: Pose,
    /// The map's metres in a unit of depth.
    pub depth_scale: f64,
    /// A point this high over a plane is left out.
    pub ceiling_m: f64,
    /// Of the coarsest level.
    pub spacing_m: f64,
    /// A sample serves the level whose triangles cover about this many pixels.
    pub triangle_pixels: f64,
    /// The last level that the map has.
    pub finest: u8,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Constants {
    base_from_camera: Rigid,
    camera: Pinhole,
    steps: u32,
    items: u32,
    depth_scale: f32,
    ceiling: f32,
    spacing: f32,
    triangle_pixels: f32,
    finest: f32,
    padding: [u32; 3],
}

/// A sample for each pixel, over the base mesh of `shell` or else over the plane.
pub fn measure(gpu: &Gpu, pixels: &[Pixel], sight: &Sight, shell: Option<&Shell>) -> Result<Vec<Sample>> {
    if pixels.is_empty() {
        return Ok(Vec::new());
    }
    let grid = if shell.is_some() { Grid::new(pixels.len(), 1) } else { gpu.grid(pixels.len()) };
    let constants = Constants {
        base_from_camera: (&sight.base_from_camera).into(),
        camera: (&sight.camera).into(),
        steps: grid.steps,
        items: pixels.len() as u32,
        depth_scale: sight.depth_scale as f32,
        ceiling: sight.ceiling_m as f32,
        spacing: sight.spacing_m as f32,
        triangle_pixels: sight.triangle_pixels as f32,
        finest: sight.finest.into(),
        padding: [0; 3],
    };
    let (mut samples, pixels, mut batch) = (gpu.allocate(pixels.len())?, gpu.upload(pixels)?, gpu.batch());
    let mut bindings = vec![pixels.bind(), samples.bind_mut()];
    bindings.extend(shell.iter().flat_map(|shell| shell.bindings()));
    batch.dispatch(if shell.is_some() { &MESH } else { &PLANE }, &constants, &bindings, grid.groups)?;
    batch.run()?;
    gpu.download(&samples)
}
