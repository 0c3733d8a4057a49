//! Works out the correction that answers a loop, a skeleton or a call to level.

use smalti_sdk::Message;
use smalti_sdk::geometry::{Pose, Vector, least_squares};
use smalti_sdk::messages::{Anchor, Change, Correction, Loop, Move, Moves, Skeleton, saved};
use smalti_sdk::tracing::debug;
use smalti_stores::join;

use crate::method::Method;
use crate::params::Params;
use crate::past::{Effects, Past};
use crate::seams::{Seam, pairs_of, spread};
use crate::segment::Segment;

/// The most ticks that one loop revives.
const MAX_REVIVES: usize = 8;
/// Two upright segments never need more tilt than this to join, even one levelled from its first reading.
const MAX_JOIN_TILT_DEG: f64 = 20.0;

/// Why there is no correction.
#[derive(Debug)]
pub enum Refusal {
    /// There is too little to move, or too little to move it by.
    TooSmall,
    /// It would fit badly, for this reason.
    Misfit(String),
}

pub type Verdict<T> = Result<T, Refusal>;

impl From<least_squares::Error> for Refusal {
    fn from(error: least_squares::Error) -> Self {
        Self::Misfit(error.to_string())
    }
}

impl From<smalti_sdk::Error> for Refusal {
    fn from(error: smalti_sdk::Error) -> Self {
        Self::Misfit(error.to_string())
    }
}

/// A correction that is safe to apply.
pub struct Plan {
    pub correction: Correction,
    pub effects: Effects,
}

/// Plans for one segment at one tick.
pub struct Planner<'a> {
    pub past: &'a Past,
    pub params: &'a Params,
    /// The segment's.
    pub number: u32,
    pub tick: u64,
}

impl Planner<'_> {
    /// Closes a loop within the segment, and levels it. Only a loop that is already closed, while no
    /// levelling is due, moves nothing.
    pub fn close<M: Method>(&self, found: &Loop, is_levelling_due: bool) -> Verdict<Plan> {
        let scale = self.past.store.scale();
        let pairs = pairs_of(found, scale);
        let squares = pairs.iter().map(|[live, known]| (live.position - known.position).norm_squared());
        let is_closed = (squares.sum::<f64>() / pairs.len() as f64).sqrt() <= self.params.satisfied_m(scale);
        let is_to_saved = saved::is_saved(found.known_tick);
        // Two parts of a saved map may disagree, but neither can move.
        let is_stuck = is_to_saved && self.past.store.is_fixed(found.stamp.tick);
        let (change, fresh_from) = if is_stuck || (is_closed && !is_levelling_due) {
            (by_frames(Moves::default()), None)
        } else {
            let mut segment = self.segment()?;
            match deform::<M>(&segment, Some(found)) {
                // A faulty IMU must not keep loops open.
                Err(Refusal::Misfit(_)) if segment.fresh_from.is_some() => {
                    segment.fresh_from = Some(u64::MAX);
                    (deform::<M>(&segment, Some(found))?, None)
                }
                change => (change?, segment.fresh_from.and(Some(self.tick + 1))),
            }
        };
        // A loop to a saved map needs no seam: the next frames rest on that map, and stay.
        let seam = (!is_to_saved).then(|| Seam::new(found, scale));
        self.plan(self.number, change, revives(&pairs), Effects { seam, fresh_from })
    }

    /// Joins the younger of a loop's two segments to the older.
    pub fn join(&self, found: &Loop) -> Verdict<Plan> {
        let (live, known) = (self.number, found.known_segment);
        let known_from_live = found.recognised * found.tracked.inverse();
        let tilt_deg = (known_from_live * Vector::z()).angle(&Vector::z()).to_degrees();
        if tilt_deg > MAX_JOIN_TILT_DEG && [live, known].iter().all(|it| self.past.upright.contains_key(it)) {
            return Err(Refusal::Misfit(format!("it tilts a level segment by {tilt_deg:.0} degrees")));
        }
        let (join, scale) = (join(self.past.basis(live), known, known_from_live), self.past.store.scale());
        let effects = Effects { seam: Some(Seam::new(found, scale)), fresh_from: None };
        self.plan(join.basis.segment, join.change, revives(&pairs_of(found, scale)), effects)
    }

    /// Follows a skeleton, moved as a whole so that the first camera stays and the world is level. In a saved map,
    /// which sets the world, it is taken as it is. Its pose graph has judged it already, so where no warp fits it,
    /// each surfel follows the frames that saw it.
    pub fn follow<M: Method>(&self, skeleton: &Skeleton) -> Verdict<Plan> {
        if skeleton.moves.0.is_empty() && skeleton.landmarks.is_empty() {
            let revives =
                Some(skeleton.revives.clone()).filter(|it| !it.is_empty()).ok_or(Refusal::TooSmall)?;
            return self.plan(self.number, by_frames(Moves::default()), revives, Effects::default());
        }
        let segment = self.segment()?;
        let mut skeleton = skeleton.clone();
        if !skeleton.moves.0.is_sorted_by_key(|entry| entry.tick) {
            return Err(Refusal::Misfit("its moves are out of order".into()));
        }
        let is_level = !self.params.bend_to_level && segment.fresh_from.is_some();
        if !segment.is_anchored() && !is_level {
            let undo = skeleton.moves.at(segment.path.keyframes[0].tick).inverse();
            shift(&mut skeleton, undo);
            if let Some(turn) = segment.fresh_from.and_then(|_| segment.turn_upright(&skeleton.moves))
                && self.is_worth_levelling(&turn)
            {
                shift(&mut skeleton, turn);
            }
        }
        // A skeleton may know nothing of gravity, so every reading is news again.
        let effects = Effects { seam: None, fresh_from: segment.fresh_from.and(Some(0)) };
        // A warp only approximates the moves, and its errors add up. It is worth that only for what landmarks know.
        let warped = (!skeleton.landmarks.is_empty()).then(|| M::follow(&segment, &skeleton));
        let warped = warped
            .and_then(|it| it.inspect_err(|refusal| debug!("no warp fits a skeleton: {refusal:?}")).ok());
        self.plan(self.number, warped.unwrap_or(by_frames(skeleton.moves)), skeleton.revives, effects)
    }

    /// Turns the segment as a whole so that its z is up. A saved map cannot be turned.
    pub fn stand_up(&self) -> Verdict<Plan> {
        let segment = self.segment()?;
        let turn = segment
            .turn_upright(&Moves::default())
            .filter(|_| !segment.is_anchored())
            .ok_or(Refusal::TooSmall)?;
        if segment.fresh_from.is_some() && !self.is_worth_levelling(&turn) {
            return Err(Refusal::TooSmall);
        }
        let effects = Effects { seam: None, fresh_from: Some(0) };
        self.plan(self.number, by_frames(Moves::rigid(turn)), Vec::new(), effects)
    }

    /// Whether the frames that rest on a saved map find its z to be up.
    pub fn is_saved_upright(&self) -> bool {
        let ups = self.segment().map(|segment| segment.ups).unwrap_or_default();
        saved::is_upright(
            &ups.iter().filter(|(tick, _)| self.past.store.is_fixed(*tick)).map(|(_, up)| up).sum(),
        )
    }

    /// Bends an upright segment to fit gravity, or turns one that is too small to bend.
    pub fn level<M: Method>(&self) -> Verdict<Plan> {
        if !self.params.bend_to_level {
            return self.stand_up();
        }
        let mut segment = self.segment()?;
        segment.settle();
        let change = match deform::<M>(&segment, None) {
            Err(Refusal::TooSmall) => return self.stand_up(),
            change => change?,
        };
        let Change::Deform { moves, .. } = &change else { return Err(Refusal::TooSmall) };
        if !moves.0.iter().any(|entry| self.is_worth_levelling(&entry.new_from_old)) {
            return Err(Refusal::TooSmall);
        }
        self.plan(self.number, change, Vec::new(), Effects { seam: None, fresh_from: Some(self.tick + 1) })
    }

    fn is_worth_levelling(&self, new_from_old: &Pose) -> bool {
        new_from_old.rotation.angle().to_degrees() >= self.params.min_tilt_deg
    }

    fn segment(&self) -> Verdict<Segment<'_>> {
        Segment::new(self.number, self.past, self.params).ok_or(Refusal::TooSmall)
    }

    fn plan(&self, segment: u32, change: Change, revives: Vec<u64>, effects: Effects) -> Verdict<Plan> {
        let correction = Correction { revives, ..Correction::new(self.past.basis(segment), change) };
        correction.check().map_err(|error| Refusal::Misfit(error.to_string()))?;
        Ok(Plan { correction, effects })
    }
}

fn deform<M: Method>(segment: &Segment, found: Option<&Loop>) -> Verdict<Change> {
    let bent = segment.bend(found)?;
    match segment.is_anchored() {
        // Following the frames keeps what the anchored ones added registered to the saved part; a warp would not.
        true => Ok(by_frames(segment.path.moves_to(&bent.poses))),
        false => {
            M::bend(segment, bent, &found.map(|it| pairs_of(it, segment.path.scale)).unwrap_or_default())
        }
    }
}

/// The change in which each surfel follows the frames that saw it.
pub fn by_frames(moves: Moves) -> Change {
    Change::Deform { moves, warp: None }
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

fn revives(pairs: &[[Anchor; 2]]) -> Vec<u64> {
    let mut ticks = Vec::from_iter(pairs.iter().map(|[_, known]| known.tick));
    ticks.sort_unstable();
    ticks.dedup();
    spread(&ticks, MAX_REVIVES).copied().collect()
}
