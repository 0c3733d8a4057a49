//! Transforms a tracker's poses and corrections into a saved map's frame, for a fuser.

use std::collections::BTreeMap;

use smalti_sdk::geometry::Pose;
use smalti_sdk::messages::{
    AppliedCorrections, Basis, CameraPose, Change, Correction, Estimate, Move, Moves, PastPose, PoseHistory,
    saved,
};

use super::placement::{Freedom, Observation, Placement};

/// A segment is moved into the saved map once this many of its frames agree on where it lies.
const OBSERVATIONS_TO_MOVE: usize = 2;

/// A fuser takes one correction a tick, and a join cannot scale. So a segment moves first, and then joins.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Apart,
    Moved,
    Joined,
}

struct Segment {
    stage: Stage,
    placement: Placement,
}

pub struct Relay {
    freedom: Freedom,
    /// The stage at which a segment starts.
    first_stage: Stage,
    segments: BTreeMap<u32, Segment>,
    /// The poses as the tracker has them, and as the fuser does.
    tracked: PoseHistory,
    told: PoseHistory,
    epoch: u32,
    /// Whether the fuser's poses in the saved map are out of date.
    is_stale: bool,
}

impl Relay {
    /// If the poses `are_in_place`, they are only relabelled.
    pub fn new(freedom: Freedom, are_in_place: bool) -> Self {
        let first_stage = if are_in_place { Stage::Joined } else { Stage::Apart };
        let (segments, tracked, told) = Default::default();
        Self { freedom, first_stage, segments, tracked, told, epoch: 0, is_stale: false }
    }

    /// Takes in one tick's messages from the tracker.
    pub fn hear(&mut self, correction: Option<&Correction>, pose: Option<&CameraPose>) {
        self.tracked.update(correction.map(|it| AppliedCorrections(vec![it.clone()])).as_ref(), pose);
        let poses = correction.iter().flat_map(|it| &it.late).chain(pose);
        for estimate in poses.filter_map(|pose| pose.estimate) {
            let fresh = || Segment { stage: self.first_stage, placement: Placement::new(self.freedom) };
            self.segments.entry(estimate.basis.segment).or_insert_with(fresh);
        }
        if let Some(correction) = correction
            && let Some(segment) = self.segments.get_mut(&correction.basis.segment)
        {
            segment.placement.follow(&self.tracked, correction.scale);
            self.is_stale |= segment.stage != Stage::Apart;
        }
    }

    /// Notes that a frame saw the saved map, and says whether that is believed.
    pub fn observe(&mut self, observation: Observation) -> bool {
        let Some(segment) =
            self.tracked.get(observation.tick).and_then(|past| self.segments.get_mut(&past.segment))
        else {
            return false;
        };
        let is_believed =
            segment.placement.observe(observation, &self.tracked, segment.stage == Stage::Apart);
        self.is_stale |= is_believed && segment.stage != Stage::Apart;
        is_believed
    }

    /// Where a frame is in the saved map, if that is known.
    pub fn placed(&self, tick: u64) -> Option<Pose> {
        let past = self.tracked.get(tick)?;
        Some(self.placement(past.segment)?.carry(tick, &past.world_from_camera))
    }

    /// The factor for a frame's depths.
    pub fn scale(&self, tick: u64) -> f64 {
        self.tracked.get(tick).and_then(|past| self.placement(past.segment)).map_or(1.0, Placement::scale)
    }

    /// This tick's correction and pose for the fuser, given those that the tracker has just sent.
    pub fn tell(
        &mut self,
        correction: Option<Correction>,
        pose: Option<CameraPose>,
        is_closing: bool,
    ) -> (Option<Correction>, Option<CameraPose>) {
        let passed_on = correction.filter(|it| self.placement(it.basis.segment).is_none());
        let correction = passed_on.or_else(|| self.next_step(is_closing)).map(|mut correction| {
            correction.basis.epoch = self.epoch;
            self.epoch += 1;
            correction
                .late
                .iter_mut()
                .flat_map(|it| &mut it.estimate)
                .for_each(|it| it.basis.epoch = self.epoch);
            correction
        });
        let pose = pose.map(|CameraPose { stamp, estimate }| CameraPose {
            stamp,
            estimate: estimate.map(|estimate| self.restate(stamp.tick, estimate)),
        });
        self.told.update(correction.clone().map(|it| AppliedCorrections(vec![it])).as_ref(), pose.as_ref());
        (correction, pose)
    }

    fn placement(&self, segment: u32) -> Option<&Placement> {
        self.segments.get(&segment).filter(|it| it.stage != Stage::Apart).map(|it| &it.placement)
    }

    /// The number by which the fuser knows one of the tracker's segments.
    fn label(&self, segment: u32) -> u32 {
        if self.segments.get(&segment).is_some_and(|it| it.stage == Stage::Joined) {
            saved::FIRST
        } else {
            segment
        }
    }

    fn restate(&self, tick: u64, estimate: Estimate) -> Estimate {
        let Estimate { world_from_camera, basis: Basis { segment, .. }, quality } = estimate;
        let world_from_camera =
            self.placement(segment).map_or(world_from_camera, |it| it.carry(tick, &world_from_camera));
        Estimate {
            world_from_camera,
            basis: Basis { segment: self.label(segment), epoch: self.epoch },
            quality,
        }
    }

    fn next_step(&mut self, is_closing: bool) -> Option<Correction> {
        if let Some((&segment, moved)) = self.segments.iter_mut().find(|(_, it)| it.stage == Stage::Moved) {
            moved.stage = Stage::Joined;
            let change = Change::Join { into: saved::FIRST, new_from_old: Pose::identity() };
            return Some(Correction::new(Basis { segment, epoch: self.epoch }, change));
        }
        let enough = if is_closing { 1 } else { OBSERVATIONS_TO_MOVE };
        let mut apart = self.segments.iter_mut().filter(|(_, it)| it.stage == Stage::Apart);
        if let Some((&segment, found)) = apart.find(|(_, it)| it.placement.observations() >= enough) {
            found.stage = Stage::Moved;
            let scale = found.placement.scale();
            return Some(Correction { scale, ..self.bring_up_to_date(segment) });
        }
        std::mem::take(&mut self.is_stale).then(|| self.bring_up_to_date(saved::FIRST))
    }

    /// The correction that takes each of the fuser's poses in a segment to where it is now known to be.
    fn bring_up_to_date(&self, label: u32) -> Correction {
        let (mut moves, mut late) = (Vec::new(), Vec::new());
        for &PastPose { stamp, segment, world_from_camera } in self.tracked.iter() {
            if self.label(segment) != label {
                continue;
            }
            let given = Estimate { basis: Basis { segment, epoch: 0 }, ..Estimate::given(world_from_camera) };
            let estimate = self.restate(stamp.tick, given);
            match self.told.get(stamp.tick).map(|told| told.world_from_camera.inverse()) {
                Some(undo) => {
                    moves.push(Move { tick: stamp.tick, new_from_old: estimate.world_from_camera * undo })
                }
                None => late.push(CameraPose { stamp, estimate: Some(estimate) }),
            }
        }
        let change = Change::Deform { moves: Moves(moves), warp: None };
        Correction { late, ..Correction::new(Basis { segment: label, epoch: self.epoch }, change) }
    }
}
