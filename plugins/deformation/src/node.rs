//! The node: what to do at each tick.

use std::collections::{BTreeMap, BTreeSet};
use std::marker::PhantomData;

use smalti_sdk::messages::{
    AppliedCorrections, CameraPose, Constraint, Correction, Demand, Gravity, MapSamples, saved,
};
use smalti_sdk::prelude::*;

use crate::method::Method;
use crate::params::Params;
use crate::past::Past;
use crate::plan::{Plan, Planner};
use crate::refusal::{Outcome, Refusal};

const CONSTRAINTS: List<Constraint> = List::new(
    "constraints",
    "Loops to close, and skeletons: the new keyframe poses and landmarks that a back end has solved for. \
     Of those at one tick, the first that fits is used.",
);
const SAMPLES: Optional<MapSamples> = Optional::new(
    "samples",
    "A sparse sample of fusion's surfels, from which the deformation graph's nodes are chosen.",
);
const POSE: Optional<CameraPose> = Optional::new("pose", "The pose of each frame, as fusion used it.");
const ANCHORED: Optional<CameraPose> = Optional::new(
    "anchored",
    "Poses that were matched to a saved map. The solver keeps them fixed. Connect this only if the graph loads a map.",
);
const APPLIED: Optional<AppliedCorrections> =
    Optional::new("applied", "The corrections that fusion applied.");
const GRAVITY: Optional<Gravity> = Optional::new("gravity", "Which way is up at each frame.");
const CORRECTION: Output<Correction> = Output::new("correction", "A change for fusion to apply.");

/// A correction that is not back after this many ticks is given up.
const PATIENCE_TICKS: u64 = 30;

/// Corrects the map by the method `M`.
pub struct Deformer<M> {
    params: Params,
    past: Past,
    /// The tick of the last correction.
    sent_at: u64,
    /// The tick at which each segment's levelling was last tried.
    levelled_at: BTreeMap<u32, u64>,
    /// The segments that have had their last levelling.
    finished: BTreeSet<u32>,
    method: PhantomData<fn() -> M>,
}

impl<M: Method> Node for Deformer<M> {
    const TYPE: &str = M::TYPE;
    const ABOUT: &str = M::ABOUT;
    const PORTS: &[Port] = ports![CONSTRAINTS, SAMPLES, POSE, ANCHORED, APPLIED, GRAVITY, CORRECTION,];
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        for counter in ["loops", "rejected", "joins", "levellings", "skeletons"] {
            host.count(counter, 0.0);
        }
        let (past, levelled_at, finished) = Default::default();
        Ok(Self { params, past, sent_at: 0, levelled_at, finished, method: PhantomData })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let fused = tick.read(POSE)?;
        self.past.follow(tick.read(APPLIED)?.as_ref(), fused.as_ref());
        if let Some(CameraPose { stamp, estimate: Some(estimate) }) = tick.read(ANCHORED)? {
            self.past.store.fix(stamp.tick, estimate.basis.segment, estimate.world_from_camera);
        }
        tick.read(SAMPLES)?.into_iter().for_each(|samples| self.past.take_samples(samples));
        if let Some(gravity) = tick.read(GRAVITY)?.filter(|gravity| gravity.sigma_rad > 0.0) {
            self.past.store.add_gravity(gravity);
        }
        if self.past.awaited.is_some() {
            if tick.index() < self.sent_at + PATIENCE_TICKS {
                return Ok(());
            }
            warn!("a correction was never applied: wire `correction` to fusion, and `applied` from it");
            self.past.awaited = None;
        }

        let constraints = tick.read(CONSTRAINTS)?;
        let live = fused.and_then(|pose| pose.estimate).map(|estimate| estimate.basis.segment);
        let answered =
            constraints.iter().find_map(|constraint| Some((constraint, self.answer(constraint, tick)?)));
        if let Some((Constraint { basis, demand: Demand::Skeleton(_) }, _)) = &answered
            && tick.is_closing()
            && !self.params.bend_to_level
            && self.past.upright.contains_key(&basis.segment)
        {
            self.finished.insert(basis.segment);
        }
        let plan = answered.map(|(_, plan)| plan);
        if let Some(Plan { correction, effects }) = plan.or_else(|| self.level_what_is_due(live, tick)) {
            if effects.fresh_from.is_some_and(|fresh_from| fresh_from > 0) {
                self.levelled_at.insert(correction.basis.segment, tick.index());
            }
            (self.past.awaited, self.sent_at) = (Some((correction.basis, effects)), tick.index());
            tick.write(CORRECTION, &correction)?;
        }
        Ok(())
    }
}

impl<M: Method> Deformer<M> {
    fn planner(&self, segment: u32, tick: &Tick) -> Planner<'_> {
        Planner { past: &self.past, params: &self.params, number: segment, tick: tick.index() }
    }

    fn answer(&self, Constraint { basis, demand }: &Constraint, tick: &Tick) -> Option<Plan> {
        if basis.epoch != self.past.store.epoch() {
            debug!("dropped a constraint of epoch {} in epoch {}", basis.epoch, self.past.store.epoch());
            return None;
        }
        let planner = self.planner(basis.segment, tick);
        match demand {
            Demand::Loop(found) if found.known_segment != basis.segment => {
                tally(planner.join(found), "joins", tick)
            }
            Demand::Loop(found) => {
                tally(planner.close::<M>(found, self.is_due(basis.segment, tick)), "loops", tick)
            }
            Demand::Skeleton(skeleton) => {
                // A skeleton revives surfels only when it has closed a loop.
                let counter = if skeleton.revives.is_empty() { "skeletons" } else { "loops" };
                let plan = planner.follow::<M>(skeleton);
                if let Err(Refusal::Misfit(reason)) = &plan {
                    tick.host().doubtful(&format!("the pose graph's solution at tick {} was refused, so the drift remains ({reason}); check the node that sent it", tick.index()));
                }
                tally(plan, counter, tick)
            }
        }
    }

    /// Whether an upright segment has gone a whole interval without levelling.
    fn is_due(&self, segment: u32, tick: &Tick) -> bool {
        let is_long_ago = |&last: &u64| tick.index() - last >= self.params.level_every;
        self.past.upright.contains_key(&segment) && self.levelled_at.get(&segment).is_some_and(is_long_ago)
    }

    fn level_what_is_due(&mut self, live: Option<u32>, tick: &Tick) -> Option<Plan> {
        if !self.params.level {
            return None;
        }
        if tick.is_closing() {
            let mut segments = self.past.store.history().segments().into_iter();
            return segments.find_map(|it| self.finished.insert(it).then(|| self.level(it, tick)).flatten());
        }
        let segment = live?;
        let knows_gravity = || {
            self.past.store.ups(segment).next().is_some()
                || self.past.samples(segment).iter().any(|sample| sample.gravity().is_some())
        };
        // A saved map that is not upright stays so, and is not examined at every tick.
        let is_its_turn = !saved::is_saved(segment) || tick.index().is_multiple_of(self.params.level_every);
        let can_turn_upright = !self.past.upright.contains_key(&segment) && is_its_turn && knows_gravity();
        (can_turn_upright || self.is_due(segment, tick)).then(|| self.level(segment, tick)).flatten()
    }

    fn level(&mut self, segment: u32, tick: &Tick) -> Option<Plan> {
        self.levelled_at.insert(segment, tick.index());
        if saved::is_saved(segment) && self.planner(segment, tick).is_saved_upright() {
            self.past.upright.entry(segment).or_insert(0);
        }
        let planner = self.planner(segment, tick);
        if !self.past.upright.contains_key(&segment) {
            return tally(planner.turn_upright(), "levellings", tick);
        }
        let outcome = planner.level::<M>();
        // Gravity that the map cannot bend to still says which way is up on average.
        let falls_back = tick.is_closing() && matches!(outcome, Err(Refusal::Misfit(_)));
        let plan = tally(outcome, "levellings", tick);
        if falls_back { tally(planner.turn_upright(), "levellings", tick) } else { plan }
    }
}

/// Counts a plan under `counter`, or its rejection.
fn tally(outcome: Outcome<Plan>, counter: &str, tick: &Tick) -> Option<Plan> {
    match &outcome {
        Ok(_) => tick.host().count(counter, 1.0),
        Err(Refusal::TooSmall) => {}
        Err(Refusal::Misfit(reason)) => {
            debug!("rejected a correction ({counter}): {reason}");
            tick.host().count("rejected", 1.0);
        }
    }
    outcome.ok()
}
