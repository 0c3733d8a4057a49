//! Corrections that keep the world's z up.

use smalti_sdk::geometry::Pose;
use smalti_sdk::messages::{Change, Moves, saved};

use super::{Plan, Planner, deform};
use crate::method::{Method, by_frames};
use crate::past::Effects;
use crate::refusal::{Outcome, Refusal};

impl Planner<'_> {
    /// Turns the segment as a whole so that its z is up. A saved map cannot be turned.
    pub fn turn_upright(&self) -> Outcome<Plan> {
        let segment = self.segment()?;
        let turn = segment
            .turn_upright(&Moves::default())
            .filter(|_| !segment.is_anchored())
            .ok_or(Refusal::TooSmall)?;
        if segment.fresh_from.is_some() && !self.is_worth_levelling(&turn) {
            return Err(Refusal::TooSmall);
        }
        let effects = Effects { closed: None, fresh_from: Some(0) };
        self.plan(self.number, by_frames(Moves::rigid(turn)), Vec::new(), effects)
    }

    /// Whether the frames that were matched to a saved map find its z to be up.
    pub fn is_saved_upright(&self) -> bool {
        let ups = self.segment().map(|segment| segment.ups).unwrap_or_default();
        saved::is_upright(
            &ups.iter().filter(|(tick, _)| self.past.store.is_fixed(*tick)).map(|(_, up)| up).sum(),
        )
    }

    /// Bends an upright segment to fit gravity, or turns one that is too small to bend.
    pub fn level<M: Method>(&self) -> Outcome<Plan> {
        if !self.params.bend_to_level {
            return self.turn_upright();
        }
        let mut segment = self.segment()?;
        segment.fix_old_keyframes();
        let change = match deform::<M>(&segment, None) {
            Err(Refusal::TooSmall) => return self.turn_upright(),
            change => change?,
        };
        let Change::Deform { moves, .. } = &change else { return Err(Refusal::TooSmall) };
        if !moves.0.iter().any(|entry| self.is_worth_levelling(&entry.new_from_old)) {
            return Err(Refusal::TooSmall);
        }
        self.plan(self.number, change, Vec::new(), Effects { closed: None, fresh_from: Some(self.tick + 1) })
    }

    pub(super) fn is_worth_levelling(&self, new_from_old: &Pose) -> bool {
        new_from_old.rotation.angle().to_degrees() >= self.params.min_tilt_deg
    }
}
