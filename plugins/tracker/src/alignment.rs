//! Aligning one frame to one model: the likeliest guess first, and more only if that fits poorly.

use smalti_dense::registration::{Fit, Registration, Standard, likely_turns};
use smalti_sdk::geometry::Pose;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::View;
use smalti_sdk::prelude::*;

use crate::motion::Expectation;

// In these standards, coverage is a share of the surface that the model shows, not of all its pixels.

/// With a fit this good, no other guess is tried.
const CONVINCING: Standard = Standard { coverage: 0.2, inlier_share: 0.85, correlation: 0.85 };
/// With a fit this good, the search over rotations is skipped.
const BELIEVABLE: Standard = Standard { coverage: 0.12, inlier_share: 0.65, correlation: 0.85 };
/// The search over rotations meets false minima more often, so its result must be this good.
const SEARCHED: Standard = Standard { coverage: 0.12, inlier_share: 0.8, correlation: 0.8 };
/// Any floor and wall fit any other. So without colour to confirm it, a fit must either follow closely on
/// the last frame, or be very good and fix every direction.
const CONTINUOUS: Standard = Standard { coverage: 0.55, inlier_share: 0.6, correlation: -1.0 };
const DISTINCT: Standard = Standard { coverage: 0.4, inlier_share: 0.9, correlation: -1.0 };
/// A shape that fits this well where the camera should be overrules colour, which a lamp or a screen may have changed.
const DESPITE_COLOUR: Standard = Standard { coverage: 0.55, inlier_share: 0.9, correlation: -1.0 };
/// If colour has a fit too, that must leave this much more of the surface unexplained.
const BETTER_SHARE: f64 = 0.1;
/// Masks and holes lower the coverage that is asked for, down to this share.
const LEAST_SEEN: f64 = 0.3;
/// Under this inlier share or correlation, the frame shows another place: blur and bad depth leave more.
const ELSEWHERE: f64 = 0.3;
/// A fit counts as close if its rotation is this near the likeliest guess.
const CLOSE_RAD: f64 = 0.1;
/// Two fits this near have found the same minimum, for all that a coarse level can tell.
const SAME_MINIMUM_RAD: f64 = 0.015;
/// How many of the rotations that the search ranks highest are tried.
const TURNS: usize = 6;
/// Blur and errors of timing grow with speed, and harm colour most: at this rate of turn it counts half.
const BLURRING_RAD_S: f64 = 0.6;

/// What sets one tracker apart from another.
pub struct Method {
    pub gpu: Gpu,
    pub photometric_weight: f64,
    /// A frame that falls short of this is lost.
    pub standard: Standard,
}

/// The outcome of aligning a frame.
pub struct Alignment {
    /// The best fit, unless the frame is lost.
    pub fit: Option<Fit>,
    /// Whether the frame shows another place than the likeliest guess says.
    pub is_elsewhere: bool,
    /// Whether it took a search over rotations.
    pub has_searched: bool,
}

impl Method {
    /// Tries ever dearer ways to align `frame` to `model`, until one gives a good fit.
    pub fn align(&self, model: &View, frame: &View, expected: &Expectation) -> Result<Alignment> {
        let search = Search::new(self, model, frame, expected)?;
        let first = search.refine_likeliest()?;
        let mut best = Some(first).filter(|fit| search.is_tracked(fit));
        if !search.has_reached(best, &CONVINCING) {
            best = search.try_guesses(best, &distinct_guesses(expected, &first), &self.standard)?;
        }
        let has_searched = !search.has_reached(best, &BELIEVABLE);
        for centre in &expected.centres {
            if !search.has_reached(best, &BELIEVABLE) {
                let guesses = likely_turns(&self.gpu, model, frame, centre, TURNS)?;
                best = search.try_guesses(best, &guesses, &SEARCHED)?;
            }
        }
        if first.correlation.is_some() {
            best = search.try_without_colour(best)?;
        }
        Ok(Alignment { fit: best, is_elsewhere: is_elsewhere(&first), has_searched })
    }
}

/// The ways to align one frame to one model, and the tests of their results.
struct Search<'a> {
    method: &'a Method,
    model: &'a View,
    frame: &'a View,
    expected: &'a Expectation,
    registration: Registration<'a>,
    /// The share of the model's pixels that a standard's coverage refers to.
    surface_share: f64,
}

impl<'a> Search<'a> {
    fn new(method: &'a Method, model: &'a View, frame: &'a View, expected: &'a Expectation) -> Result<Self> {
        let photometric_weight =
            method.photometric_weight / (1.0 + (expected.turn_rate / BLURRING_RAD_S).powi(2));
        let registration = Registration::new(&method.gpu, model, frame, photometric_weight)?;
        // Without a forecast, shading is the best that a blank view offers.
        let registration =
            if expected.forecast.is_some() { registration.without_shading() } else { registration };
        // A frame that has next to no depth must not be believed for agreeing with all of it.
        let [of_model, of_frame] = registration.surface_shares()?;
        let surface_share = of_model.min(of_frame.max(LEAST_SEEN * of_model));
        Ok(Self { method, model, frame, expected, registration, surface_share })
    }

    fn refine_likeliest(&self) -> Result<Fit> {
        let start = self.registration.turn(&self.expected.likeliest)?;
        let fit = self.registration.refine(&start, &self.expected.prior)?;
        debug!("tick {}: {fit}", self.frame.stamp.tick);
        Ok(fit)
    }

    /// The fit from the best of `guesses`, if that is better than `best` and meets `standard`. Otherwise `best`.
    fn try_guesses(&self, best: Option<Fit>, guesses: &[Pose], standard: &Standard) -> Result<Option<Fit>> {
        let prior = &self.expected.prior;
        let coarse = self.registration.try_guesses(guesses, prior, &self.scaled(standard))?;
        let is_new = |pose: &Pose| best.is_none_or(|best| best.angle_from(pose) > SAME_MINIMUM_RAD);
        let Some(start) = coarse.map(|fit| fit.frame_from_model).filter(is_new) else { return Ok(best) };
        let fit = self.registration.refine(&start, prior)?;
        debug!("tick {}, from another guess: {fit}", self.frame.stamp.tick);
        let is_better = best.is_none_or(|best| fit.agreement() > best.agreement());
        Ok(if is_better && self.meets(&fit, standard) && self.is_tracked(&fit) { Some(fit) } else { best })
    }

    /// The fit by shape alone, if `best` is poor and that is clearly better. Otherwise `best`.
    fn try_without_colour(&self, best: Option<Fit>) -> Result<Option<Fit>> {
        let Expectation { likeliest, prior, forecast, follows_closely, .. } = self.expected;
        let share = best.map_or(0.0, |fit| fit.quality.inlier_share);
        // Shape alone slides along a plane, unless a forecast holds it.
        if !(share < CONVINCING.inlier_share && forecast.is_some() && *follows_closely) {
            return Ok(best);
        }
        let fit =
            Registration::new(&self.method.gpu, self.model, self.frame, 0.0)?.refine(likeliest, prior)?;
        debug!("tick {}, by shape alone: {fit}", self.frame.stamp.tick);
        let is_better = self.meets(&fit, &DESPITE_COLOUR) && fit.quality.inlier_share > share + BETTER_SHARE;
        Ok(if is_better && self.is_close(&fit) { Some(fit) } else { best })
    }

    /// Whether a fit is good enough to be the frame's pose.
    fn is_tracked(&self, fit: &Fit) -> bool {
        let is_continuous = self.is_close(fit) && self.meets(fit, &CONTINUOUS);
        let is_distinct = fit.held == 0 && self.meets(fit, &DISTINCT);
        self.meets(fit, &self.method.standard) && (fit.correlation.is_some() || is_continuous || is_distinct)
    }

    fn is_close(&self, fit: &Fit) -> bool {
        self.expected.follows_closely && fit.angle_from(&self.expected.likeliest) < CLOSE_RAD
    }

    /// An odometry that agrees with a fit stands in for colour, which a change of light or exposure spoils at any pose.
    fn has_reached(&self, best: Option<Fit>, standard: &Standard) -> bool {
        best.is_some_and(|fit| {
            let correlation = fit.correlation.filter(|_| !self.expected.confirms(&fit.frame_from_model));
            self.meets(&Fit { correlation, ..fit }, standard)
        })
    }

    fn meets(&self, fit: &Fit, standard: &Standard) -> bool {
        fit.meets(&self.scaled(standard))
    }

    fn scaled(&self, standard: &Standard) -> Standard {
        Standard { coverage: standard.coverage * self.surface_share, ..*standard }
    }
}

/// The guesses, less those that would find the same minimum as an earlier one. `fit` tells the depth of the scene.
fn distinct_guesses(expected: &Expectation, fit: &Fit) -> Vec<Pose> {
    let mut guesses = vec![expected.likeliest];
    for &frame_from_model in &expected.others {
        if guesses.iter().all(|it| Fit { frame_from_model, ..*fit }.angle_from(it) > SAME_MINIMUM_RAD) {
            guesses.push(frame_from_model);
        }
    }
    guesses
}

/// A frame without depth contradicts nothing, and colour alone may differ by the light.
fn is_elsewhere(fit: &Fit) -> bool {
    let (share, is_unlike) = (fit.quality.inlier_share, fit.correlation.is_some_and(|it| it < ELSEWHERE));
    fit.quality.inliers > 0 && (share < ELSEWHERE || (is_unlike && share < CONTINUOUS.inlier_share))
}
