//! Depth maps from one moving camera whose poses are known.

mod range;
#[cfg(test)]
mod tests;
mod views;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_kernels::sweep::{InverseDepths, Thresholds, confirm, sweep};
use smalti_sdk::geometry::se3;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{CameraPose, Correction, Estimate, Frame};
use smalti_sdk::prelude::*;

use range::Range;
use views::{RecentViews, Selection, SweepView};

const FRAME: Input<Frame> = Input::new("frame", "Colour or grey. Any depth is ignored.");
const POSE: Input<CameraPose> = Input::new("pose", "That frame's pose.");
const CORRECTION: Optional<Correction> =
    Optional::new("correction", "A change to the earlier poses. Without it, a new epoch starts afresh.");
const DEPTH: Output<Frame> = Output::new("frame", "A keyframe, with depth and its standard deviation.");
const DEPTH_POSE: Output<CameraPose> = Output::new("pose", "That keyframe's pose.");

/// A sweep waits for a view at this share of the baseline that it would like.
const LEAST_BASELINE_SHARE: f64 = 0.7;
/// A turn by this share of the field of view calls for a new map, however little the camera has moved.
const NEW_VIEW_SHARE: f64 = 0.15;
/// When nothing matches, the scene may be too near for the baseline, and is next sought this much nearer.
const RETREAT: f64 = 0.25;
/// A map with depth at a smaller share of its pixels holds little but chance.
const LEAST_DENSITY: f64 = 0.01;
/// Wrong poses still give this much by chance, so a run with no denser map is worth a warning.
const CONVINCING_DENSITY: f64 = 0.15;

/// Estimates depth by sweeping planes through recent keyframes.
pub struct Sweep {
    gpu: Gpu,
    params: Params,
    keyframes: RecentViews,
    /// The scene's typical depth as far as it is known, which scales the baselines.
    scene_depth_m: f64,
    /// The furthest that any frame has got.
    best: Option<Outcome>,
    /// The greatest share of pixels that a map has had depth at.
    best_density: f64,
}

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// The nearest depth sought, in metres. Within these limits, the range follows the scene.
    #[schemars(range(min = 0.001))]
    near_m: f64,
    /// The farthest depth kept, in metres.
    #[schemars(range(min = 0.001))]
    far_m: f64,
    /// A frame is a keyframe once the camera has moved by this share of the scene's depth.
    #[schemars(range(min = 0.005, max = 0.5))]
    keyframe_spacing: f64,
    /// A keyframe is swept only this far from the last that was, as a share of the scene's depth.
    #[schemars(range(min = 0.0, max = 0.2))]
    map_spacing: f64,
    /// The baseline to the farthest of the four views, as a share of the scene's depth.
    #[schemars(range(min = 0.01, max = 0.5))]
    baseline: f64,
    /// The most planes in a sweep, rounded up to a multiple of eight.
    #[schemars(range(min = 16, max = 256))]
    planes: u32,
    /// The best plane's cost must be lower than that of any other minimum by this share.
    #[schemars(range(min = 0.0, max = 0.9))]
    uniqueness: f32,
    /// A depth is dropped if its standard deviation is more than this share of it.
    #[schemars(range(min = 0.0001))]
    max_relative_sigma: f32,
    /// A depth is dropped unless the previous keyframe's map agrees with it to within this share.
    #[schemars(range(min = 0.0001))]
    consistency: f32,
}

impl Default for Params {
    fn default() -> Self {
        Self {
            near_m: 0.04,
            far_m: 50.0,
            keyframe_spacing: 0.015,
            map_spacing: 0.0,
            baseline: 0.08,
            planes: 64,
            uniqueness: 0.03,
            max_relative_sigma: 0.15,
            consistency: 0.05,
        }
    }
}

/// How far a frame got, from the least to the most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Outcome {
    Unplaced,
    Unmoved,
    Covered,
    Unmatched,
    ShortBaseline,
    Unconfirmed,
    Mapped,
}

impl Outcome {
    /// Its counter in `stats.json`, and why it gives no map.
    fn words(self) -> (&'static str, Option<&'static str>) {
        const MOVE: &str = "there is too little baseline: the camera stood still, only turned, or moved too \
                            little for the scene's distance; move it sideways by a tenth of that distance";
        const CHECK: &str = "the images do not match where the poses say they should; check that the scene \
                             is still, has texture and lies between `near_m` and `far_m`, and that the poses \
                             are the camera's in the world, with x right, y down and z forward";
        const UNPLACED: &str = "no frame came with both an image and a pose: the recording ended before the \
                                tracker could start, or the given poses do not reach it";
        match self {
            Self::Unplaced => ("without_pose", Some(UNPLACED)),
            Self::Unmoved => ("not_keyframes", Some(MOVE)),
            Self::Covered => ("between_maps", Some(MOVE)),
            Self::Unmatched => ("unmatched", Some(CHECK)),
            Self::ShortBaseline => ("short_baseline", Some(MOVE)),
            Self::Unconfirmed => ("unconfirmed", Some(CHECK)),
            Self::Mapped => ("maps", None),
        }
    }
}

impl Node for Sweep {
    const TYPE: &str = "depth.sweep";
    const ABOUT: &str = "Estimates depth from one moving camera and its poses, by a plane sweep.\n\n\
        Each keyframe is matched against four earlier ones. Other frames give nothing, and a run that \
        gives no map at all fails with the reason.";
    const PORTS: &[Port] = ports![FRAME, POSE, CORRECTION, DEPTH, DEPTH_POSE];
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        let Params { near_m, far_m, .. } = params;
        ensure!(
            near_m < far_m,
            "`near_m` is {near_m} and `far_m` is {far_m}, which keeps nothing: raise `far_m`"
        );
        Ok(Self {
            gpu: host.gpu()?,
            params,
            keyframes: RecentViews::default(),
            scene_depth_m: near_m,
            best: None,
            best_density: 0.0,
        })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let (frame, pose) = (tick.read(FRAME)?, tick.read(POSE)?);
        if let Some(correction) = tick.read(CORRECTION)? {
            self.keyframes.correct(&correction);
            self.scene_depth_m *= correction.scale;
        }
        let result = match (&frame.colour, pose.estimate.filter(|_| pose.stamp == frame.stamp)) {
            (Some(colour), Some(estimate)) => self.admit(&frame, colour, &estimate, tick.host())?,
            _ => Err(Outcome::Unplaced),
        };
        let outcome = result.as_ref().err().copied().unwrap_or(Outcome::Mapped);
        tick.host().count(outcome.words().0, 1.0);
        self.best = self.best.max(Some(outcome));
        tick.host().set_status(if self.best == Some(Outcome::Mapped) { "" } else { "no depth yet" });
        if let Ok([depth, _]) = &result {
            let known = depth.iter().filter(|&&metres| metres > 0.0).count();
            self.best_density = self.best_density.max(known as f64 / depth.len() as f64);
        }
        if let Ok([depth, sigma]) = result.map(|images| images.map(|image| Some(image[..].into()))) {
            tick.write(DEPTH, &Frame { depth, sigma, ..frame })?;
            tick.write(DEPTH_POSE, &pose)?;
        }
        Ok(())
    }

    fn finish(&mut self, _: &Host) -> Result<()> {
        if let Some(reason) = self.best.and_then(|best| best.words().1) {
            bail!("there is no depth map, because {reason}");
        }
        if self.best.is_some() && self.best_density < CONVINCING_DENSITY {
            warn!(
                "no map has depth at over {:.0}% of its pixels, and that may be chance: check that the scene is still \
                 and has texture, and that the poses take points from the camera to the world",
                (100.0 * self.best_density).ceil()
            );
        }
        Ok(())
    }
}

/// A depth image and its standard deviations, or why there are none.
type Attempt = Result<[Vec<f32>; 2], Outcome>;

impl Sweep {
    /// Makes a keyframe of a frame that has moved far enough, and tries to map it.
    fn admit(
        &mut self,
        frame: &Frame,
        colour: &[[u8; 4]],
        estimate: &Estimate,
        host: &Host,
    ) -> Result<Attempt> {
        let pose = estimate.world_from_camera;
        ensure!(se3::is_finite(&pose), "the pose at {} s is not finite", frame.stamp.time);
        self.keyframes.keep_to(frame.camera, estimate);
        self.keyframes.drop_oldest();
        let previous = self.keyframes.latest_overlapping(&pose);
        let spacing_m = self.params.keyframe_spacing * self.scene_depth_m;
        if previous.is_some_and(|index| self.keyframes.frames[index].baseline_m(&pose) < spacing_m) {
            return Ok(Err(Outcome::Unmoved));
        }
        self.keyframes.push(SweepView::new(&self.gpu, frame, colour, pose)?);
        let apart_m = self.params.map_spacing * self.scene_depth_m;
        let swept = self.keyframes.latest_swept(&pose, 2.0 * apart_m);
        let covers = |it: &SweepView| it.baseline_m(&pose) < apart_m && it.turn_share(&pose) < NEW_VIEW_SHARE;
        if swept.is_some_and(|index| covers(&self.keyframes.frames[index])) {
            return Ok(Err(Outcome::Covered));
        }
        swept.or(previous).map_or(Ok(Err(Outcome::Unmoved)), |witness| self.map_latest(witness, host))
    }

    /// Sweeps the latest keyframe, with the keyframe `previous` as its witness.
    fn map_latest(&mut self, previous: usize, host: &Host) -> Result<Attempt> {
        let (latest, Params { near_m, far_m, baseline, .. }) = (self.keyframes.frames.len() - 1, self.params);
        let Some(selection) = self.select(latest) else { return Ok(Err(Outcome::Unmoved)) };
        let Some(range) = Range::probe(&self.gpu, &selection, near_m)? else {
            self.scene_depth_m = (RETREAT * self.scene_depth_m).max(near_m);
            return Ok(Err(Outcome::Unmatched));
        };
        self.scene_depth_m = (1.0 / range.typical).clamp(near_m, far_m);
        let least_m = LEAST_BASELINE_SHARE * baseline * self.scene_depth_m;
        let Some(selection) = self.select(latest).filter(|it| it.longest_baseline_m() >= least_m) else {
            return Ok(Err(Outcome::ShortBaseline));
        };
        let found = self.sweep(&selection, &range, host)?;
        let witness = match (&self.keyframes.frames[previous].found, self.select(previous)) {
            (Some(witness), _) => witness.clone(),
            (None, Some(selection)) => self.sweep(&selection, &range, host)?,
            (None, None) => return Ok(Err(Outcome::Unmoved)),
        };
        let [witness_pose, pose] =
            [previous, latest].map(|index| self.keyframes.frames[index].world_from_camera);
        let thresholds = Thresholds {
            range_m: near_m as f32..=far_m as f32,
            max_relative_sigma: self.params.max_relative_sigma,
            tolerance: self.params.consistency,
        };
        let images = confirm(&self.gpu, &found, &witness, &witness_pose.inv_mul(&pose), &thresholds)?;
        self.keyframes.frames[previous].found = None;
        self.keyframes.frames[latest].found = Some(found);
        let known = images[0].iter().filter(|&&depth| depth > 0.0).count();
        Ok(if known as f64 >= LEAST_DENSITY * images[0].len() as f64 {
            Ok(images)
        } else {
            Err(Outcome::Unconfirmed)
        })
    }

    fn select(&self, index: usize) -> Option<Selection<'_>> {
        self.keyframes.select(index, self.params.baseline * self.scene_depth_m)
    }

    fn sweep(&self, selection: &Selection, range: &Range, host: &Host) -> Result<InverseDepths> {
        let (planes, views) =
            (range.planes(selection, self.params.planes), selection.views(|it| &it.picture));
        debug!("sweeping {planes:.3?} with a baseline of {:.3} m", selection.longest_baseline_m());
        host.count("sweeps", 1.0);
        sweep(&self.gpu, &selection.reference.picture, &views, &planes, self.params.uniqueness)
    }
}
