//! Reading a level back to the host.

use smalti_sdk::Result;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{Level, Sample, Texel};

/// A level's pixels, row-major.
pub fn samples(gpu: &Gpu, level: &Level) -> Result<Vec<Sample>> {
    Ok(gpu.download(&level.texels)?.into_iter().map(Texel::sample).collect())
}

/// The share of a level's pixels that show a surface.
pub fn surface_share(gpu: &Gpu, level: &Level) -> Result<f64> {
    let texels = gpu.download(&level.texels)?;
    Ok(texels.iter().filter(|texel| texel.sample().depth > 0.0).count() as f64 / texels.len().max(1) as f64)
}
