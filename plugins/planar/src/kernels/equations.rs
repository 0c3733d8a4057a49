//! The normal equations of aligning two pictures.

use bytemuck::{Pod, Zeroable};
use smalti_sdk::gpu::{Gpu, Grid, Kernel};
use smalti_sdk::{Result, kernel};

use super::{BlockWeights, Columns, Picture, Pinhole, columns, horizon};
use crate::floor::Floor;
use crate::homography::{Homography, Information, Step, between_pixels};

static EQUATIONS: Kernel = kernel!("equations.wgsl");

/// Each invocation writes a whole row of sums, so it takes this many times the usual number of pixels.
const STRETCH: u32 = 4;
/// The host adds up the rows of at most this many workgroups.
const MAX_GROUPS: usize = 32;
const ROW_LEN: usize = 52;

/// Two pictures of one camera, and how the second is thought to follow from the first.
#[derive(Clone, Copy)]
pub struct Comparison<'a> {
    pub gpu: &'a Gpu,
    pub key: &'a Picture,
    pub trust: &'a BlockWeights,
    pub live: &'a Picture,
    /// Without it, every pixel counts.
    pub floor: Option<&'a Floor>,
    pub live_from_key: Homography,
    /// Of the residuals, in levels of 255.
    pub spread: f64,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Constants {
    live_from_key: Columns,
    horizon: [f32; 4],
    camera: Pinhole,
    blocks: [u32; 2],
    steps: u32,
    level: u32,
    sharpness: f32,
    padding: u32,
}

/// What one pass adds up, in the order of the kernel's rows.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Sums {
    diagonals: [[f64; 8]; 4],
    last_diagonal: [f64; 4],
    gradient: [f64; 8],
    slopes: [f64; 3],
    trusts: f64,
    weights: f64,
    squares: f64,
    /// The keyframe's pixels that the live picture shows.
    pub pixels: f64,
    /// Those that match.
    pub inliers: f64,
}

impl Comparison<'_> {
    pub fn sums(&self, level: usize) -> Result<Sums> {
        let (gpu, camera, blocks) = (self.gpu, self.key.camera(level), self.key.blocks());
        let least_steps = camera.pixels().div_ceil(MAX_GROUPS * Grid::LANES as usize) as u32;
        let grid = Grid::new(camera.pixels(), least_steps.max(STRETCH * gpu.grid(camera.pixels()).steps));
        let constants = Constants {
            live_from_key: columns(&between_pixels(camera, &self.live_from_key, camera)),
            horizon: horizon(self.floor),
            camera: Pinhole::from(camera),
            blocks: [blocks.width, blocks.height],
            steps: grid.steps,
            level: level as u32,
            sharpness: (1.0 / self.spread) as f32,
            padding: 0,
        };
        let mut rows = gpu.allocate::<[f32; ROW_LEN]>((grid.groups * Grid::LANES) as usize)?;
        let [key, live] = [self.key, self.live].map(|picture| picture.levels[level].pixels.bind());
        let mut batch = gpu.batch();
        batch.dispatch(
            &EQUATIONS,
            &constants,
            &[key, live, self.trust.0.bind(), rows.bind_mut()],
            grid.groups,
        )?;
        batch.run()?;
        let add = |total: [f64; ROW_LEN], row: &[f32; ROW_LEN]| {
            std::array::from_fn(|index| total[index] + f64::from(row[index]))
        };
        Ok(bytemuck::cast(gpu.download(&rows)?.iter().fold([0.0; ROW_LEN], add)))
    }
}

impl Sums {
    /// JᵀWJ.
    pub fn hessian(&self) -> Information {
        Information::from_fn(|row, column| match (column + 8 - row) % 8 {
            4 => self.last_diagonal[row % 4],
            ahead @ ..4 => self.diagonals[ahead][row],
            ahead => self.diagonals[8 - ahead][column],
        })
    }

    /// JᵀWr.
    pub fn gradient(&self) -> Step {
        self.gradient.into()
    }

    /// The next estimate of the residuals' spread.
    pub fn spread(&self) -> f64 {
        (self.squares / self.trusts.max(1.0)).sqrt()
    }

    /// The root mean square slope, in levels a pixel.
    pub fn slope(&self) -> f64 {
        (self.slopes[1] / self.weights.max(1.0)).sqrt()
    }

    /// Of the two pictures' slopes, which have nothing in common by chance.
    pub fn correlation(&self) -> f64 {
        let [key, live, both] = self.slopes;
        both / (key * live).sqrt().max(1e-6)
    }
}
