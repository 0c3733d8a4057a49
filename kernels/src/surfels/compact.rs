//! Closing the gaps that dropped surfels leave.

use smalti_sdk::Result;
use smalti_sdk::gpu::{Gpu, Grid, Kernel};
use smalti_sdk::kernel;

use super::{Page, Summary};

static COMPACT: Kernel = kernel!("surfels/compact.wgsl");

/// Copies a page's surfels into another from slot `first` on, and gives the next free slot. `chunks` is
/// a fresh summary of each of the chunks in use, by the same `least_confidence`. Its surfels must fit.
pub fn compact(
    gpu: &Gpu,
    from: &Page,
    chunks: &[Summary],
    least_confidence: f32,
    to: &mut Page,
    first: usize,
) -> Result<usize> {
    let mut next = first as u32;
    let mut starts = Vec::with_capacity(chunks.len());
    for chunk in chunks {
        starts.push(next);
        next += chunk.alive;
    }
    if next as usize > first {
        let ([old_surfels, old_ups], [_, surfels, ups]) = (from.bind(), to.write(gpu, from.has_gravity())?);
        let (starts, groups, mut batch) =
            (gpu.upload(&starts)?, Grid::new(chunks.len(), 1).groups, gpu.batch());
        batch.dispatch(
            &COMPACT,
            &least_confidence,
            &[starts.bind(), old_surfels, old_ups, surfels, ups],
            groups,
        )?;
        batch.run()?;
    }
    Ok(next as usize)
}
