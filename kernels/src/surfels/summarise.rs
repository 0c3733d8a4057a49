//! What the host knows of each chunk.

use bytemuck::{Pod, Zeroable};
use smalti_sdk::Result;
use smalti_sdk::gpu::{Batch, Buffer, Grid, Kernel};
use smalti_sdk::kernel;
use smalti_sdk::messages::MapSample;

use super::Page;

static SUMMARISE: Kernel = kernel!("surfels/summarise.wgsl");

/// One chunk. The rest means nothing if none of its surfels is `alive`.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
pub struct Summary {
    /// The low corner of the box around its surfels.
    pub low: [f32; 3],
    /// How many of its slots hold a surfel.
    pub alive: u32,
    /// The high corner.
    pub high: [f32; 3],
    /// The last tick at which any of them was seen.
    pub last_seen: u32,
    /// The most confident of them.
    pub sample: MapSample,
}

impl Summary {
    /// The two as one, with the first's sample. Both must hold surfels.
    pub fn with(self, other: Self) -> Self {
        Self {
            low: std::array::from_fn(|axis| self.low[axis].min(other.low[axis])),
            alive: self.alive + other.alive,
            high: std::array::from_fn(|axis| self.high[axis].max(other.high[axis])),
            last_seen: self.last_seen.max(other.last_seen),
            sample: self.sample,
        }
    }
}

/// Sums up each of a page's `chunks`, counting only surfels of at least `least_confidence`.
pub fn summarise(
    batch: &mut Batch,
    page: &Page,
    chunks: &[u32],
    least_confidence: f32,
) -> Result<Buffer<Summary>> {
    let gpu = batch.gpu();
    let (listed, mut summaries, [surfels, ups]) =
        (gpu.upload(chunks)?, gpu.allocate(chunks.len())?, page.bind());
    let bindings = [listed.bind(), surfels, ups, summaries.bind_mut()];
    batch.dispatch(&SUMMARISE, &least_confidence, &bindings, Grid::new(chunks.len(), 1).groups)?;
    Ok(summaries.freeze())
}
