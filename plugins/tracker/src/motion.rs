//! Guessing the motion since the model was drawn, from seeds and from the last velocity.

use std::collections::VecDeque;

use smalti_dense::registration::Prior;
use smalti_sdk::geometry::nalgebra::Matrix3;
use smalti_sdk::geometry::{Pose, Twist, se3};
use smalti_sdk::messages::{Seed, Stamp};

/// The seeds of this many tracked frames are kept, for a model that arrives with a longer delay.
const REMEMBERED: usize = 16;
/// A velocity is likely to last this many times the interval that it was measured over, and may last as
/// long as a hand covers the lens.
const LIKELY_INTERVALS: f64 = 3.0;
const POSSIBLE_INTERVALS: f64 = 45.0;
/// Neighbouring pixels share their errors, so the images claim far more information than they have. A
/// seed's information is raised by this much to compare with theirs.
const OVERCONFIDENCE: f64 = 100.0;
/// No turn is taken to be known better than this, in rad².
const LEAST_VARIANCE: f64 = 1e-8;

/// Guesses of `frame_from_model`.
pub struct Expectation {
    pub likeliest: Pose,
    pub others: Vec<Pose>,
    /// Where a search of turns should be centred.
    pub centres: Vec<Pose>,
    pub prior: Prior,
    /// How fast the camera was last turning, in radians a second.
    pub turn_rate: f64,
    /// Whether the frame comes so soon after the model that it must show much the same.
    pub follows_closely: bool,
}

impl Expectation {
    pub fn still() -> Self {
        Self {
            likeliest: Pose::identity(),
            others: Vec::new(),
            centres: vec![Pose::identity()],
            prior: Prior::holding(Pose::identity()),
            turn_rate: 0.0,
            follows_closely: true,
        }
    }

    /// Guesses of the motion from an earlier frame, as guesses of the motion from that frame's model.
    pub fn after(mut self, earlier_from_model: &Pose) -> Self {
        let guesses = self.others.iter_mut().chain(&mut self.centres);
        for guess in guesses.chain([&mut self.likeliest, &mut self.prior.frame_from_model]) {
            *guess *= earlier_from_model;
        }
        self
    }
}

#[derive(Default)]
pub struct Motion {
    /// The last `frame_from_model` as a twist, and the seconds that it took.
    last: Option<(Twist, f64)>,
    seeds: VecDeque<(u64, Vec<Seed>)>,
}

impl Motion {
    /// Notes a frame that has a pose, and how it moved from the frame of time `since`, if that is known.
    pub fn follow(&mut self, stamp: Stamp, seeds: Vec<Seed>, moved: Option<(Pose, Stamp)>) {
        self.last = moved
            .map(|(pose, since)| (se3::log(&pose), stamp.seconds_since(since.time)))
            .filter(|last| last.1 > 0.0);
        self.seeds.push_front((stamp.tick, seeds));
        self.seeds.truncate(REMEMBERED);
    }

    pub fn expect(&self, model: Stamp, frame: Stamp, seeds: &[Seed]) -> Expectation {
        let intervals = self.last.map_or(0.0, |(_, seconds)| frame.seconds_since(model.time) / seconds);
        let coast = |most: f64| self.last.map(|(twist, _)| se3::exp(&(twist * intervals.clamp(0.0, most))));
        let (coasting, far) =
            (coast(LIKELY_INTERVALS), coast(POSSIBLE_INTERVALS).filter(|_| intervals > LIKELY_INTERVALS));
        let earlier = self.seeds.iter().filter(|(tick, _)| *tick == model.tick).flat_map(|(_, seeds)| seeds);
        let mut pairs: Vec<(&Seed, &Seed)> = earlier
            .filter_map(|then| Some((then, seeds.iter().find(|now| now.origin == then.origin)?)))
            .collect();
        pairs.sort_by_key(|(_, now)| now.position.is_none());

        let mut guesses: Vec<Pose> = pairs.iter().map(|(then, now)| between(then, now, coasting)).collect();
        guesses.extend(coasting.into_iter().chain(far));
        guesses.push(Pose::identity());
        let prior = pairs.iter().find_map(|(then, now)| weighted(then, now));
        let seeded = pairs.first().map_or(Pose::identity(), |(then, now)| between(then, now, None));
        Expectation {
            likeliest: guesses.remove(0),
            others: guesses,
            centres: [seeded].into_iter().chain(far).collect(),
            prior: prior.unwrap_or(Prior::holding(seeded)),
            follows_closely: far.is_none(),
            turn_rate: self.last.map_or(0.0, |(twist, seconds)| twist.fixed_rows::<3>(3).norm() / seconds),
        }
    }
}

/// The `frame_from_model` of two seeds. If they know no position, the camera moves as in `otherwise`.
fn between(then: &Seed, now: &Seed, otherwise: Option<Pose>) -> Pose {
    let shift = match (then.position, now.position) {
        (Some(from), Some(to)) => then.rotation.inverse() * (to - from),
        _ => otherwise.unwrap_or_default().inverse().translation.vector,
    };
    Pose::from_parts(shift.into(), then.rotation.inverse() * now.rotation).inverse()
}

fn weighted(then: &Seed, now: &Seed) -> Option<Prior> {
    let variance = (now.turn_variance? - then.turn_variance?).max(LEAST_VARIANCE);
    let mut prior = Prior::holding(between(then, now, None));
    prior
        .information
        .fixed_view_mut::<3, 3>(3, 3)
        .copy_from(&(Matrix3::identity() * (OVERCONFIDENCE / variance)));
    Some(prior)
}
