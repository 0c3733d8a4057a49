//! `structure.bundle`.

mod adjustment;
mod revisits;
mod stations;
mod survey;
mod trail;

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_sdk::geometry::se3;
use smalti_sdk::messages::{
    AppliedCorrections, Basis, CameraPose, Constraint, Demand, Gravity, Loop, Skeleton,
};
use smalti_sdk::prelude::*;

use crate::Keyframe;
use adjustment::Adjusted;
use stations::Stations;
use survey::{Survey, Tie};

/// The most ticks of a known place that one loop revives.
const MAX_REVIVED: usize = 8;

const KEYFRAME: Optional<Keyframe> = Optional::new("keyframe", "From structure.features.");
const POSE: Optional<CameraPose> = Optional::new("pose", "Fusion's settled pose.");
const ANCHORED: Optional<CameraPose> =
    Optional::new("anchored", "The poses that rest on a saved map, which hold the others in its frame.");
const APPLIED: Optional<AppliedCorrections> =
    Optional::new("applied", "The corrections that fusion applied.");
const LOOPS: List<Constraint> = List::new("loops", "What the loop detectors find.");
const GRAVITY: Optional<Gravity> = Optional::new("gravity", "Which way is up. With it, the result has z up.");
const CONSTRAINT: Output<Constraint> = Output::new(
    "constraint",
    "The adjusted keyframes and landmarks, or a loop that was passed on, for a deformer.",
);

/// Turns loops into a globally adjusted skeleton of the map.
pub struct BundleAdjuster {
    params: Params,
    survey: Survey,
    /// Nothing is adjusted before this tick, unless the input has ended.
    rest_until: u64,
    /// The segments that are to be adjusted then.
    waiting: BTreeSet<u32>,
    /// The most that keyframes have taken. What thinning frees is kept for later ones.
    most_keyframe_bytes: usize,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// Whether to adjust each segment once more when the input ends, whether it has loops or not.
    final_refinement: bool,
    /// Whether to compare each keyframe with an old one that it overlaps, to catch loops that no detector reports.
    find_revisits: bool,
    /// A loop whose two sides are fewer metres apart is passed on as it is.
    #[schemars(range(min = 0.0))]
    min_loop_m: f64,
    /// After an adjustment, the next waits this many frames for each keyframe adjusted, which bounds the
    /// cost per frame. Loops are passed on meanwhile.
    #[schemars(range(min = 0.0))]
    rest_per_keyframe: f64,
    /// The most memory for keyframes' images, in MiB. Beyond it they are thinned, and revisits share
    /// fewer landmarks.
    #[schemars(range(min = 1, max = 1_000_000))]
    max_image_mib: usize,
}

impl Default for Params {
    fn default() -> Self {
        Self {
            final_refinement: false,
            find_revisits: true,
            min_loop_m: 0.02,
            rest_per_keyframe: 4.0,
            max_image_mib: 256,
        }
    }
}

impl Node for BundleAdjuster {
    const TYPE: &str = "structure.bundle";
    const ABOUT: &str = "Closes loops by a pose graph and bundle adjustment, for a deformer to follow.\n\n\
        It checks each loop against the odometry, finds the known place's landmarks in the new keyframes, and \
        adjusts poses, landmarks and the depth sensor's distortion together.";
    const PORTS: &[Port] = ports![KEYFRAME, POSE, ANCHORED, APPLIED, LOOPS, GRAVITY, CONSTRAINT,];
    type Params = Params;

    fn new(params: Params, _: &Host) -> Result<Self> {
        Ok(Self {
            params,
            survey: Survey::default(),
            rest_until: 0,
            waiting: BTreeSet::new(),
            most_keyframe_bytes: 0,
        })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        self.survey.trail.update(tick.read(APPLIED)?.as_ref(), tick.read(POSE)?.as_ref());
        self.survey.anchored.update(None, tick.read(ANCHORED)?.as_ref());
        if let Some(keyframe) = tick.read(KEYFRAME)? {
            self.add_keyframe(keyframe, tick.host());
            let growth = self.survey.keyframe_bytes().saturating_sub(self.most_keyframe_bytes);
            self.most_keyframe_bytes += growth;
            tick.host().count("keyframe_bytes", growth as f64);
        }
        if let Some(gravity) =
            tick.read(GRAVITY)?.filter(|up| up.up.norm().is_normal() && up.sigma_rad.is_finite())
        {
            self.survey.gravity.insert(gravity.stamp.tick, gravity);
        }
        // Only one correction can be worked out for an epoch, so the first loop that is answered wins.
        let mut answers = tick.read(LOOPS)?.into_iter().map(|constraint| self.answer(constraint, tick));
        let mut answer = answers.find_map(Result::transpose).transpose()?;
        if answer.is_none() {
            answer = self.adjust_waiting(tick)?;
        }
        answer.map_or(Ok(()), |constraint| tick.write(CONSTRAINT, &constraint))
    }
}

impl BundleAdjuster {
    /// Of a keyframe that adds nothing, only its tie to an earlier one is kept. So circling a room takes no more memory.
    fn add_keyframe(&mut self, keyframe: Keyframe, host: &Host) {
        let tick = keyframe.stamp.tick;
        let segment = self.survey.trail.history.get(tick).map(|frame| frame.segment);
        self.survey.add_keyframe(keyframe, self.params.max_image_mib.saturating_mul(1 << 20));
        let Some(segment) = segment else { return };
        let stations = Stations::of(&self.survey, segment);
        let is_well_known = revisits::is_well_known(&self.survey, &stations);
        if self.params.find_revisits
            && (is_well_known || !self.waiting.contains(&segment))
            && let Some(gap_m) = revisits::notice_revisit(&mut self.survey, &stations)
        {
            host.count("keyframes_tied", 1.0);
            self.waiting.extend((gap_m >= self.params.min_loop_m).then_some(segment));
        }
        if is_well_known {
            host.count("keyframes_dropped", 1.0);
            self.survey.keyframes.remove(&tick);
        }
    }

    /// What the deformer should hear of a detector's constraint.
    fn answer(&mut self, constraint: Constraint, tick: &Tick) -> Result<Option<Constraint>> {
        let host = tick.host();
        let Constraint { basis, demand: Demand::Loop(found) } = &constraint else {
            return Ok(Some(constraint));
        };
        let Some(known) = self
            .survey
            .trail
            .history
            .get(found.known_tick)
            .filter(|_| basis.epoch == self.survey.trail.epoch)
        else {
            host.count("loops_passed_on", 1.0);
            return Ok(Some(constraint));
        };
        let known_from_live = known.world_from_camera.inv_mul(&found.recognised);
        let tie = Tie { known_tick: found.known_tick, live_tick: found.stamp.tick, known_from_live };
        let (stations, is_join) =
            (Stations::of(&self.survey, basis.segment), found.known_segment != basis.segment);
        let is_finite = se3::is_finite(&known_from_live);
        if !is_finite || !(is_join || stations.admit(&self.survey, &tie)?) {
            host.count("loops_rejected", 1.0);
            return Ok(None);
        }
        self.survey.ties.push(tie);
        let is_large = !is_join && gap_m(found) >= self.params.min_loop_m;
        if is_large && tick.index() >= self.rest_until {
            return self.adjust(basis.segment, revived(found), tick).map(Some);
        }
        if is_large {
            self.waiting.insert(basis.segment);
        }
        host.count("loops_passed_on", 1.0);
        Ok(Some(constraint))
    }

    /// Adjusts a segment whose turn has come. It is one a tick, since each correction begins an epoch.
    fn adjust_waiting(&mut self, tick: &Tick) -> Result<Option<Constraint>> {
        if tick.is_closing() && std::mem::take(&mut self.params.final_refinement) {
            self.waiting.extend(self.survey.trail.history.segments());
        }
        if self.waiting.is_empty() || !(tick.is_closing() || tick.index() >= self.rest_until) {
            return Ok(None);
        }
        // The largest goes first. Those that have joined another are gone, and one keyframe adjusts nothing.
        let mut segments = self.survey.trail.history.segments();
        segments.retain(|segment| self.waiting.contains(segment) && self.survey.keyframes_in(*segment) > 1);
        self.waiting = segments.iter().copied().collect();
        segments.first().map(|&segment| self.adjust(segment, Vec::new(), tick)).transpose()
    }

    fn adjust(&mut self, segment: u32, revives: Vec<u64>, tick: &Tick) -> Result<Constraint> {
        let stations = Stations::of(&self.survey, segment);
        let mut graph = stations.solved_graph(&self.survey)?;
        let tied = revisits::tie_overlaps(&mut self.survey, &stations, &graph.poses);
        if tied > 0 {
            graph = stations.solved_graph(&self.survey)?;
        }
        let Adjusted { poses, landmarks } = adjustment::adjust(&self.survey, &stations, graph)?;
        tick.host().count("keyframes_tied", tied as f64);
        tick.host().count("adjustments", 1.0);
        self.waiting.remove(&segment);
        self.rest_until =
            tick.index().saturating_add((self.params.rest_per_keyframe * poses.len() as f64) as u64);
        let demand = Demand::Skeleton(Skeleton { moves: stations.moves(&poses), landmarks, revives });
        Ok(Constraint { basis: Basis { segment, epoch: self.survey.trail.epoch }, demand })
    }
}

/// How far a loop moves the camera, or on average the surface that it sees.
fn gap_m(found: &Loop) -> f64 {
    let gaps = found.pairs.iter().map(|[live, known]| (live.position - known.position).norm());
    let camera_m = found.tracked.inv_mul(&found.recognised).translation.vector.norm();
    camera_m.max(gaps.sum::<f64>() / found.pairs.len().max(1) as f64)
}

/// A few ticks that span those at which the known place was mapped.
fn revived(found: &Loop) -> Vec<u64> {
    let mut ticks: Vec<u64> =
        found.pairs.iter().map(|[_, known]| known.tick).chain([found.known_tick]).collect();
    ticks.sort_unstable();
    let mut spread: Vec<u64> =
        (0..MAX_REVIVED).map(|rank| ticks[rank * (ticks.len() - 1) / (MAX_REVIVED - 1)]).collect();
    spread.dedup();
    spread
}
