//! A frame on the device, as a pyramid of contrasts with their slopes.

use bytemuck::{Pod, Zeroable};
use smalti_sdk::geometry::Camera;
use smalti_sdk::gpu::{Batch, Buffer, Gpu, Grid, Kernel};
use smalti_sdk::kernel;
use smalti_sdk::{Result, ensure};

use super::Pinhole;

static BIN: Kernel = kernel!("bin.wgsl");
static HALVE: Kernel = kernel!("halve.wgsl");
static DESCRIBE: Kernel = kernel!("describe.wgsl");

/// No level is narrower or lower than this.
const LEAST_SIDE: u32 = 24;
/// A pixel's surroundings are read this many levels up.
const SURROUNDINGS: usize = 3;
/// A mask has an entry for each square of this many of the finest level's pixels a side.
const BLOCK_SIDE: u32 = 4;

pub(super) struct Level {
    pub camera: Camera,
    /// As `picture.wgsl` packs them.
    pub pixels: Buffer<u32>,
}

/// The finest level first, and each half as wide as the one before.
pub struct Picture {
    pub(super) levels: Vec<Level>,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Binning {
    camera: Pinhole,
    steps: u32,
    given_width: u32,
    side: u32,
    padding: u32,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct TwoLevels {
    camera: Pinhole,
    other_size: [u32; 2],
    steps: u32,
    padding: u32,
}

impl Picture {
    /// The finest level has each square of pixels as one, so that about `pixels` remain.
    pub fn new(gpu: &Gpu, camera: &Camera, colour: &[[u8; 4]], pixels: u32) -> Result<Self> {
        let Camera { width, height, .. } = *camera;
        ensure!(
            width.min(height) >= LEAST_SIDE,
            "a {width}×{height} image is too small to track; each side needs {LEAST_SIDE} pixels"
        );
        let side = (camera.pixels() as f64 / f64::from(pixels)).sqrt().round() as u32;
        let side = side.clamp(1, width.min(height) / LEAST_SIDE);
        let (mut batch, binned) = (gpu.batch(), camera.binned(side));
        let count = (binned.width.min(binned.height) / LEAST_SIDE).ilog2() as usize + 1;
        let mut greys = vec![Greys::binned(&mut batch, camera, colour, side)?];
        for finer in 0..count + SURROUNDINGS - 1 {
            greys.push(greys[finer].halved(&mut batch)?);
        }
        let describe = |levels: &[Greys]| levels[0].described(&mut batch, &levels[SURROUNDINGS]);
        let levels = greys.windows(SURROUNDINGS + 1).map(describe).collect::<Result<_>>()?;
        batch.run()?;
        Ok(Self { levels })
    }

    /// The number of its coarsest level.
    pub fn top(&self) -> usize {
        self.levels.len() - 1
    }

    pub fn camera(&self, level: usize) -> &Camera {
        &self.levels[level].camera
    }

    /// The camera of its masks.
    pub fn blocks(&self) -> Camera {
        self.camera(0).binned(BLOCK_SIDE)
    }
}

/// One level of the grey pyramid from which the contrasts are made.
struct Greys {
    camera: Camera,
    pixels: Buffer<f32>,
}

impl Greys {
    fn binned(batch: &mut Batch, of: &Camera, colour: &[[u8; 4]], side: u32) -> Result<Self> {
        let (gpu, camera) = (batch.gpu(), of.binned(side));
        let (Grid { groups, steps }, mut pixels) =
            (gpu.grid(camera.pixels()), gpu.allocate(camera.pixels())?);
        let binning =
            Binning { camera: Pinhole::from(&camera), steps, given_width: of.width, side, padding: 0 };
        batch.dispatch(&BIN, &binning, &[gpu.upload(colour)?.bind(), pixels.bind_mut()], groups)?;
        Ok(Self { camera, pixels: pixels.freeze() })
    }

    fn halved(&self, batch: &mut Batch) -> Result<Self> {
        let camera = self.camera.binned(2);
        let (constants, groups) = TwoLevels::new(batch.gpu(), &camera, &self.camera);
        let mut pixels = batch.gpu().allocate(camera.pixels())?;
        batch.dispatch(&HALVE, &constants, &[self.pixels.bind(), pixels.bind_mut()], groups)?;
        Ok(Self { camera, pixels: pixels.freeze() })
    }

    fn described(&self, batch: &mut Batch, coarse: &Self) -> Result<Level> {
        let (constants, groups) = TwoLevels::new(batch.gpu(), &self.camera, &coarse.camera);
        let mut pixels = batch.gpu().allocate(self.camera.pixels())?;
        batch.dispatch(
            &DESCRIBE,
            &constants,
            &[self.pixels.bind(), coarse.pixels.bind(), pixels.bind_mut()],
            groups,
        )?;
        Ok(Level { camera: self.camera, pixels: pixels.freeze() })
    }
}

impl TwoLevels {
    /// With the number of workgroups that write the level of `camera`.
    fn new(gpu: &Gpu, camera: &Camera, other: &Camera) -> (Self, u32) {
        let (Grid { groups, steps }, other_size) = (gpu.grid(camera.pixels()), [other.width, other.height]);
        (Self { camera: Pinhole::from(camera), other_size, steps, padding: 0 }, groups)
    }
}
