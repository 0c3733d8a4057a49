//! The correction for a [`Skeleton`]: the new keyframe poses and landmark positions that a back end has solved for.

use smalti_sdk::geometry::Pose;
use smalti_sdk::messages::{Change, Move, Moves, Skeleton};
use smalti_sdk::tracing::debug;

use super::{Plan, Planner};
use crate::method::{Method, by_frames};
use crate::past::Effects;
use crate::refusal::{Outcome, Refusal};
use crate::segment::Segment;

impl Planner<'_> {
    /// Moves the segment as the skeleton says.
    pub fn follow<M: Method>(&self, skeleton: &Skeleton) -> Outcome<Plan> {
        if skeleton.moves.0.is_empty() && skeleton.landmarks.is_empty() {
            return self.only_revive(&skeleton.revives);
        }
        let segment = self.segment()?;
        if !skeleton.moves.0.is_sorted_by_key(|entry| entry.tick) {
            return Err(Refusal::Misfit("its moves are out of order".into()));
        }
        let mut skeleton = skeleton.clone();
        self.fix_gauge(&segment, &mut skeleton);
        // The back end may know nothing of gravity, so every reading counts as new again.
        let effects = Effects { closed: None, fresh_from: segment.fresh_from.and(Some(0)) };
        // The back end has judged the moves already, so they are applied even if no warp fits.
        let change = warp::<M>(&segment, &skeleton).unwrap_or(by_frames(skeleton.moves));
        self.plan(self.number, change, skeleton.revives, effects)
    }

    fn only_revive(&self, ticks: &[u64]) -> Outcome<Plan> {
        if ticks.is_empty() {
            return Err(Refusal::TooSmall);
        }
        self.plan(self.number, by_frames(Moves::default()), ticks.to_vec(), Effects::default())
    }

    /// Moves the whole skeleton so that the first camera stays and the world is level. It is left alone where a saved
    /// map sets the world, or where the back end keeps it level.
    fn fix_gauge(&self, segment: &Segment, skeleton: &mut Skeleton) {
        let is_upright = segment.fresh_from.is_some();
        if segment.is_anchored() || (is_upright && !self.params.bend_to_level) {
            return;
        }
        let undo = skeleton.moves.at(segment.path.keyframes[0].tick).inverse();
        shift(skeleton, undo);
        if is_upright
            && let Some(turn) = segment.turn_upright(&skeleton.moves)
            && self.is_worth_levelling(&turn)
        {
            shift(skeleton, turn);
        }
    }
}

/// A warp only approximates the moves, and its errors add up. So one is fitted only where landmarks say more.
fn warp<M: Method>(segment: &Segment, skeleton: &Skeleton) -> Option<Change> {
    if skeleton.landmarks.is_empty() {
        return None;
    }
    M::follow(segment, skeleton).inspect_err(|refusal| debug!("no warp fits a skeleton: {refusal:?}")).ok()
}

fn shift(skeleton: &mut Skeleton, new_from_old: Pose) {
    if skeleton.moves.0.is_empty() {
        skeleton.moves = Moves::rigid(Pose::identity());
    }
    for Move { new_from_old: entry, .. } in &mut skeleton.moves.0 {
        *entry = new_from_old * *entry;
    }
    for (_, place) in &mut skeleton.landmarks {
        *place = new_from_old * *place;
    }
}
