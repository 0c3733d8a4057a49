//! Works out the correction that answers a loop, a pose graph's solution or a call to level.

mod levelling;
mod loops;
mod skeleton;

use smalti_sdk::Message;
use smalti_sdk::messages::{Change, Correction, Loop};

use crate::closed_loops::pairs_of;
use crate::method::{Method, by_frames};
use crate::params::Params;
use crate::past::{Effects, Past};
use crate::refusal::{Outcome, Refusal};
use crate::segment::Segment;

/// A correction that is safe to apply.
pub struct Plan {
    pub correction: Correction,
    pub effects: Effects,
}

/// Plans for one segment at one tick.
pub struct Planner<'a> {
    pub past: &'a Past,
    pub params: &'a Params,
    /// The number of the segment.
    pub number: u32,
    pub tick: u64,
}

impl Planner<'_> {
    fn segment(&self) -> Outcome<Segment<'_>> {
        Segment::new(self.number, self.past, self.params).ok_or(Refusal::TooSmall)
    }

    fn plan(&self, segment: u32, change: Change, revives: Vec<u64>, effects: Effects) -> Outcome<Plan> {
        let correction = Correction { revives, ..Correction::new(self.past.basis(segment), change) };
        correction.check().map_err(|error| Refusal::Misfit(error.to_string()))?;
        Ok(Plan { correction, effects })
    }
}

/// Solves the segment's pose graph for gravity and any loop, and has `M` move the surface to match.
fn deform<M: Method>(segment: &Segment, found: Option<&Loop>) -> Outcome<Change> {
    let bent = segment.bend(found)?;
    if segment.is_anchored() {
        // A warp would also move what the fixed frames added, which must stay registered to the fixed part.
        return Ok(by_frames(segment.path.moves_to(&bent.poses)));
    }
    M::bend(segment, bent, &found.map(|it| pairs_of(it, segment.path.scale)).unwrap_or_default())
}
