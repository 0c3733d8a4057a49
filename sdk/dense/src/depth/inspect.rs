//! Reading a level back to the host.

use smalti_sdk::gpu::{Gpu, Grid, Kernel};
use smalti_sdk::messages::{Level, Sample, Texel};
use smalti_sdk::{Result, kernel};

static COUNT: Kernel = kernel!("depth/count.wgsl");

/// A level of up to this many pixels costs less to read than to count on the device.
const MAX_PIXELS_READ: usize = 4096;
/// Each invocation counts this many pixels.
const STEPS: u32 = 64;

/// A level's pixels, row-major.
pub fn samples(gpu: &Gpu, level: &Level) -> Result<Vec<Sample>> {
    Ok(gpu.download(&level.texels)?.into_iter().map(Texel::sample).collect())
}

/// The share of a level's pixels that show a surface.
pub fn surface_share(gpu: &Gpu, level: &Level) -> Result<f64> {
    let pixels = level.texels.len();
    let shown = if pixels <= MAX_PIXELS_READ {
        samples(gpu, level)?.iter().filter(|sample| sample.depth > 0.0).count()
    } else {
        let (grid, mut batch) = (Grid::new(pixels, STEPS), gpu.batch());
        let mut counts = gpu.allocate::<u32>((grid.groups * Grid::LANES) as usize)?;
        batch.dispatch(&COUNT, &grid.steps, &[level.texels.bind(), counts.bind_mut()], grid.groups)?;
        batch.run()?;
        gpu.download(&counts)?.into_iter().sum::<u32>() as usize
    };
    Ok(shown as f64 / pixels.max(1) as f64)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{CAMERA, gpu};

    #[test]
    fn the_share_of_surface_is_exact_for_small_and_large_levels() -> Result<()> {
        for height in [51, 153] {
            let camera = smalti_sdk::geometry::Camera { height, ..CAMERA };
            let depth = |index| if index % 3 == 0 { 1.5 } else { 0.0 };
            let texel = |index| Texel::new(&Sample { depth: depth(index), ..Sample::default() });
            let texels = gpu().upload(&Vec::from_iter((0..camera.pixels()).map(texel)))?.freeze();
            assert_eq!(surface_share(&gpu(), &Level { camera, texels })?, 1.0 / 3.0);
        }
        Ok(())
    }
}
