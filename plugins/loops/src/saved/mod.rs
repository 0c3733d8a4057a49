//! Relocalisation in a saved map of surfels.

mod places;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_mapfile::{Resumed, SavedPose};
use smalti_sdk::geometry::Pose;
use smalti_sdk::messages::{
    AppliedCorrections, Basis, CameraPose, Constraint, Correction, Demand, Estimate, Loop, Place, Prediction,
    Stamp, View, saved,
};
use smalti_sdk::prelude::*;

use self::places::{Found, Places};

const SAVED: Optional<Resumed> = Optional::new("saved", "The saved map. Without one, the node is idle.");
const FRAME: Optional<View> = Optional::new("frame", "The prepared frame.");
const POSE: Optional<CameraPose> = Optional::new("pose", "The pose of each frame, as fusion used it.");
const ANCHORED: Optional<CameraPose> =
    Optional::new("anchored", "Fusion's `anchored`: the poses that were tracked against the saved map.");
const APPLIED: Optional<AppliedCorrections> = Optional::new("applied", "The corrections that took effect.");
const JOIN: Output<Correction> = Output::new("join", "The join of the live segment and the saved map.");
const CONSTRAINT: Output<Constraint> =
    Output::new("constraint", "A loop from the new part to the saved one.");
const PLACE: Output<Place> = Output::new("place", "Where a lost frame is in the saved map.");

/// A new segment is looked for in this many frames running, and then at intervals.
const EAGER_FRAMES: u64 = 10;
/// Drift that is allowed however short the path.
const LEAST_DRIFT_M: f64 = 0.3;
/// Given poses are in the saved map's frame if they agree with it this well.
const SAME_FRAME_M: f64 = 0.15;
const SAME_FRAME_RAD: f64 = 0.1;

/// Finds the camera in a saved map.
pub struct Saved {
    params: Params,
    places: Option<Places>,
    /// Whether the run's poses and the map's were both given, and no frame has shown yet if they agree.
    trusts_poses: bool,
    epoch: u32,
    last: Option<Estimate>,
    /// The frames since the live segment changed.
    frames: u64,
    /// The length of the path since the camera was last tracked against the saved map.
    adrift_m: f64,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// While the camera is away from the saved map, relocalisation is tried at one frame in this many.
    #[schemars(range(min = 1))]
    every: u64,
    /// A match is rejected as a look-alike if the drift that it implies exceeds this share of the path travelled
    /// since the camera left the saved map.
    #[schemars(range(min = 0.0))]
    max_drift: f64,
}

impl Default for Params {
    fn default() -> Self {
        Self { every: 5, max_drift: 0.2 }
    }
}

impl Node for Saved {
    const TYPE: &str = "loops.saved";
    const ABOUT: &str = "Finds the camera in a saved map of surfels: to join it, to close loops, and while lost.\n\n\
        Features or ferns suggest a pose beside a saved keyframe, which dense registration or patches confirm.";
    const PORTS: &[Port] = ports![SAVED, FRAME, POSE, ANCHORED, APPLIED, JOIN, CONSTRAINT, PLACE,];
    type Params = Params;

    fn new(params: Params, _: &Host) -> Result<Self> {
        Ok(Self { params, places: None, trusts_poses: false, epoch: 0, last: None, frames: 0, adrift_m: 0.0 })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        if let Some(Resumed { map: Some(map), has_given_poses, .. }) = tick.read(SAVED)? {
            self.trusts_poses = has_given_poses && map.has_given_poses;
            self.places = Some(Places::new(tick.host().gpu()?, map)?);
        }
        let Some(places) = &mut self.places else { return Ok(()) };
        if let Some(applied) = tick.read(APPLIED)? {
            places.map.follow(&applied);
            self.epoch += applied.0.len() as u32;
        }
        let (Some(frame), Some(pose)) = (tick.read(FRAME)?, tick.read(POSE)?) else { return Ok(()) };
        match pose.estimate {
            _ if pose.stamp != frame.stamp => Ok(()),
            None => self.place(frame, tick),
            Some(live) if self.trusts_poses => self.trust(&frame, &live, tick),
            Some(live) => self.search(&frame, &live, tick),
        }
    }
}

impl Saved {
    fn find(&self, frame: &View, is_wanted: impl Fn(&SavedPose) -> bool) -> Result<Option<Found>> {
        self.places.as_ref().map_or(Ok(None), |places| places.find(frame, is_wanted))
    }

    fn place(&mut self, view: View, tick: &mut Tick) -> Result<()> {
        if !tick.host().is_wired(PLACE) {
            return Ok(());
        }
        let Some(Found { segment, known_tick, world_from_camera }) = self.find(&view, |_| true)? else {
            return Ok(());
        };
        let basis = Basis { segment, epoch: self.epoch };
        tick.host().count("places", 1.0);
        tick.write(
            PLACE,
            &Place { prediction: Prediction { view, world_from_camera, basis, created: None }, known_tick },
        )
    }

    /// Takes given poses to be in the saved map's frame, and checks that at the first place that it recognises.
    fn trust(&mut self, frame: &View, live: &Estimate, tick: &mut Tick) -> Result<()> {
        self.frames += 1;
        if !saved::is_saved(live.basis.segment) {
            tick.write(JOIN, &join(live.basis, saved::FIRST, Pose::identity()))?;
        }
        if !(self.frames - 1).is_multiple_of(self.params.every) {
            return Ok(());
        }
        let Some(found) = self.find(frame, |pose| pose.piece == 0)? else { return Ok(()) };
        check_given_pose(&live.world_from_camera, &found.world_from_camera, frame.stamp);
        // Given poses are never lost and never corrected, so nothing is left to do.
        self.places = None;
        Ok(())
    }

    fn search(&mut self, frame: &View, live: &Estimate, tick: &mut Tick) -> Result<()> {
        let (segment, is_anchored) = (live.basis.segment, tick.read(ANCHORED)?.is_some());
        self.follow(live, is_anchored);
        let is_eager = self.frames < EAGER_FRAMES && !saved::is_saved(segment);
        if !is_eager && !self.frames.is_multiple_of(self.params.every) {
            return Ok(());
        }
        let wants_loop = !is_anchored && tick.host().is_wired(CONSTRAINT);
        let Some(found) = self.find(frame, |pose| wants_loop || saved::FIRST + pose.piece != segment)? else {
            return Ok(());
        };
        let (tracked, recognised) = (live.world_from_camera, found.world_from_camera);
        if found.segment != segment {
            info!("found the saved map at {}", frame.stamp.describe_until(&frame.stamp));
            tick.host().count("joins", 1.0);
            return tick.write(JOIN, &join(live.basis, found.segment, recognised * tracked.inverse()));
        }
        let drift_m = recognised.inv_mul(&tracked).translation.vector.norm();
        if drift_m > LEAST_DRIFT_M + self.params.max_drift * self.adrift_m {
            return Ok(());
        }
        let (stamp, known_tick) = (frame.stamp, found.known_tick);
        let found =
            Loop { stamp, known_segment: segment, known_tick, tracked, recognised, pairs: Vec::new() };
        tick.host().count("loops", 1.0);
        tick.write(CONSTRAINT, &Constraint { basis: live.basis, demand: Demand::Loop(found) })
    }

    fn follow(&mut self, live: &Estimate, is_anchored: bool) {
        let last = self.last.replace(*live).filter(|last| last.basis.segment == live.basis.segment);
        self.frames = last.map_or(0, |_| self.frames + 1);
        let step =
            last.map_or(Pose::identity(), |last| last.world_from_camera.inv_mul(&live.world_from_camera));
        self.adrift_m = if is_anchored { 0.0 } else { self.adrift_m + step.translation.vector.norm() };
    }
}

/// A join that makes the saved map's surfels active.
fn join(live: Basis, known: u32, known_from_live: Pose) -> Correction {
    Correction { revives: vec![saved::FIRST.into()], ..smalti_stores::join(live, known, known_from_live) }
}

/// Warns if a given pose is not where the saved map puts its frame.
pub(crate) fn check_given_pose(given: &Pose, recognised: &Pose, stamp: Stamp) {
    let apart = recognised.inv_mul(given);
    let (metres, angle) = (apart.translation.vector.norm(), apart.rotation.angle());
    if metres > SAME_FRAME_M || angle > SAME_FRAME_RAD {
        warn!(
            "the given pose at {} is {metres:.2} m and {:.0}° from where the saved map shows that view: if \
                 the poses are in a frame of their own, add `--set saved.given_poses=false`",
            stamp.describe_until(&stamp),
            angle.to_degrees()
        );
    }
}
