//! Block matching by census.

use bytemuck::{Pod, Zeroable};
use smalti_sdk::Result;
use smalti_sdk::gpu::{Batch, Buffer, Gpu, Kernel};
use smalti_sdk::kernel;

use super::{Matches, Search};

static CENSUS: Kernel = kernel!("stereo/census.wgsl");
static CELLS: Kernel = kernel!("stereo/cells.wgsl");
static BLOCKS: Kernel = kernel!("stereo/blocks.wgsl");

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Constants {
    size: [u32; 2],
    steps: u32,
    towards: i32,
    least: i32,
    disparities: u32,
    uniqueness: f32,
    hole: f32,
}

/// Matches each image against the other.
pub fn match_blocks(gpu: &Gpu, search: &Search) -> Result<Matches> {
    let (size, pixels) = ([search.width as u32, search.height() as u32], search.left.len());
    let (mut batch, grid) = (gpu.batch(), gpu.grid(pixels));
    let (left, right) = (cells(&mut batch, search.left, size)?, cells(&mut batch, search.right, size)?);
    let mut winners = |ours: &Buffer<[u32; 4]>,
                       theirs: &Buffer<[u32; 4]>,
                       towards,
                       uniqueness|
     -> Result<_> {
        let (least, disparities) = (search.least, search.disparities as u32);
        let constants =
            Constants { size, steps: grid.steps, towards, least, disparities, uniqueness, hole: f32::NAN };
        let mut winners = gpu.allocate(pixels)?;
        batch.dispatch(
            &BLOCKS,
            &constants,
            &[ours.bind(), theirs.bind(), winners.bind_mut()],
            grid.groups,
        )?;
        Ok(winners)
    };
    let (lefts, rights) = (winners(&left, &right, -1, search.uniqueness)?, winners(&right, &left, 1, 0.0)?);
    batch.run()?;
    Ok(Matches { left: gpu.download(&lefts)?, right: gpu.download(&rights)? })
}

fn cells(batch: &mut Batch, grey: &[f32], [width, height]: [u32; 2]) -> Result<Buffer<[u32; 4]>> {
    let (gpu, grid) = (batch.gpu(), batch.gpu().grid(grey.len()));
    let (greys, mut bytes, mut cells) =
        (gpu.upload(grey)?, gpu.allocate::<u32>(grey.len())?, gpu.allocate(grey.len())?);
    let constants = [width, height, grid.steps, 0];
    batch.dispatch(&CENSUS, &constants, &[greys.bind(), bytes.bind_mut()], grid.groups)?;
    batch.dispatch(&CELLS, &constants, &[bytes.bind(), cells.bind_mut()], grid.groups)?;
    Ok(cells.freeze())
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    const WIDTH: i32 = 37;
    const HEIGHT: i32 = 11;

    fn inside([x, y]: [i32; 2]) -> [i32; 2] {
        [x.clamp(0, WIDTH - 1), y.clamp(0, HEIGHT - 1)]
    }

    /// Every census bit of the block around a pixel.
    fn block(grey: &[f32], x: i32, y: i32) -> Vec<bool> {
        let at = |[x, y]: [i32; 2]| grey[(y * WIDTH + x) as usize];
        let cells = [-3, 0, 3].into_iter().map(|across| inside([x + across, y]));
        let pixels =
            cells.flat_map(|[x, y]| (0..15).map(move |n| inside([x + n % 3 - 1, y + n / 3 * 2 - 4])));
        let bits = |[x, y]: [i32; 2]| {
            (0..9).map(move |n| at(inside([x + n % 3 * 2 - 2, y + n / 3 * 2 - 2])) < at([x, y]) - 0.0625)
        };
        pixels.flat_map(bits).collect()
    }

    fn winner(ours: &[f32], theirs: &[f32], pixel: i32, towards: i32, uniqueness: f32) -> Option<f32> {
        let (x, y) = (pixel % WIDTH, pixel / WIDTH);
        let differing =
            |other: Vec<bool>| block(ours, x, y).iter().zip(other).filter(|(a, b)| *a != b).count();
        let costs = Vec::from_iter((-2..9).map(|d| differing(block(theirs, x + towards * d, y)) as f32));
        let best = (0..11).min_by_key(|&index| costs[index] as u32)?;
        let &[lower, cost, higher] = costs.get(best.checked_sub(1)?..best + 2)? else { return None };
        let is_clear =
            (0..11).all(|index| best.abs_diff(index) <= 1 || cost < (1.0 - uniqueness) * costs[index]);
        is_clear.then(|| best as f32 - 2.0 + 0.5 * (lower - higher) / (lower.max(higher) - cost))
    }

    #[test]
    fn winners_are_those_of_a_plain_search() {
        let mut random = rand_pcg::Pcg64::seed_from_u64(1);
        let left = Vec::from_iter((0..WIDTH * HEIGHT).map(|_| random.random_range(0.0..255.0)));
        let right = Vec::from_iter(
            left.iter().cycle().skip(4).take(left.len()).map(|grey| grey + random.random_range(0.0..700.0)),
        );
        let search =
            Search { left: &left, right: &right, width: 37, least: -2, disparities: 11, uniqueness: 0.1 };
        let found = match_blocks(&smalti_harness::gpu().unwrap(), &search).unwrap();
        assert!((40..360).contains(&found.left.iter().filter(|disparity| disparity.is_nan()).count()));
        for pixel in 0..WIDTH * HEIGHT {
            let expected = [winner(&left, &right, pixel, -1, 0.1), winner(&right, &left, pixel, 1, 0.0)];
            for (expected, found) in
                expected.into_iter().zip([found.left[pixel as usize], found.right[pixel as usize]])
            {
                assert!(expected.map_or(found.is_nan(), |it| (it - found).abs() < 1e-4), "{pixel}: {found}");
            }
        }
    }
}
