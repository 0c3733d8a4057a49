//! Corrections for loops, within a segment and between two.

use smalti_sdk::geometry::Vector;
use smalti_sdk::messages::{Anchor, Change, Loop, Moves, saved};
use smalti_stores::join;

use super::{Plan, Planner, deform};
use crate::closed_loops::{ClosedLoop, pairs_of, spread};
use crate::method::{Method, by_frames};
use crate::past::Effects;
use crate::refusal::{Outcome, Refusal};

/// The most ticks whose surfels one loop makes active again.
const MAX_REVIVES: usize = 8;
/// Two upright segments never need more tilt than this to join, even one levelled from its first reading.
const MAX_JOIN_TILT_DEG: f64 = 20.0;

impl Planner<'_> {
    /// Closes a loop within the segment, and levels the segment in the same solve.
    pub fn close<M: Method>(&self, found: &Loop, is_levelling_due: bool) -> Outcome<Plan> {
        let scale = self.past.store.scale();
        let pairs = pairs_of(found, scale);
        let is_to_saved = saved::is_saved(found.known_tick);
        // Two parts of a saved map may disagree, but neither can move.
        let is_fixed = is_to_saved && self.past.store.is_fixed(found.stamp.tick);
        let is_closed = rms_gap_m(&pairs) <= self.params.satisfied_m(scale);
        let (change, fresh_from) = match is_fixed || (is_closed && !is_levelling_due) {
            true => (by_frames(Moves::default()), None),
            false => self.deform_for::<M>(found)?,
        };
        // A loop to a saved map cannot open again: the next frames are matched to that map, and so are fixed.
        let closed = (!is_to_saved).then(|| ClosedLoop::new(found, scale));
        self.plan(self.number, change, revives(&pairs), Effects { closed, fresh_from })
    }

    /// The change that closes a loop, and the segment's new [`Effects::fresh_from`].
    fn deform_for<M: Method>(&self, found: &Loop) -> Outcome<(Change, Option<u64>)> {
        let mut segment = self.segment()?;
        match deform::<M>(&segment, Some(found)) {
            // A faulty IMU must not keep loops open, so try again without the new readings of gravity.
            Err(Refusal::Misfit(_)) if segment.fresh_from.is_some() => {
                segment.fresh_from = Some(u64::MAX);
                Ok((deform::<M>(&segment, Some(found))?, None))
            }
            change => Ok((change?, segment.fresh_from.and(Some(self.tick + 1)))),
        }
    }

    /// Joins the younger of a loop's two segments to the older.
    pub fn join(&self, found: &Loop) -> Outcome<Plan> {
        let (live, known) = (self.number, found.known_segment);
        let known_from_live = found.recognised * found.tracked.inverse();
        let tilt_deg = (known_from_live * Vector::z()).angle(&Vector::z()).to_degrees();
        if tilt_deg > MAX_JOIN_TILT_DEG && [live, known].iter().all(|it| self.past.upright.contains_key(it)) {
            return Err(Refusal::Misfit(format!("it tilts a level segment by {tilt_deg:.0} degrees")));
        }
        let (join, scale) = (join(self.past.basis(live), known, known_from_live), self.past.store.scale());
        let effects = Effects { closed: Some(ClosedLoop::new(found, scale)), fresh_from: None };
        self.plan(join.basis.segment, join.change, revives(&pairs_of(found, scale)), effects)
    }
}

fn rms_gap_m(pairs: &[[Anchor; 2]]) -> f64 {
    let squares = pairs.iter().map(|[live, known]| (live.position - known.position).norm_squared());
    (squares.sum::<f64>() / pairs.len() as f64).sqrt()
}

/// Some of the ticks that created the known side of a loop.
fn revives(pairs: &[[Anchor; 2]]) -> Vec<u64> {
    let mut ticks = Vec::from_iter(pairs.iter().map(|[_, known]| known.tick));
    ticks.sort_unstable();
    ticks.dedup();
    spread(&ticks, MAX_REVIVES).copied().collect()
}
