//! The passes from aligned images to inverse depths, which all take the constants of `volume.wgsl`.

use bytemuck::{Pod, Zeroable};
use smalti_sdk::Result;
use smalti_sdk::geometry::{Camera, Vector};
use smalti_sdk::gpu::{Batch, Binding, Buffer, BufferMut, Kernel, Pinhole};
use smalti_sdk::kernel;

use super::{InverseDepths, Picture, Planes, VIEWS};

static CENSUS: Kernel = kernel!("sweep/census.wgsl");
static COST: Kernel = kernel!("sweep/cost.wgsl");
static ARMS: Kernel = kernel!("sweep/arms.wgsl");
static AGGREGATE: Kernel = kernel!("sweep/aggregate.wgsl");
static CHOOSE: Kernel = kernel!("sweep/choose.wgsl");
static ENLARGE: Kernel = kernel!("sweep/enlarge.wgsl");
static LINEARISE: Kernel = kernel!("sweep/linearise.wgsl");
static POOL: Kernel = kernel!("sweep/pool.wgsl");
static REFINE: Kernel = kernel!("sweep/refine.wgsl");

/// One block's costs for a group of planes.
pub(super) type Costs = [u16; 8];
/// How many blocks a block's support reaches to the left and right, above and below.
pub(super) type Arms = [u32; 4];

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Constants {
    epipoles: [[f32; VIEWS]; 3],
    camera: Pinhole,
    blocks: Pinhole,
    steps: u32,
    block_side: u32,
    groups: u32,
    is_vertical: u32,
    first: f32,
    spacing: f32,
    aligned: f32,
    uniqueness: f32,
}

#[derive(Clone, Copy)]
pub(super) struct Volume<'a> {
    reference: &'a Picture,
    blocks: Camera,
    tilt: [f64; 2],
    constants: Constants,
}

impl<'a> Volume<'a> {
    pub fn new(reference: &'a Picture, epipoles: [Vector; VIEWS], planes: &Planes, uniqueness: f32) -> Self {
        let blocks = reference.blocks();
        let constants = Constants {
            epipoles: [0, 1, 2].map(|axis| epipoles.map(|epipole| epipole[axis] as f32)),
            camera: (&reference.camera).into(),
            blocks: (&blocks).into(),
            steps: 0,
            block_side: reference.block_side,
            groups: planes.groups,
            is_vertical: 0,
            first: planes.first as f32,
            spacing: planes.spacing as f32,
            aligned: planes.typical as f32,
            uniqueness,
        };
        Self { reference, blocks, tilt: planes.tilt, constants }
    }

    /// The census and the detail of each pixel of each image.
    pub fn census(&self, batch: &mut Batch, warped: &Buffer<f32>) -> Result<(Buffer<u32>, Buffer<f32>)> {
        let (mut codes, mut details) =
            (batch.gpu().allocate(warped.len())?, batch.gpu().allocate(warped.len())?);
        let Camera { width, height, .. } = self.reference.camera;
        let columns_of_four = (width * height.div_ceil(4)) as usize;
        self.dispatch(
            batch,
            &CENSUS,
            &[warped.bind(), codes.bind_mut(), details.bind_mut()],
            columns_of_four,
        )?;
        Ok((codes.freeze(), details.freeze()))
    }

    pub fn costs(&self, batch: &mut Batch, codes: &Buffer<u32>) -> Result<BufferMut<Costs>> {
        let mut costs = batch.gpu().allocate(self.blocks.pixels() * self.constants.groups as usize)?;
        self.each_block(batch, &COST, &[codes.bind(), costs.bind_mut()])?;
        Ok(costs)
    }

    pub fn arms(&self, batch: &mut Batch) -> Result<Buffer<Arms>> {
        let mut arms = batch.gpu().allocate(self.blocks.pixels())?;
        self.each_block(batch, &ARMS, &[self.reference.guide.bind(), arms.bind_mut()])?;
        Ok(arms.freeze())
    }

    /// Aggregates the costs, and gives each block's inverse depth.
    pub fn choose(
        &self,
        batch: &mut Batch,
        mut costs: BufferMut<Costs>,
        arms: &Buffer<Arms>,
    ) -> Result<Buffer<f32>> {
        let mut sums = batch.gpu().allocate(costs.len())?;
        for is_vertical in [0, 1, 0] {
            let pass = Self { constants: Constants { is_vertical, ..self.constants }, ..*self };
            pass.each_block(batch, &AGGREGATE, &[arms.bind(), costs.bind(), sums.bind_mut()])?;
            std::mem::swap(&mut costs, &mut sums);
        }
        let mut inverses = batch.gpu().allocate(self.blocks.pixels())?;
        self.each_block(batch, &CHOOSE, &[arms.bind(), costs.bind(), inverses.bind_mut()])?;
        Ok(inverses.freeze())
    }

    /// From the blocks' inverse depths to the pixels'.
    pub fn enlarge(&self, batch: &mut Batch, coarse: &Buffer<f32>) -> Result<Buffer<f32>> {
        let Picture { grey, guide, .. } = self.reference;
        let mut inverses = batch.gpu().allocate(grey.len())?;
        self.each_pixel(batch, &ENLARGE, &[grey.bind(), guide.bind(), coarse.bind(), inverses.bind_mut()])?;
        Ok(inverses.freeze())
    }

    /// One Gauss-Newton step from `inverses`.
    pub fn refine(
        &self,
        batch: &mut Batch,
        details: &Buffer<f32>,
        inverses: &Buffer<f32>,
    ) -> Result<InverseDepths> {
        let (gpu, pixels) = (batch.gpu(), inverses.len());
        let (mut terms, mut rows) = (gpu.allocate::<[f32; 4]>(pixels)?, gpu.allocate::<[f32; 4]>(pixels)?);
        self.each_pixel(batch, &LINEARISE, &[details.bind(), inverses.bind(), terms.bind_mut()])?;
        self.each_pixel(batch, &POOL, &[terms.bind(), rows.bind_mut()])?;
        let (mut values, mut sigmas) = (gpu.allocate(pixels)?, gpu.allocate(pixels)?);
        self.each_pixel(batch, &REFINE, &[rows.bind(), values.bind_mut(), sigmas.bind_mut()])?;
        let (camera, tilt) = (self.reference.camera, self.tilt);
        Ok(InverseDepths { camera, tilt, values: values.freeze(), sigmas: sigmas.freeze() })
    }

    fn each_pixel(&self, batch: &mut Batch, kernel: &Kernel, bindings: &[Binding]) -> Result<()> {
        self.dispatch(batch, kernel, bindings, self.reference.camera.pixels())
    }

    fn each_block(&self, batch: &mut Batch, kernel: &Kernel, bindings: &[Binding]) -> Result<()> {
        self.dispatch(batch, kernel, bindings, self.blocks.pixels())
    }

    fn dispatch(&self, batch: &mut Batch, kernel: &Kernel, bindings: &[Binding], items: usize) -> Result<()> {
        let grid = batch.gpu().grid(items);
        batch.dispatch(kernel, &Constants { steps: grid.steps, ..self.constants }, bindings, grid.groups)
    }
}
