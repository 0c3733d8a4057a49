//! The coarsest level of a prediction, copied from the device. A loop's pairs of points are taken from it.

use smalti_sdk::geometry::{Camera, Point, Pose};
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{Anchor, Prediction, saved};
use smalti_sdk::{Context, Result};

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
        let levels = &prediction.view.levels;
        let (fine, coarse) = levels.first().zip(levels.last()).context("a view has no levels")?;
        // Of a block of fine pixels the oldest counts, as an empty one carries the present tick.
        let mut created = vec![prediction.view.stamp.tick; coarse.camera.pixels()];
        if let Some(ticks) = &prediction.created {
            let (halvings, width) = (levels.len() - 1, coarse.camera.width as usize);
            for (y, row) in gpu.download(ticks)?.chunks(fine.camera.width as usize).enumerate() {
                for (oldest, block) in created
                    .iter_mut()
                    .skip((y >> halvings) * width)
                    .take(width)
                    .zip(row.chunks(1 << halvings))
                {
                    *oldest = block.iter().fold(*oldest, |oldest, &tick| {
                        std::cmp::min_by_key(oldest, tick.into(), |&it| saved::seniority(it))
                    });
                }
            }
        }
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
