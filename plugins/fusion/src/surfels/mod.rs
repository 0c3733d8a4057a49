//! Point-based fusion (Keller et al., 2013).
//!
//! A tick has three steps: apply the corrections, take in the frame, and publish what has changed.

mod activity;
mod anchoring;
mod backlog;
mod free_space;
mod frustum;
mod map;
mod pace;
mod page;
mod params;
mod ports;
mod rebase;
mod segment;
#[cfg(test)]
mod tests;

use smalti_kernels::surfels::Sight;
use smalti_mapfile::Resumed;
use smalti_sdk::geometry::{Pose, se3};
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{
    AppliedCorrections, CameraPose, Correction, Edge, EdgeKind, Estimate, Keyframe, PackedSurfel, Place,
    Prediction, SurfelMap, View,
};
use smalti_sdk::prelude::*;

use self::activity::Activity;
use self::anchoring::Anchoring;
use self::backlog::Backlog;
use self::map::Map;
use self::pace::Pace;
pub use self::params::Params;
use self::ports::*;
use self::segment::Drawing;

/// Single precision has steps of a millimetre here.
const MAX_COORDINATE_M: f64 = 16_000.0;
/// A pose within this many metres or radians of a place has resumed there.
const SAME_PLACE: f64 = 1.0;

/// Fuses frames into a map of surfels.
pub struct Surfels {
    gpu: Gpu,
    params: Params,
    map: Map,
    activity: Activity,
    anchoring: Anchoring,
    backlog: Backlog,
    /// The depth images to erase by. They wait while any page is behind a correction, since its place is not known.
    free_space: Vec<Keyframe>,
    pace: Pace,
    /// The frames that had a pose, and their number when the inactive surfels were last drawn.
    tracked: u32,
    inactive_drawn: u32,
    was_lost: bool,
}

/// What became of a tick's frame.
#[derive(Clone, Copy, PartialEq)]
enum Intake {
    /// There was none, or it had no pose.
    Nothing,
    Skipped,
    Fused,
}

impl Node for Surfels {
    const TYPE: &str = "fusion.surfels";
    const ABOUT: &str = "Fuses frames into a map of surfels, and predicts what the camera sees of it.\n\n\
        A measurement is merged into the surfels that it matches, by inverse variance, and weakens those \
        that it sees through. A pixel that matches none becomes a new, unstable surfel.";
    const PORTS: &[Port] = PORTS;
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        Ok(Self {
            gpu: host.gpu()?,
            map: Map::default(),
            activity: Activity::new(params.inactive_after),
            anchoring: Anchoring::default(),
            backlog: Backlog::new(host.is_wired(OWN_PENDING)),
            free_space: Vec::new(),
            pace: Pace::new(params.max_skipped),
            params,
            tracked: 0,
            inactive_drawn: 0,
            was_lost: false,
        })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        if let Some(Resumed { segments, is_frozen, .. }) = tick.read(SAVED)? {
            self.map.resume(&self.gpu, segments, is_frozen)?;
        }
        let has_moved = self.apply_corrections(tick)?;
        self.free_space.extend(tick.read(FREE)?.unwrap_or_default().0);
        if self.map.pending_moves() == 0 {
            self.free_space.drain(..).try_for_each(|image| self.map.erase(&self.gpu, &image))?;
        }
        let is_interval_over = self.tracked.is_multiple_of(self.params.snapshot_every);
        let intake = self.take_frame(tick)?;

        if let Some(unfinished) = self.backlog.unfinished(self.map.pending_moves()) {
            tick.write(PENDING, &unfinished)?;
        }
        let is_snapshot_due =
            has_moved || tick.is_closing() || (is_interval_over && intake != Intake::Nothing);
        if is_snapshot_due && !self.map.is_empty() {
            self.publish_snapshot(tick)?;
        }
        if (has_moved || tick.is_closing() || intake == Intake::Fused) && tick.host().is_wired(SAMPLES) {
            tick.write(SAMPLES, &self.map.samples())?;
        }
        Ok(())
    }
}

impl Surfels {
    /// Takes the tick's corrections, and moves its share of the pages. Says whether the map has changed by either.
    fn apply_corrections(&mut self, tick: &mut Tick) -> Result<bool> {
        let (was_behind, mut applied) = (self.map.pending_moves() > 0, Vec::new());
        // A join can be carried through a bend, but not a bend through a join.
        for correction in tick.read(CORRECTION)?.into_iter().chain(tick.read(JOIN)?) {
            applied.extend(self.apply(correction, tick)?);
        }
        self.map.catch_up(&self.gpu, self.backlog.quota(tick.is_closing()))?;
        if applied.is_empty() {
            return Ok(was_behind);
        }
        tick.write(APPLIED, &AppliedCorrections(applied)).map(|()| true)
    }

    /// Gives the correction as it took effect, unless it was stale.
    fn apply(&mut self, correction: Correction, tick: &Tick) -> Result<Option<Correction>> {
        let (basis, moves_before) = (correction.basis, self.map.pending_moves());
        let Some(correction) = self.map.correct(&self.gpu, correction, tick.index())? else {
            debug!("a correction of segment {} in epoch {} is stale", basis.segment, basis.epoch);
            tick.host().count("stale_corrections", 1.0);
            return Ok(None);
        };
        tick.host().count("corrections", 1.0);
        if correction.basis != basis {
            tick.host().count("rebased_corrections", 1.0);
        }
        correction.revives.iter().for_each(|&created| self.activity.revive(created as u32));
        self.anchoring.note_correction(&correction);
        self.backlog.add(&correction, self.map.pending_moves().saturating_sub(moves_before));
        Ok(Some(correction))
    }

    /// Restates the tick's pose for the map as it is now, and takes in its frame.
    fn take_frame(&mut self, tick: &mut Tick) -> Result<Intake> {
        let Some(CameraPose { stamp, estimate }) = tick.read(POSE)? else { return Ok(Intake::Nothing) };
        let fused_pose = CameraPose { stamp, estimate: estimate.map(|estimate| self.map.rebased(estimate)) };
        let intake = match (fused_pose.estimate, tick.read(FRAME)?.filter(|frame| frame.stamp == stamp)) {
            (Some(estimate), Some(frame)) => self.take_tracked(tick, &frame, &estimate)?,
            _ => Intake::Nothing,
        };
        self.was_lost = estimate.is_none();
        if self.was_lost {
            self.pace.lose();
        }
        self.map.record_pose(&fused_pose);
        tick.write(FUSED_POSE, &fused_pose)?;
        Ok(intake)
    }

    fn take_tracked(&mut self, tick: &mut Tick, frame: &View, estimate: &Estimate) -> Result<Intake> {
        check_pose(&estimate.world_from_camera, frame.stamp.time)?;
        self.tracked += 1;
        let is_fused =
            !is_extrapolated(tick, frame, estimate)? && self.pace.takes(&self.gpu, frame, estimate)?;
        if is_fused {
            self.wake_place(tick, frame, estimate)?;
            self.fuse(tick, frame, estimate)?;
        }
        tick.host().count("fused", f64::from(is_fused));
        if self.anchoring.is_anchored() {
            tick.write(ANCHORED, &CameraPose { stamp: frame.stamp, estimate: Some(*estimate) })?;
        }
        Ok(if is_fused { Intake::Fused } else { Intake::Skipped })
    }

    /// If the camera has relocalised at a known place, makes that place's surfels the active ones.
    fn wake_place(&mut self, tick: &Tick, frame: &View, estimate: &Estimate) -> Result<()> {
        let is_here = |Place { prediction, .. }: &Place| {
            let apart = prediction.world_from_camera.inv_mul(&estimate.world_from_camera);
            prediction.basis.segment == estimate.basis.segment && se3::log(&apart).norm() < SAME_PLACE
        };
        if let Some(place) = tick.read(PLACE)?.iter().find(|place| self.was_lost && is_here(place)) {
            self.activity.relocate(frame.stamp.tick as u32, place.known_tick as u32);
        }
        Ok(())
    }

    /// Fuses a frame, unless its segment is frozen, and sends the predictions.
    fn fuse(&mut self, tick: &mut Tick, frame: &View, estimate: &Estimate) -> Result<()> {
        let now = frame.stamp.tick as u32;
        let sight = Sight {
            frame: frame.levels.first().context("a view has no levels")?,
            tick: now,
            world_from_camera: estimate.world_from_camera,
            gravity: tick.read(GRAVITY)?.filter(|gravity| gravity.stamp == frame.stamp),
            stable_confidence: self.params.stable_confidence,
            forget_before: now.saturating_sub(self.params.forget_after),
        };
        let (is_frozen, segment) =
            (self.map.is_frozen(estimate.basis.segment), self.map.segment(estimate.basis.segment));
        let active = match is_frozen {
            true => segment.draw_all(&self.gpu, &sight)?,
            false => segment.fuse(&self.gpu, &sight, &self.activity)?,
        };
        self.anchoring.note_prediction(self.activity.observe(now, &self.gpu.download(&active.some_created)?));
        tick.write(ACTIVE, &prediction(active, frame, estimate))?;
        if self.tracked - self.inactive_drawn >= self.params.inactive_every && !is_frozen {
            self.inactive_drawn = self.tracked;
            self.visit_inactive(tick, frame, estimate, &sight)?;
        }
        Ok(())
    }

    /// Drops the inactive surfels that a frame sees far through, and draws the others for the loop detector.
    fn visit_inactive(
        &mut self,
        tick: &mut Tick,
        frame: &View,
        estimate: &Estimate,
        sight: &Sight,
    ) -> Result<()> {
        let segment = self.map.segment(estimate.basis.segment);
        if tick.host().is_wired(FREE) {
            let free = free_space::well_before(&self.gpu, frame, estimate.world_from_camera)?;
            segment.erase(&self.gpu, &free, |chunk| self.activity.has_just_left(chunk))?;
        }
        if let Some(inactive) = segment.draw_inactive(&self.gpu, sight, &self.activity)? {
            tick.write(INACTIVE, &prediction(inactive, frame, estimate))?;
        }
        Ok(())
    }

    fn publish_snapshot(&mut self, tick: &mut Tick) -> Result<()> {
        let map =
            SurfelMap { segments: self.map.snapshot(), stable_confidence: self.params.stable_confidence };
        if tick.host().is_wired(CORRECTION) {
            // A last correction copies the pages that it moves, while the outputs still hold their old form.
            let slots: usize = map.segments.iter().map(smalti_scan::slots).sum();
            let copied = slots.min(self.backlog.most_copies(slots.div_ceil(page::SLOTS)) * page::SLOTS);
            smalti_scan::budget::reserve(tick.host(), copied * size_of::<PackedSurfel>());
        }
        tick.write(SNAPSHOT, &map)
    }
}

/// Whether the tracker only extrapolated a frame's pose. The first frame of a segment has no quality, and is right by
/// definition.
fn is_extrapolated(tick: &Tick, frame: &View, estimate: &Estimate) -> Result<bool> {
    let leads_here = |edge: &Edge| edge.kind == EdgeKind::Extrapolated && edge.camera == frame.stamp.tick;
    Ok(tick.read(EDGES)?.unwrap_or_default().0.iter().any(leads_here) && estimate.quality.is_some())
}

fn prediction(Drawing { levels, created, .. }: Drawing, frame: &View, estimate: &Estimate) -> Prediction {
    let &Estimate { world_from_camera, basis, .. } = estimate;
    Prediction { view: View { levels, ..frame.clone() }, world_from_camera, basis, created: Some(created) }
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
