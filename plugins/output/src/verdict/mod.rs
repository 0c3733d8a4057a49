//! `output.verdict`, and the part of the verdict that `output.trajectory` gives.

mod agreement;
pub mod path;
mod stretches;
#[cfg(test)]
mod tests;
mod unconstrained;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_scan::{APPLIED, Keep, MAP, POSE, Scan};
use smalti_sdk::messages::{AppliedCorrections, Edges, Stamp, View};
use smalti_sdk::prelude::*;
use smalti_stores::scale_of;

use agreement::DepthImages;
use unconstrained::{Constraints, Unconstrained};

const FRAME: Optional<View> = Optional::new("frame", "The prepared frames, to compare the map with.");
const GRAPH: Optional<Edges> =
    Optional::new("graph", "All the edges of the pose graph; the last message counts.");
const PENDING: Optional<AppliedCorrections> =
    Optional::new("pending", "The corrections that part of this tick's snapshot has yet to follow.");

/// The map is thinned to this many surfels, which leaves each image thousands.
const MOST_SURFELS: usize = 100_000;
/// A single image may itself be at fault.
const LEAST_CONTRADICTING: usize = 2;

/// Judges the finished map and the poses' constraints.
pub struct Verdict {
    params: Params,
    scan: Scan,
    images: DepthImages,
    constraints: Constraints,
    /// Whether part of the last snapshot has yet to follow a correction.
    is_pending: bool,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// A depth image contradicts the map if it sees through more than this share of the map in its view.
    #[schemars(range(min = 0, max = 1))]
    max_seen_through: f64,
    /// The most seconds in all for which a direction of motion may go unmeasured, outside any loop.
    #[schemars(range(min = 0))]
    max_unconstrained_s: f64,
}

impl Default for Params {
    fn default() -> Self {
        Self { max_seen_through: 0.1, max_unconstrained_s: 1.0 }
    }
}

impl Node for Verdict {
    const TYPE: &str = "output.verdict";
    const ABOUT: &str = "Judges the finished map, for the run's verdict.\n\n\
        It looks for surfaces in space that the depth images show to be empty, and for stretches in which nothing \
        measured the camera's motion. `output.trajectory` judges pieces, lost frames and jumps.";
    const PORTS: &[Port] = ports![FRAME, POSE, APPLIED, MAP, GRAPH, PENDING];
    type Params = Params;

    fn new(params: Params, _: &Host) -> Result<Self> {
        let (scan, images, constraints) = Default::default();
        Ok(Self { params, scan, images, constraints, is_pending: false })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        self.scan.follow(tick)?;
        self.constraints.size = self.images.depth_m().map_or(1.0, scale_of);
        self.constraints.follow(tick.index(), tick.read(APPLIED)?.as_ref(), tick.read(POSE)?.as_ref());
        if tick.read(MAP)?.is_some() {
            self.is_pending = tick.read(PENDING)?.is_some();
        }
        if let Some(Edges(edges)) = tick.read(GRAPH)? {
            self.constraints.edges = edges;
        }
        tick.read(FRAME)?.map_or(Ok(()), |view| self.images.offer(&view, &tick.host().gpu()?))
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        if self.is_pending {
            host.broken(
                "the run was cut short during a correction, so older parts of the map are out of place; run it to a later \
                 frame, or go on from its map.smalti with --map",
            );
        }
        self.judge_constraints(host);
        self.judge_map(host)
    }
}

impl Verdict {
    fn judge_constraints(&self, host: &Host) {
        let Unconstrained { stretches, seconds } = self.constraints.unconstrained();
        host.count("unconstrained_s", (seconds * 1e3).round() / 1e3);
        if seconds > self.params.max_unconstrained_s {
            host.doubtful(&format!(
                "for {seconds:.1} s nothing measured some direction of the camera's motion, at {}, so distances across \
                 those places may be wrong; keep corners or texture in view, add an IMU or odometry, or end the scan \
                 where it began",
                stretches::describe(&stretches)
            ));
        }
    }

    fn judge_map(&self, host: &Host) -> Result<()> {
        let shares = self.shares_seen_through(host)?;
        shares.iter().for_each(|(stamp, share)| {
            debug!(
                "{} sees through {:.1}% of the map in its view",
                stamp.describe_until(stamp),
                share * 100.0
            );
        });
        let marks = || shares.iter().map(|&(stamp, share)| (stamp, share > self.params.max_seen_through));
        let contradicting = marks().filter(|(_, contradicts)| *contradicts).count();
        host.count("images_compared", shares.len() as f64);
        host.count("images_contradicting", contradicting as f64);
        if contradicting >= LEAST_CONTRADICTING {
            let most = shares.iter().map(|&(_, share)| share).fold(0.0, f64::max);
            host.doubtful(&format!(
                "the map has surfaces where {contradicting} of {} depth images show empty space, on up to {:.0}% of \
                 their view, at {}, so something is doubled or has moved; look at map.png, check the calibration, and \
                 do without any frames where the path slips with --leave-out",
                shares.len(),
                most * 100.0,
                stretches::describe(&stretches::marked(marks()))
            ));
        }
        Ok(())
    }

    /// Of each image that shows a part of the result.
    fn shares_seen_through(&self, host: &Host) -> Result<Vec<(Stamp, f64)>> {
        let (images, main) = (&self.images.images, self.scan.main_segment());
        if images.is_empty() {
            return Ok(Vec::new());
        }
        let (surfels, history) = (self.scan.surfels(host, Keep::Stable, MOST_SURFELS)?, &self.scan.history);
        let shares = host.parallel_map(images.len(), |index| {
            let image = &images[index];
            let past = history.get(image.stamp.tick).filter(|past| Some(past.segment) == main)?;
            Some((image.stamp, image.share_seen_through(&surfels, &past.world_from_camera)?))
        });
        Ok(shares.into_iter().flatten().collect())
    }
}
