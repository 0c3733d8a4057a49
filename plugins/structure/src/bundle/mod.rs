//! `structure.bundle`.

mod adjustment;
mod graph;
pub mod inertial;
mod joins;
mod revisits;
mod sightings;
mod solver;
mod task;

use std::path::PathBuf;
use std::sync::Arc;

use graph::{Adjustment, Closure, Graph, SHORT_TICKS};
use revisits::Revisits;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_mapfile::Resumed;
use smalti_sdk::messages::{
    AppliedCorrections, CameraPose, Change, Constraint, Edges, Gravity, Imu, Keyframe, SensorCalibration,
};
use smalti_sdk::prelude::*;
use smalti_sparse::places::describe;

use crate::loop_list::LoopList;
use crate::verifier::{KnownKeyframes, REVISIT, fix_saved};

const KEYFRAME: Optional<Keyframe> =
    Optional::new("keyframe", "Keyframes, with the landmarks that they see.");
const POSE: Optional<CameraPose> = Optional::new("pose", "The pose of each frame, as fusion used it.");
const ANCHORED: Optional<CameraPose> = Optional::new(
    "anchored",
    "Poses that were matched to a saved map. The solver keeps them in place. Connect this only if the graph loads a map.",
);
const APPLIED: Optional<AppliedCorrections> =
    Optional::new("applied", "The corrections that fusion applied.");
const LOOPS: List<Constraint> = List::new("loops", "What the dense loop detectors find.");
const GRAVITY: Optional<Gravity> = Optional::new("gravity", "Which way is up. With it, the result has z up.");
const IMU: Optional<Imu> = Optional::new(
    "imu",
    "Samples, which are adjusted together with the landmarks wherever there is `gravity`.",
);
const SENSOR: Optional<SensorCalibration> =
    Optional::new("sensor", "For the IMU's position, and whether the depth is calibrated.");
const VERIFIED: Optional<Edges> = Optional::new(
    "verified",
    "A verifier's loops. Without one, the node itself compares keyframes that overlap.",
);
const EDGES: List<Edges> =
    List::new("edges", "Other odometries, a tracker's edges across gaps, and any other edges.");
const SAVED: Optional<Resumed> = Optional::new("saved", "A saved map, whose frames loops may end at.");
const CALIBRATION: Optional<SensorCalibration> = Optional::new(
    "calibration",
    "What `prepare` corrects from the next tick on. Keyframes have the depth as it was read.",
);
const CONSTRAINT: Output<Constraint> = Output::new(
    "constraint",
    "For a deformer: where the keyframes and landmarks belong, or that two segments join.",
);
const GRAPH: Output<Edges> = Output::new(
    "graph",
    "The pose graph's edges, without those rejected: after each adjustment, and at the end.",
);

/// Owns the pose graph.
pub struct BundleAdjuster {
    params: Params,
    graph: Graph,
    /// Stands in for a verifier, in a graph that has none.
    known: Option<KnownKeyframes>,
    revisits: Revisits,
    /// Those that are under way.
    adjustment: Option<Adjustment>,
    closure: Option<Closure>,
    /// No other adjustment starts before this tick, unless the input has ended.
    rest_until: u64,
    has_closed: bool,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// Whether to run bundle adjustment on each segment once more when the input ends, whether it has loops or not.
    /// Until then, a long segment is adjusted only as far back as its loops reach.
    final_refinement: bool,
    /// Whether to use the loops between keyframes that overlap by their poses, which no detector has reported.
    find_revisits: bool,
    /// A loop whose two sides are fewer metres apart starts no adjustment. By default 0.02 in a room, and in
    /// proportion in a smaller or larger scene.
    #[schemars(range(min = 0.0))]
    min_loop_m: Option<f64>,
    /// After an adjustment, the next waits this many frames for each keyframe adjusted, which bounds the
    /// cost per frame. The pose graph alone closes loops meanwhile.
    #[schemars(range(min = 0.0))]
    rest_per_keyframe: f64,
    /// In a graph without a verifier, the most memory for keyframes' images, in MiB.
    #[schemars(range(min = 1, max = 1_000_000))]
    max_image_mib: usize,
    /// A text file of loops. This node obeys its `forbid` lines. `--loops` sets it.
    loops_file: Option<PathBuf>,
}

impl Default for Params {
    fn default() -> Self {
        Self {
            final_refinement: false,
            find_revisits: true,
            min_loop_m: None,
            rest_per_keyframe: 4.0,
            max_image_mib: 256,
            loops_file: None,
        }
    }
}

impl Node for BundleAdjuster {
    const TYPE: &str = "structure.bundle";
    const ABOUT: &str = "Owns the pose graph: closes loops, joins segments, and adjusts keyframes and landmarks.\n\n\
        It judges each loop against the odometry and the other loops. The pose graph closes a loop quickly. Bundle \
        adjustment then refines poses, landmarks, the depth's distortion and an IMU's errors together, beside tracking.";
    const PORTS: &[Port] = ports![
        KEYFRAME,
        POSE,
        ANCHORED,
        APPLIED,
        LOOPS,
        GRAVITY,
        IMU,
        SENSOR,
        VERIFIED,
        EDGES,
        SAVED,
        CALIBRATION,
        CONSTRAINT,
        GRAPH
    ];
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        let graph =
            Graph::new(LoopList::read(params.loops_file.as_deref())?, params.min_loop_m, host.clone());
        let known = (params.find_revisits && !host.is_wired(VERIFIED))
            .then(|| KnownKeyframes::new(params.max_image_mib, host));
        Ok(Self {
            params,
            graph,
            known,
            revisits: Revisits::default(),
            adjustment: None,
            closure: None,
            rest_until: 0,
            has_closed: false,
        })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        self.follow_poses(tick)?;
        self.take_edges(tick)?;
        tick.read(CALIBRATION)?.into_iter().for_each(|it| self.graph.calibrate(tick.index(), it));
        let (sensor, imu) = (tick.read(SENSOR)?, &mut self.graph.imu);
        self.graph.is_depth_calibrated |= sensor.is_some_and(|it| it.is_depth_calibrated);
        imu.position = sensor.and_then(|it| it.imu_position).or(imu.position);
        tick.read(IMU)?.inspect(|it| Arc::make_mut(&mut imu.samples).extend(&it.samples));
        let mut foreign = tick.read(LOOPS)?;
        foreign.retain(|constraint| !self.graph.take_constraint(constraint));
        let (adjustments, closes) = (self.graph.adjustments, tick.is_closing() && !self.has_closed);
        if closes {
            self.graph.check_list();
        }
        // Only one correction can be worked out for an epoch, so there is one answer at a tick.
        if let Some(constraint) = foreign.into_iter().next().or_else(|| self.answer(tick)) {
            tick.write(CONSTRAINT, &constraint)?;
        }
        if tick.host().is_wired(GRAPH) && (closes || adjustments != self.graph.adjustments) {
            tick.write(GRAPH, &self.graph.export())?;
        }
        Ok(())
    }
}

impl BundleAdjuster {
    fn follow_poses(&mut self, tick: &Tick) -> Result<()> {
        let (store, applied) = (&mut self.graph.store, tick.read(APPLIED)?);
        fix_saved(store, tick.read(SAVED)?);
        store.follow(applied.as_ref(), tick.read(POSE)?.as_ref());
        if let Some(CameraPose { stamp, estimate: Some(estimate) }) = tick.read(ANCHORED)? {
            store.fix(stamp.tick, estimate.basis.segment, estimate.world_from_camera);
        }
        tick.read(GRAVITY)?.into_iter().for_each(|gravity| store.add_gravity(gravity));
        for correction in applied.iter().flat_map(|applied| &applied.0) {
            // What is being solved, or waits to be, is now part of a larger whole.
            if let Change::Join { into, .. } = correction.change {
                let joined = [correction.basis.segment, into];
                let was_solving = self.adjustment.take_if(|it| joined.contains(&it.segment)).is_some();
                if self.graph.waiting.remove(joined[0]).is_some()
                    || was_solving
                    || (self.has_closed && self.params.final_refinement)
                {
                    self.graph.waiting.add(into, 0);
                }
            }
        }
        Ok(())
    }

    fn take_edges(&mut self, tick: &Tick) -> Result<()> {
        let mut edges =
            Vec::from_iter(tick.read(EDGES)?.into_iter().chain(tick.read(VERIFIED)?).flat_map(|it| it.0));
        if let Some(keyframe) = tick.read(KEYFRAME)? {
            let is_kept = self.graph.add_keyframe(&keyframe);
            // A last adjustment takes in such landmarks anyway.
            let gap_m = (is_kept && self.params.find_revisits && !self.params.final_refinement)
                .then(|| self.revisits.gap_m(&keyframe, &self.graph.store));
            if gap_m.flatten().is_some_and(|gap_m| gap_m >= self.graph.min_loop_m())
                && let Some((segment, _)) = self.graph.store.pose(keyframe.stamp.tick)
            {
                self.graph.waiting.add(segment, 0);
            }
            if let Some(known) = &mut self.known {
                edges.extend(known.take(describe(keyframe), &[], &self.graph.store, tick.host())?);
            }
        }
        edges.retain(|edge| self.params.find_revisits || edge.sensor != REVISIT);
        edges.into_iter().for_each(|edge| self.graph.take_edge(edge));
        Ok(())
    }

    /// The most urgent of what is to be done.
    fn answer(&mut self, tick: &Tick) -> Option<Constraint> {
        if tick.is_closing() && !std::mem::replace(&mut self.has_closed, true) && self.params.final_refinement
        {
            // The last adjustment starts from the measurements, and needs neither.
            (self.adjustment, self.closure) = (None, None);
            self.graph.store.history().segments().into_iter().for_each(|it| self.graph.waiting.add(it, 0));
        }
        if let Some(join) = self.graph.join(tick) {
            return Some(join);
        }
        let is_imminent = |it: &Adjustment| it.solution.due <= tick.index() + SHORT_TICKS;
        if self.closure.is_none() && !tick.is_closing() && !self.adjustment.as_ref().is_some_and(is_imminent)
        {
            self.closure = self.graph.start_closure(tick.index());
        }
        loop {
            let closure = self.closure.take_if(|it| it.is_due(tick));
            if let Some(constraint) = closure.and_then(|it| self.graph.finish_closure(it)) {
                return Some(constraint);
            }
            if self.adjustment.is_none() && (tick.is_closing() || tick.index() >= self.rest_until) {
                self.start_adjustment(tick);
            }
            let adjustment =
                self.adjustment.take_if(|it| self.closure.is_none() && it.solution.is_due(tick))?;
            let adjusted = self.graph.finish_adjustment(&adjustment);
            self.closure = adjusted.map(|it| self.graph.close_again(&adjustment, it, tick.index()));
        }
    }

    fn start_adjustment(&mut self, tick: &Tick) {
        self.adjustment =
            self.graph.start_adjustment(tick.index(), self.params.final_refinement && !tick.is_closing());
        if let Some(Adjustment { vertices, .. }) = self.adjustment {
            let rest = (self.params.rest_per_keyframe * vertices as f64) as u64;
            self.rest_until = tick.index().saturating_add(rest);
        }
    }
}
