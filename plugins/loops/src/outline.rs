//! The coarsest level of a prediction, copied from the device. A loop's pairs of points are taken from it.

use smalti_sdk::geometry::{Camera, Point, Pose};
use smalti_sdk::gpu::{Gpu, Grid, Kernel};
use smalti_sdk::messages::{Anchor, Prediction, saved};
use smalti_sdk::{Context, Result, kernel};

static OLDEST: Kernel = kernel!("oldest.wgsl");

/// A loop has about this many pairs at most.
const PAIRS: usize = 60;
/// Depths that differ by less than this share are of one surface.
const SAME_SURFACE: f64 = 0.05;

pub struct Outline {
    camera: Camera,
    /// Each pixel's point in the camera's frame, with the tick at which it was first seen.
    points: Vec<Option<(Point, u64)>>,
}

impl Outline {
    pub fn of(gpu: &Gpu, prediction: &Prediction) -> Result<Self> {
        let coarse = prediction.view.levels.last().context("a view has no levels")?;
        let created = first_seen(gpu, prediction)?;
        let texels = gpu.download(&coarse.texels)?.into_iter().zip(created).enumerate();
        let points =
            texels.map(|(index, (texel, tick))| Some((texel.sample().vertex(&coarse.camera, index)?, tick)));
        Ok(Self { camera: coarse.camera, points: points.collect() })
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.points[..])
    }

    /// When each of its points was first seen, in order.
    pub fn ticks(&self) -> Vec<u64> {
        let mut ticks: Vec<u64> = self.points.iter().flatten().map(|&(_, tick)| tick).collect();
        ticks.sort_unstable();
        ticks
    }
}

/// When each pixel of the coarsest level was first seen. Of its block of fine pixels the oldest counts, as an empty one
/// carries the present tick.
fn first_seen(gpu: &Gpu, prediction: &Prediction) -> Result<Vec<u64>> {
    let (levels, now) = (&prediction.view.levels, prediction.view.stamp.tick);
    let (fine, coarse) = levels.first().zip(levels.last()).context("a view has no levels")?;
    let (fine, coarse) = (fine.camera, coarse.camera);
    let Some(ticks) = &prediction.created else { return Ok(vec![now; coarse.pixels()]) };
    let side = 2_u32.saturating_pow(levels.len() as u32 - 1).min(fine.width.max(fine.height));
    let (grid, mut batch) = (Grid::new(coarse.pixels(), 1), gpu.batch());
    let constants = [fine.width, fine.height, coarse.width, coarse.height, side, saved::FIRST, grid.steps, 0];
    let mut oldest = gpu.allocate::<u32>(coarse.pixels())?;
    batch.dispatch(&OLDEST, &constants, &[ticks.bind(), oldest.bind_mut()], grid.groups)?;
    batch.run()?;
    let until_now = |tick: u32| std::cmp::min_by_key(now, tick.into(), |&it| saved::seniority(it));
    Ok(gpu.download(&oldest)?.into_iter().map(until_now).collect())
}

/// An outline at its pose.
pub type Placed<'a> = (&'a Outline, Pose);

/// Points that both views show, each as the live one has it and then as the known one does.
pub fn pairs(
    (live, world_from_live): Placed,
    (known, world_from_known): Placed,
    live_from_known: &Pose,
) -> Vec<[Anchor; 2]> {
    let pair = |&(point, tick): &(Point, u64)| {
        let moved = live_from_known * point;
        let (seen, live_tick) = live.points[live.camera.index_of(&moved)?]?;
        let anchors = [
            Anchor { position: world_from_live * moved, tick: live_tick },
            Anchor { position: world_from_known * point, tick },
        ];
        ((seen.z / moved.z - 1.0).abs() < SAME_SURFACE).then_some(anchors)
    };
    let all: Vec<_> = known.points.iter().flatten().filter_map(pair).collect();
    // An odd stride does not hit the same columns in every row.
    all.iter().step_by((all.len() / PAIRS) | 1).copied().collect()
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use smalti_sdk::messages::{Basis, Level, Stamp, View};

    use super::*;

    #[test]
    fn a_coarse_pixel_is_as_old_as_the_oldest_in_its_block() -> Result<()> {
        const NOW: u32 = 100;
        let (gpu, mut random) = (smalti_harness::gpu()?, rand_pcg::Pcg32::seed_from_u64(1));
        let fine = Camera { width: 75, height: 51, fx: 70.0, fy: 72.0, cx: 37.0, cy: 25.5 };
        let tick = |_| random.random_range(0..2000) + saved::FIRST * u32::from(random.random_ratio(1, 30));
        let ticks = Vec::from_iter((0..fine.pixels()).map(tick));
        let level =
            |camera: Camera| Level { camera, texels: gpu.allocate(camera.pixels()).unwrap().freeze() };
        let levels = [1, 2, 4].map(|side| level(fine.binned(side))).into();
        let prediction = Prediction {
            view: View {
                stamp: Stamp { tick: NOW.into(), time: 0.0, is_numbered: false },
                levels,
                has_colour: false,
            },
            world_from_camera: Pose::identity(),
            basis: Basis { segment: 0, epoch: 0 },
            created: Some(gpu.upload(&ticks)?.freeze()),
        };
        let oldest = |at: usize| {
            let block = (0..16).map(|it| ticks[(at / 18 * 4 + it / 4) * 75 + at % 18 * 4 + it % 4]);
            block.chain([NOW]).map(u64::from).min_by_key(|&tick| saved::seniority(tick))
        };
        assert_eq!(first_seen(&gpu, &prediction)?, Vec::from_iter((0..18 * 12).filter_map(oldest)));
        Ok(())
    }
}
