//! Works out the correction that answers a loop, a skeleton or a call to level.

use smalti_sdk::Message;
use smalti_sdk::geometry::{Point, Pose, Vector, least_squares};
use smalti_sdk::messages::{Anchor, Change, Correction, Loop, Move, Moves, Skeleton, saved};
use smalti_sdk::tracing::debug;

use crate::bend::bend;
use crate::gravity::turn_upright;
use crate::method::Method;
use crate::params::Params;
use crate::past::{Lesson, Past, Survey};
use crate::seams::{Seam, pairs_of, spread};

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

/// A correction that is safe to apply.
pub struct Plan {
    pub correction: Correction,
    pub lesson: Lesson,
}

/// Plans for one segment at one tick.
pub struct Planner<'a> {
    pub past: &'a Past,
    pub params: &'a Params,
    pub segment: u32,
    pub tick: u64,
}

impl Planner<'_> {
    /// Closes a loop within the segment, and levels it. Only a loop that is already closed, while no
    /// levelling is due, moves nothing.
    pub fn close<M: Method>(&self, found: &Loop, is_levelling_due: bool) -> Verdict<Plan> {
        let pairs = pairs_of(found);
        let squares = pairs.iter().map(|[live, known]| (live.position - known.position).norm_squared());
        let is_closed = (squares.sum::<f64>() / pairs.len() as f64).sqrt() <= self.params.satisfied_m;
        let is_to_saved = saved::is_saved(found.known_tick);
        // Two parts of a saved map may disagree, but neither can move.
        let is_stuck = is_to_saved && self.past.anchored.contains(&found.stamp.tick);
        let (change, fresh_from) = if is_stuck || (is_closed && !is_levelling_due) {
            (by_frames(Moves::default()), None)
        } else {
            let mut survey = self.survey()?;
            match deform::<M>(&survey, Some(found)) {
                // A faulty IMU must not keep loops open.
                Err(Refusal::Misfit(_)) if survey.fresh_from.is_some() => {
                    survey.fresh_from = Some(u64::MAX);
                    (deform::<M>(&survey, Some(found))?, None)
                }
                change => (change?, survey.fresh_from.and(Some(self.tick + 1))),
            }
        };
        // A loop to a saved map needs no seam: the next frames rest on that map, and stay.
        let seam = (!is_to_saved).then(|| Seam::new(found));
        self.plan(self.segment, change, revives(&pairs), Lesson { seam, fresh_from })
    }

    /// Joins the younger of a loop's two segments to the older.
    pub fn join(&self, found: &Loop) -> Verdict<Plan> {
        let (live, known) = (self.segment, found.known_segment);
        let known_from_live = found.recognised * found.tracked.inverse();
        let tilt_deg = (known_from_live * Vector::z()).angle(&Vector::z()).to_degrees();
        if tilt_deg > MAX_JOIN_TILT_DEG && [live, known].iter().all(|it| self.past.upright.contains_key(it)) {
            return Err(Refusal::Misfit(format!("it tilts a level segment by {tilt_deg:.0} degrees")));
        }
        let (younger, into, new_from_old) = match saved::seniority(known) < saved::seniority(live) {
            true => (live, known, known_from_live),
            false => (known, live, known_from_live.inverse()),
        };
        let lesson = Lesson { seam: Some(Seam::new(found)), fresh_from: None };
        self.plan(younger, Change::Join { into, new_from_old }, revives(&pairs_of(found)), lesson)
    }

    /// Follows a skeleton, moved as a whole so that the first camera stays and the world is level. In a saved map,
    /// which sets the world, it is taken as it is. Its pose graph has judged it already, so where no warp fits it,
    /// each surfel follows the frames that saw it.
    pub fn follow<M: Method>(&self, skeleton: &Skeleton) -> Verdict<Plan> {
        if skeleton.moves.0.is_empty() && skeleton.landmarks.is_empty() {
            let revives =
                Some(skeleton.revives.clone()).filter(|it| !it.is_empty()).ok_or(Refusal::TooSmall)?;
            return self.plan(self.segment, by_frames(Moves::default()), revives, Lesson::default());
        }
        let survey = self.survey()?;
        let mut skeleton = skeleton.clone();
        if !skeleton.moves.0.is_sorted_by_key(|entry| entry.tick) {
            return Err(Refusal::Misfit("its moves are out of order".into()));
        }
        if survey.anchored.is_none() {
            let undo = skeleton.moves.at(survey.path.keyframes[0].tick).inverse();
            shift(&mut skeleton, undo);
            if let Some(turn) = survey.fresh_from.and_then(|_| turn(&survey, &skeleton.moves))
                && self.is_worth_levelling(&turn)
            {
                shift(&mut skeleton, turn);
            }
        }
        // The skeleton knows nothing of gravity, so every reading is news again.
        let lesson = Lesson { seam: None, fresh_from: survey.fresh_from.and(Some(0)) };
        // A warp only approximates the moves, and its errors add up. It is worth that only for what landmarks know.
        let warped = (!skeleton.landmarks.is_empty()).then(|| M::follow(&survey, &skeleton));
        let warped = warped
            .and_then(|it| it.inspect_err(|refusal| debug!("no warp fits a skeleton: {refusal:?}")).ok());
        self.plan(self.segment, warped.unwrap_or(by_frames(skeleton.moves)), skeleton.revives, lesson)
    }

    /// Turns the segment as a whole so that its z is up. A saved map cannot be turned.
    pub fn stand_up(&self) -> Verdict<Plan> {
        let survey = self.survey()?;
        let turn = turn(&survey, &Moves::default())
            .filter(|_| survey.anchored.is_none())
            .ok_or(Refusal::TooSmall)?;
        if survey.fresh_from.is_some() && !self.is_worth_levelling(&turn) {
            return Err(Refusal::TooSmall);
        }
        let lesson = Lesson { seam: None, fresh_from: Some(0) };
        self.plan(self.segment, by_frames(Moves::rigid(turn)), Vec::new(), lesson)
    }

    /// Whether the frames that rest on a saved map find its z to be up.
    pub fn is_saved_upright(&self) -> bool {
        let readings = self.survey().map(|survey| survey.readings).unwrap_or_default();
        let anchored = readings.iter().filter(|reading| self.past.anchored.contains(&reading.tick));
        saved::is_upright(&anchored.map(|reading| reading.up * reading.weight).sum())
    }

    /// Bends an upright segment to fit gravity, or turns one that is too small to bend.
    pub fn level<M: Method>(&self) -> Verdict<Plan> {
        if !self.params.bend_to_level {
            return self.stand_up();
        }
        let mut survey = self.survey()?;
        survey.settle();
        let change = match deform::<M>(&survey, None) {
            Err(Refusal::TooSmall) => return self.stand_up(),
            change => change?,
        };
        let Change::Deform { moves, .. } = &change else { return Err(Refusal::TooSmall) };
        if !moves.0.iter().any(|entry| self.is_worth_levelling(&entry.new_from_old)) {
            return Err(Refusal::TooSmall);
        }
        self.plan(self.segment, change, Vec::new(), Lesson { seam: None, fresh_from: Some(self.tick + 1) })
    }

    fn is_worth_levelling(&self, new_from_old: &Pose) -> bool {
        new_from_old.rotation.angle().to_degrees() >= self.params.min_tilt_deg
    }

    fn survey(&self) -> Verdict<Survey<'_>> {
        self.past.survey(self.segment, self.params).ok_or(Refusal::TooSmall)
    }

    fn plan(&self, segment: u32, change: Change, revives: Vec<u64>, lesson: Lesson) -> Verdict<Plan> {
        let correction = Correction { revives, ..Correction::new(self.past.basis(segment), change) };
        correction.check().map_err(|error| Refusal::Misfit(error.to_string()))?;
        Ok(Plan { correction, lesson })
    }
}

fn deform<M: Method>(survey: &Survey, found: Option<&Loop>) -> Verdict<Change> {
    let bent = bend(survey, found)?;
    match survey.anchored {
        // Following the frames keeps what the anchored ones added registered to the saved part; a warp would not.
        Some(_) => Ok(by_frames(survey.path.moves_to(&bent.poses))),
        None => M::bend(survey, bent, &found.map(pairs_of).unwrap_or_default()),
    }
}

/// The change in which each surfel follows the frames that saw it.
pub fn by_frames(moves: Moves) -> Change {
    Change::Deform { moves, warp: None }
}

/// The turn about the first camera that, after `moves`, makes the segment level on average.
fn turn(survey: &Survey, moves: &Moves) -> Option<Pose> {
    let up: Vector = survey.readings.iter().map(|it| moves.at(it.tick) * it.up * it.weight).sum();
    let pivot = Point::from(survey.path.keyframes[0].world_from_camera.translation.vector);
    up.try_normalize(0.0).map(|up| turn_upright(&up, pivot))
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
