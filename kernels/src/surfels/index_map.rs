//! Which surfel each pixel shows: `merge` or `draw` fills the map, `resolve` and `tidy` read it.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use smalti_sdk::gpu::{Batch, Buffer, BufferMut, Gpu, Grid, Kernel, Pinhole};
use smalti_sdk::kernel;
use smalti_sdk::messages::{Level, Texel};
use smalti_sdk::{Result, ensure};

use super::sight::Constants;
use super::{CHUNK, Page, Sight, z_order};

static MERGE: Kernel = kernel!("surfels/merge.wgsl");
static DRAW: Kernel = kernel!("surfels/draw.wgsl");
static RESOLVE: Kernel = kernel!("surfels/resolve.wgsl");
static TIDY: Kernel = kernel!("surfels/tidy.wgsl");
static SUBSAMPLE: Kernel = kernel!("surfels/subsample.wgsl");

/// The records have room for at least this many surfels a pixel. So nearly every frame recycles the same buffers, and
/// none stalls on the first use of a whole larger one.
const USUAL_LAYERS: usize = 6;

/// The index map of one sight, over a list of chunks. Each method takes a `run` of that list, with the
/// page that those chunks are in.
pub struct IndexMap<'a> {
    sight: Sight<'a>,
    chunks: Buffer<u32>,
    keys: BufferMut<u32>,
    /// For each slot of the listed chunks: how it looks, and when it was created.
    records: BufferMut<Texel>,
    births: BufferMut<u32>,
}

/// Where the frame takes the surfels' place in a [`Picture`]. The numbers are those of `resolve.wgsl`.
#[derive(Clone, Copy)]
pub enum FillIn {
    /// The picture has surfels alone.
    Nowhere = 0,
    /// Wherever no surfel matched it.
    Unmatched = 1,
    /// Wherever no surfel was entered.
    Gaps = 2,
}

/// What an index map shows.
pub struct Picture {
    /// The surfaces.
    pub level: Level,
    /// The tick at which each pixel's surface was first seen.
    pub created: Buffer<u32>,
    /// One bit a pixel.
    unexplained: Buffer<u32>,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct ResolveConstants {
    camera: Pinhole,
    steps: u32,
    tick: u32,
    fill_in: u32,
    padding: u32,
}

impl<'a> IndexMap<'a> {
    /// The most chunks that a key can tell apart.
    pub const MAX_CHUNKS: usize = (1 << 22) / CHUNK - 1;

    /// An empty map. `chunks` are numbered within their pages.
    pub fn new(batch: &mut Batch, sight: Sight<'a>, chunks: &[u32]) -> Result<Self> {
        ensure!(chunks.len() <= Self::MAX_CHUNKS, "an index map cannot hold {} chunks", chunks.len());
        let usual = (USUAL_LAYERS * sight.frame.camera.pixels() / CHUNK).min(Self::MAX_CHUNKS);
        let (gpu, slots) = (batch.gpu(), chunks.len().max(usual).next_power_of_two() * CHUNK);
        let mut keys = gpu.allocate(sight.frame.camera.pixels())?;
        batch.fill(&mut keys, u32::MAX);
        let chunks = gpu.upload(if chunks.is_empty() { &[0] } else { chunks })?.freeze();
        Ok(Self { sight, chunks, keys, records: gpu.allocate(slots)?, births: gpu.allocate(slots)? })
    }

    fn launch(&self, gpu: &Gpu, run: Range<usize>) -> (Constants, u32) {
        self.sight.launch(gpu, run.start * CHUNK..run.end * CHUNK)
    }

    /// Fuses the frame into the surfels that it matches, weakens those that it sees through, drops
    /// outliers, and enters the result.
    pub fn merge(&mut self, batch: &mut Batch, page: &mut Page, run: Range<usize>) -> Result<()> {
        let (constants, groups) = self.launch(batch.gpu(), run);
        let [words, surfels, ups] = page.write(batch.gpu(), self.sight.gravity.is_some())?;
        let Self { sight, chunks, keys, records, births } = self;
        let bindings = [
            chunks.bind(),
            keys.bind_mut(),
            records.bind_mut(),
            births.bind_mut(),
            sight.frame.texels.bind(),
            words,
            surfels,
            ups,
        ];
        batch.dispatch(&MERGE, &constants, &bindings, groups)
    }

    /// Enters the stable surfels that the frame does not hide, as they are.
    pub fn draw(&mut self, batch: &mut Batch, page: &Page, run: Range<usize>) -> Result<()> {
        let ((constants, groups), [surfels, _]) = (self.launch(batch.gpu(), run), page.bind());
        let Self { sight, chunks, keys, records, births } = self;
        let bindings = [
            chunks.bind(),
            keys.bind_mut(),
            records.bind_mut(),
            births.bind_mut(),
            sight.frame.texels.bind(),
            surfels,
        ];
        batch.dispatch(&DRAW, &constants, &bindings, groups)
    }

    /// After every merge: drops surfels that coincide with the winner of their pixel. If that winner is in one of
    /// the first `elders` chunks and the surfel is not, they need not coincide.
    pub fn tidy(&self, batch: &mut Batch, page: &mut Page, run: Range<usize>, elders: usize) -> Result<()> {
        let ((mut constants, groups), [words, surfels, _]) =
            (self.launch(batch.gpu(), run), page.write(batch.gpu(), false)?);
        constants.elders = (elders * CHUNK) as u32;
        batch.dispatch(
            &TIDY,
            &constants,
            &[self.chunks.bind(), self.keys.bind(), self.records.bind(), words, surfels],
            groups,
        )
    }

    /// The picture.
    pub fn resolve(&self, batch: &mut Batch, fill_in: FillIn) -> Result<Picture> {
        let (gpu, Level { camera, texels: frame }) = (batch.gpu(), self.sight.frame);
        let (mut texels, mut created) = (gpu.allocate(camera.pixels())?, gpu.allocate(camera.pixels())?);
        let (mut unexplained, grid) =
            (gpu.allocate(camera.pixels().div_ceil(32))?, gpu.grid(camera.pixels()));
        batch.fill(&mut unexplained, 0);
        let (steps, tick) = (grid.steps, self.sight.tick);
        let constants =
            ResolveConstants { camera: camera.into(), steps, tick, fill_in: fill_in as u32, padding: 0 };
        let bindings = [
            self.keys.bind(),
            self.records.bind(),
            self.births.bind(),
            frame.bind(),
            texels.bind_mut(),
            created.bind_mut(),
            unexplained.bind_mut(),
        ];
        batch.dispatch(&RESOLVE, &constants, &bindings, grid.groups)?;
        let level = Level { camera: *camera, texels: texels.freeze() };
        Ok(Picture { level, created: created.freeze(), unexplained: unexplained.freeze() })
    }
}

impl Picture {
    /// One in `stride` of the ticks in [`created`](Self::created), so that the host need not fetch them all.
    pub fn subsample_created(&self, batch: &mut Batch, stride: u32) -> Result<Buffer<u32>> {
        let count = self.created.len().div_ceil(stride as usize);
        let mut kept = batch.gpu().allocate(count)?;
        batch.dispatch(
            &SUBSAMPLE,
            &stride,
            &[self.created.bind(), kept.bind_mut()],
            Grid::new(count, 1).groups,
        )?;
        Ok(kept.freeze())
    }

    /// Once its batch has run: the pixels that were filled in. They follow a Z-order curve, so that
    /// neighbours in the list are neighbours in space.
    pub fn unexplained(&self, gpu: &Gpu) -> Result<Vec<u32>> {
        Ok(z_order::set_pixels(&gpu.download(&self.unexplained)?, &self.level.camera))
    }
}
