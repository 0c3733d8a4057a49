//! Point-based fusion.

mod activity;
mod free_space;
mod frustum;
mod map;
mod pace;
mod page;
mod rebase;
mod segment;
#[cfg(test)]
mod tests;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_kernels::surfels::Sight;
use smalti_mapfile::Resumed;
use smalti_sdk::geometry::{Pose, se3};
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{
    AppliedCorrections, CameraPose, Correction, EdgeKind, Edges, Estimate, Gravity, Keyframes, MapSamples,
    Place, Prediction, SurfelMap, View, saved,
};
use smalti_sdk::prelude::*;

use self::activity::Activity;
use self::map::Map;
use self::pace::Pace;
use self::segment::Drawing;

const FRAME: Wired<View> = Wired::new("frame", "The prepared frame.");
const POSE: Wired<CameraPose> = Wired::new("pose", "Its pose. A lost frame is not fused.");
const EDGES: Optional<Edges> =
    Optional::new("edges", "The tracker's. A frame whose pose was only extrapolated is not fused.");
const GRAVITY: Optional<Gravity> =
    Optional::new("gravity", "Which way is up in it, for the surfels to carry.");
const CORRECTION: Optional<Correction> = Optional::new("correction", "A change to apply before the frame.");
const PLACE: List<Place> = List::new("place", "Known places at which the tracker may resume.");
const SAVED: Optional<Resumed> = Optional::new("saved", "A saved map to go on from, or only to localise in.");
const JOIN: Optional<Correction> = Optional::new(
    "join",
    "The join of a segment to the saved map. It is carried through a `correction` of the same tick.",
);
const FREE: Optional<Keyframes> = Optional::new(
    "free",
    "Depth images of earlier frames. The surfels in front of them are dropped. If this is wired, so are inactive \
         surfels that a frame sees far through.",
);
const SETTLED: Output<CameraPose> = Output::new("pose", "The frame's pose in the map as it is now.");
const ANCHORED: Output<CameraPose> =
    Output::new("anchored", "The same pose, if it rests on the saved map and so has no drift.");
const APPLIED: Output<AppliedCorrections> = Output::new("applied", "The corrections that took effect.");
const ACTIVE: Output<Prediction> = Output::new(
    "prediction",
    "If the frame was fused: the active surfels from its pose, and the frame in their gaps.",
);
const INACTIVE: Output<Prediction> =
    Output::new("inactive", "At intervals, the inactive surfels, if enough are in view.");
const SAMPLES: Output<MapSamples> =
    Output::new("samples", "Whenever the map changes: surfels spread over it, for a deformer.");
const SNAPSHOT: Output<SurfelMap> =
    Output::new("map", "The whole map: at intervals, after a correction and at the end.");

/// Single precision has steps of a millimetre here.
const MAX_COORDINATE_M: f64 = 16_000.0;
/// A pose within this many metres or radians of a place has resumed there.
const SAME_PLACE: f64 = 1.0;
/// A frame rests on a saved map that fills this share of its prediction.
const ANCHORING_SHARE: f64 = 0.25;

/// Fuses frames into a map of surfels.
pub struct Surfels {
    gpu: Gpu,
    params: Params,
    map: Map,
    activity: Activity,
    pace: Pace,
    /// The frames that had a pose, and their number when the inactive surfels were last drawn.
    tracked: u32,
    inactive_drawn: u32,
    /// Whether the last fused frame rested on a saved map.
    is_anchored: bool,
    was_lost: bool,
    /// Whether a loop or a join has tied the live camera to the saved map since the last fused frame.
    was_tied: bool,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// A frame that shows nothing new is not fused, up to this many in a row. At 0, all are.
    #[schemars(range(max = 8))]
    max_skipped: u32,
    /// A surfel is stable from this confidence: about the number of fused frames that saw it.
    #[schemars(range(min = 1, max = 30))]
    stable_confidence: f32,
    /// An unstable surfel in view is dropped when it has gone unseen for this many ticks.
    #[schemars(range(min = 1))]
    forget_after: u32,
    /// A surfel becomes inactive when it has gone unseen for this many ticks; only a loop closure brings
    /// it back. By default none does, which suits a graph that closes no loops.
    #[schemars(range(min = 16))]
    inactive_after: Option<u32>,
    /// The inactive surfels are drawn at the first fused frame after this many tracked ones.
    #[schemars(range(min = 1))]
    inactive_every: u32,
    /// A snapshot is taken at one tracked frame in this many, so that a failure still leaves a map.
    #[schemars(range(min = 1))]
    snapshot_every: u32,
}

impl Default for Params {
    fn default() -> Self {
        Self {
            max_skipped: 2,
            stable_confidence: 3.0,
            forget_after: 30,
            inactive_after: None,
            inactive_every: 5,
            snapshot_every: 60,
        }
    }
}

impl Node for Surfels {
    const TYPE: &str = "fusion.surfels";
    const ABOUT: &str = "Fuses frames into a map of surfels, and predicts what the camera sees of it.\n\n\
        A measurement is merged into the surfels that it matches, by inverse variance, and weakens those \
        that it sees through. A pixel that matches none becomes a new, unstable surfel.";
    const PORTS: &[Port] = ports![
        FRAME, POSE, EDGES, GRAVITY, CORRECTION, PLACE, SAVED, JOIN, FREE, SETTLED, ANCHORED, APPLIED,
        ACTIVE, INACTIVE, SAMPLES, SNAPSHOT,
    ];
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        let activity = Activity::new(params.inactive_after);
        Ok(Self {
            gpu: host.gpu()?,
            pace: Pace::new(params.max_skipped),
            params,
            map: Map::default(),
            activity,
            tracked: 0,
            inactive_drawn: 0,
            is_anchored: false,
            was_lost: false,
            was_tied: false,
        })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        if let Some(Resumed { segments, is_frozen, .. }) = tick.read(SAVED)? {
            self.map.resume(&self.gpu, segments, is_frozen)?;
        }
        let mut snapshot_due = self.correct(tick)? || tick.is_closing();
        for image in tick.read(FREE)?.unwrap_or_default().0 {
            self.map.erase(&self.gpu, &image)?;
        }
        let mut has_changed = snapshot_due;
        if let Some(CameraPose { stamp, estimate }) = tick.read(POSE)? {
            let estimate = estimate.map(|estimate| self.map.rebased(estimate));
            if let (Some(estimate), Some(frame)) =
                (estimate, tick.read(FRAME)?.filter(|frame| frame.stamp == stamp))
            {
                snapshot_due |= self.tracked.is_multiple_of(self.params.snapshot_every);
                has_changed |= self.take(tick, &frame, &estimate)?;
            }
            self.was_lost = estimate.is_none();
            if self.was_lost {
                self.pace.lose();
            }
            self.map.settle(&CameraPose { stamp, estimate });
            tick.write(SETTLED, &CameraPose { stamp, estimate })?;
        }
        if snapshot_due && !self.map.is_empty() {
            let map =
                SurfelMap { segments: self.map.snapshot(), stable_confidence: self.params.stable_confidence };
            // A last correction writes every page anew, while the outputs still hold this snapshot.
            if tick.host().is_wired(CORRECTION) {
                smalti_scan::budget::reserve_copy(tick.host(), &map);
            }
            tick.write(SNAPSHOT, &map)?;
        }
        if has_changed && tick.host().is_wired(SAMPLES) {
            tick.write(SAMPLES, &self.map.samples())?;
        }
        Ok(())
    }
}

impl Surfels {
    /// Says whether a correction took effect.
    fn correct(&mut self, tick: &mut Tick) -> Result<bool> {
        let mut applied = Vec::new();
        // A join can be carried through a bend, but not a bend through a join.
        for correction in tick.read(CORRECTION)?.into_iter().chain(tick.read(JOIN)?) {
            let basis = correction.basis;
            let Some(correction) = self.map.correct(&self.gpu, correction, tick.index())? else {
                debug!("a correction of segment {} in epoch {} is stale", basis.segment, basis.epoch);
                tick.host().count("stale_corrections", 1.0);
                continue;
            };
            tick.host().count("corrections", 1.0);
            if correction.basis != basis {
                tick.host().count("rebased_corrections", 1.0);
            }
            correction.revives.iter().for_each(|&created| self.activity.revive(created as u32));
            self.was_tied |= correction.revives.iter().any(|&created| saved::is_saved(created));
            applied.push(correction);
        }
        if applied.is_empty() {
            return Ok(false);
        }
        tick.write(APPLIED, &AppliedCorrections(applied)).map(|()| true)
    }

    /// Takes in a tracked frame, and says whether it was fused.
    fn take(&mut self, tick: &mut Tick, frame: &View, estimate: &Estimate) -> Result<bool> {
        check_pose(&estimate.world_from_camera, frame.stamp.time)?;
        self.tracked += 1;
        let edges = tick.read(EDGES)?.unwrap_or_default().0;
        // The first frame of a segment has no quality: it is right by definition.
        let is_guessed = estimate.quality.is_some()
            && edges
                .iter()
                .any(|edge| edge.kind == EdgeKind::Extrapolated && edge.camera == frame.stamp.tick);
        let is_fused = !is_guessed && self.pace.takes(&self.gpu, frame, estimate)?;
        if is_fused {
            self.fuse(tick, frame, estimate)?;
        }
        tick.host().count("fused", f64::from(is_fused));
        if std::mem::take(&mut self.was_tied) || self.is_anchored {
            tick.write(ANCHORED, &CameraPose { stamp: frame.stamp, estimate: Some(*estimate) })?;
        }
        Ok(is_fused)
    }

    fn fuse(&mut self, tick: &mut Tick, frame: &View, estimate: &Estimate) -> Result<()> {
        let &Estimate { world_from_camera, basis, .. } = estimate;
        let now = frame.stamp.tick as u32;
        let is_here = |Place { prediction, .. }: &Place| {
            let apart = prediction.world_from_camera.inv_mul(&world_from_camera);
            prediction.basis.segment == basis.segment && se3::log(&apart).norm() < SAME_PLACE
        };
        if let Some(place) = tick.read(PLACE)?.iter().find(|place| self.was_lost && is_here(place)) {
            self.activity.relocate(now, place.known_tick as u32);
        }
        let sight = Sight {
            frame: frame.levels.first().context("a view has no levels")?,
            tick: now,
            world_from_camera,
            gravity: tick.read(GRAVITY)?.filter(|gravity| gravity.stamp == frame.stamp),
            stable_confidence: self.params.stable_confidence,
            forget_before: now.saturating_sub(self.params.forget_after),
        };
        let prediction = |(levels, created): Drawing| Prediction {
            view: View { levels, ..frame.clone() },
            world_from_camera,
            basis,
            created: Some(created),
        };

        let (is_frozen, segment) = (self.map.is_frozen(basis.segment), self.map.segment(basis.segment));
        let active = match is_frozen {
            true => segment.draw_all(&self.gpu, &sight)?,
            false => segment.fuse(&self.gpu, &sight, &self.activity)?,
        };
        self.is_anchored = self.activity.observe(now, &self.gpu.download(&active.1)?) >= ANCHORING_SHARE;
        tick.write(ACTIVE, &prediction(active))?;
        if self.tracked - self.inactive_drawn >= self.params.inactive_every && !is_frozen {
            self.inactive_drawn = self.tracked;
            if tick.host().is_wired(FREE) {
                let free = free_space::well_before(&self.gpu, frame, world_from_camera)?;
                segment.erase(&self.gpu, &free, |chunk| self.activity.has_just_left(chunk))?;
            }
            if let Some(inactive) = segment.draw_inactive(&self.gpu, &sight, &self.activity)? {
                tick.write(INACTIVE, &prediction(inactive))?;
            }
        }
        Ok(())
    }
}

fn check_pose(world_from_camera: &Pose, time: f64) -> Result<()> {
    let position = world_from_camera.translation.vector;
    ensure!(
        position.amax() <= MAX_COORDINATE_M,
        "the pose at {time} s is {:.0} km from the map's origin, where surfels cannot hold millimetres: \
         check the poses for a jump, map so long a route in parts, or, in a source of your own, \
         subtract ({:.0}, {:.0}, {:.0}) from the positions",
        position.norm() / 1000.0,
        position.x,
        position.y,
        position.z
    );
    Ok(())
}
