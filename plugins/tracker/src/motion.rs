//! Guessing the motion since the model was drawn, from seeds and from the last velocity.

use std::collections::VecDeque;

use smalti_dense::registration::Prior;
use smalti_sdk::geometry::nalgebra::{Matrix3, Matrix6};
use smalti_sdk::geometry::{Pose, Twist, se3};
use smalti_sdk::messages::{Edge, EdgeKind, Seed, Stamp};

use crate::forecast::Forecast;

/// The seeds of this many tracked frames are kept, for a model that arrives with a longer delay, and for an odometry
/// that has missed some frames.
const REMEMBERED: usize = 64;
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
    /// With one, `prior` says something of every direction.
    pub forecast: Option<Forecast>,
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
            forecast: None,
        }
    }

    /// Puts a forecast first, and weighs the images against it.
    pub fn led_by(mut self, forecast: Option<&Forecast>) -> Self {
        if let Some(forecast) = forecast {
            self.others.insert(0, std::mem::replace(&mut self.likeliest, forecast.last_from_frame.inverse()));
            self.prior = Prior { honest_information: forecast.information, ..Prior::holding(self.likeliest) };
            self.forecast = Some(*forecast);
        }
        self
    }

    /// Guesses of the motion from an earlier frame, as guesses of the motion from that frame's model.
    pub fn after(mut self, earlier_from_model: &Pose) -> Self {
        let guesses = self.others.iter_mut().chain(&mut self.centres);
        for guess in guesses.chain([&mut self.likeliest, &mut self.prior.frame_from_model]) {
            *guess *= earlier_from_model;
        }
        self
    }

    /// Whether an odometry has measured much the same motion.
    pub fn confirms(&self, frame_from_model: &Pose) -> bool {
        self.forecast.is_some_and(|it| {
            let last_from_frame = it.last_from_frame * self.likeliest * frame_from_model.inverse();
            it.is_measured && !it.contradicts(&last_from_frame)
        })
    }
}

#[derive(Default)]
pub struct Motion {
    /// The last `frame_from_model` as a twist, and the seconds that it took.
    last: Option<(Twist, f64)>,
    /// The covariance of the last step that the images gave.
    pub fitted: Matrix6<f64>,
    /// How many times as large as a room the scene was then.
    pub size: f64,
    /// The latest first: each frame's tick, its seeds, and its pose since tracking last started.
    frames: VecDeque<(u64, Vec<Seed>, Pose)>,
}

impl Motion {
    /// Notes a frame that has a pose, and how it moved from the frame of time `since`, if that is known.
    pub fn follow(&mut self, stamp: Stamp, seeds: Vec<Seed>, moved: Option<(Pose, Stamp)>) {
        self.last = moved
            .map(|(pose, since)| (se3::log(&pose), stamp.seconds_since(since.time)))
            .filter(|last| last.1 > 0.0);
        let pose = moved
            .and_then(|(frame_from_since, since)| Some(self.pose(since.tick)? * frame_from_since.inverse()));
        self.frames.truncate(if pose.is_some() { REMEMBERED } else { 0 });
        self.frames.push_front((stamp.tick, seeds, pose.map(se3::renormalised).unwrap_or_default()));
    }

    /// Notes a frame whose pose was only extrapolated from the `latest`, so that an odometry which starts there can
    /// be followed.
    pub fn note_extrapolated(&mut self, tick: u64, latest: Stamp, latest_from_frame: &Pose) {
        if let Some(pose) = self.pose(latest.tick) {
            self.frames.push_front((tick, Vec::new(), pose * latest_from_frame));
        }
    }

    /// The motion from the `latest` frame that has a pose, by all that is known without the images.
    pub fn forecast(
        &self,
        latest: Stamp,
        frame: Stamp,
        seeds: &[Seed],
        odometry: &[Edge],
        inertial: &[Edge],
    ) -> Forecast {
        let velocity = self.last.map(|(twist, seconds)| -twist / seconds);
        let extrapolated =
            Forecast::constant_velocity(velocity, frame.seconds_since(latest.time), &self.fitted, self.size);
        let inertial =
            inertial.iter().find(|edge| [edge.reference, edge.camera] == [latest.tick, frame.tick]);
        let inertial = inertial.map(|edge| Forecast::new(edge.reference_from_camera, edge.information));
        let inertial = inertial.filter(|it| it.covariance().trace() < extrapolated.covariance().trace());
        let mut forecast = inertial.unwrap_or(extrapolated);
        forecast.is_inertial = inertial.is_some();
        for (then, now) in self.pairs(latest, seeds) {
            if let Some(Prior { frame_from_model, information, .. }) = weighted(then, now) {
                let turned = Pose::from_parts(
                    forecast.last_from_frame.translation,
                    frame_from_model.rotation.inverse(),
                );
                forecast.fuse(&turned, &(information / OVERCONFIDENCE));
            }
        }
        forecast.prior_information = forecast.information;
        for step in self.steps(latest, frame, odometry) {
            forecast.fuse(&step.last_from_frame, &step.information);
            (forecast.is_measured, forecast.prior_information) =
                (true, forecast.prior_information + step.prior_information);
        }
        forecast
    }

    /// What each odometry says of the motion from the `latest` frame. One that has missed some frames puts right what
    /// was guessed meanwhile, and so says nothing of the last step itself.
    pub fn steps(&self, latest: Stamp, frame: Stamp, odometry: &[Edge]) -> Vec<Forecast> {
        let step = |edge: &Edge| {
            let latest_from_reference = self.pose(latest.tick)?.inv_mul(&self.pose(edge.reference)?);
            let mut step =
                Forecast::new(latest_from_reference * edge.reference_from_camera, edge.information);
            step.prior_information *= f64::from(edge.reference != latest.tick);
            step.is_measured = true;
            Some(step)
        };
        odometry
            .iter()
            .filter(|edge| edge.kind == EdgeKind::Odometry && edge.camera == frame.tick)
            .filter_map(step)
            .collect()
    }

    fn pose(&self, tick: u64) -> Option<Pose> {
        self.frames.iter().find(|frame| frame.0 == tick).map(|frame| frame.2)
    }

    /// The seeds of an earlier frame, each with the present one of its origin.
    fn pairs<'a>(&'a self, earlier: Stamp, seeds: &'a [Seed]) -> Vec<(&'a Seed, &'a Seed)> {
        let earlier = self.frames.iter().filter(|frame| frame.0 == earlier.tick).flat_map(|frame| &frame.1);
        earlier.filter_map(|then| Some((then, seeds.iter().find(|now| now.origin == then.origin)?))).collect()
    }

    pub fn expect(&self, model: Stamp, frame: Stamp, seeds: &[Seed]) -> Expectation {
        let intervals = self.last.map_or(0.0, |(_, seconds)| frame.seconds_since(model.time) / seconds);
        let extrapolate =
            |most: f64| self.last.map(|(twist, _)| se3::exp(&(twist * intervals.clamp(0.0, most))));
        let (extrapolated, far) = (
            extrapolate(LIKELY_INTERVALS),
            extrapolate(POSSIBLE_INTERVALS).filter(|_| intervals > LIKELY_INTERVALS),
        );
        let mut pairs = self.pairs(model, seeds);
        pairs.sort_by_key(|(_, now)| now.position.is_none());

        let mut guesses: Vec<Pose> =
            pairs.iter().map(|(then, now)| between(then, now, extrapolated)).collect();
        guesses.extend(extrapolated.into_iter().chain(far));
        guesses.push(Pose::identity());
        let prior = pairs.iter().find_map(|(then, now)| weighted(then, now));
        let seeded = pairs.first().map_or(Pose::identity(), |(then, now)| between(then, now, None));
        Expectation {
            likeliest: guesses.remove(0),
            others: guesses,
            centres: [seeded].into_iter().chain(far).collect(),
            prior: prior.unwrap_or(Prior::holding(seeded)),
            follows_closely: far.is_none(),
            forecast: None,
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
