//! Aligning one frame to one model: the likeliest guess first, and more only if that fits poorly.

use smalti_dense::registration::{Fit, Registration, Standard, likely_turns};
use smalti_sdk::geometry::Pose;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::View;
use smalti_sdk::prelude::*;

use crate::motion::Expectation;

// In these standards, coverage is a share of the surface that the model shows, not of all its pixels.

/// A fit this good needs no second opinion.
const CONVINCING: Standard = Standard { coverage: 0.2, inlier_share: 0.85, correlation: 0.85 };
/// A fit this good is not worth the cost of a search.
const BELIEVABLE: Standard = Standard { coverage: 0.12, inlier_share: 0.65, correlation: 0.85 };
/// A search of many turns finds a chance likeness more easily, so its result must be this good.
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
/// Blur and bad depth leave more agreement than this, in shape or in colour. Another place does not.
const ELSEWHERE: f64 = 0.3;
/// A fit follows closely if it is this near the first guess.
const CLOSE_RAD: f64 = 0.1;
/// Two fits this near have found the same minimum, for all that a coarse level can tell.
const SAME_MINIMUM_RAD: f64 = 0.015;
/// How many of the search's turns are tried.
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

impl Method {
    /// The best fit, unless the frame is lost; and whether the frame shows another place than the likeliest guess says.
    pub fn align(&self, model: &View, frame: &View, expected: &Expectation) -> Result<(Option<Fit>, bool)> {
        let Expectation { likeliest, others, centres, prior, turn_rate, follows_closely, has_forecast } =
            expected;
        let photometric_weight = self.photometric_weight / (1.0 + (turn_rate / BLURRING_RAD_S).powi(2));
        let task = Registration::new(&self.gpu, model, frame, photometric_weight)?;
        // Without a forecast, shading is the best that a blank view offers.
        let task = if *has_forecast { task.without_shading() } else { task };
        // A frame that has next to no depth must not be believed for agreeing with all of it.
        let [shown, seen] = task.surface_shares()?;
        let shown = shown.min(seen.max(LEAST_SEEN * shown));
        let scaled = |standard: &Standard| Standard { coverage: standard.coverage * shown, ..*standard };
        let meets = |fit: &Fit, standard: &Standard| fit.meets(&scaled(standard));
        let is_tracked = |fit: &Fit| {
            let is_close = *follows_closely && fit.angle_from(likeliest) < CLOSE_RAD;
            let is_sure = (is_close && meets(fit, &CONTINUOUS)) || (fit.held == 0 && meets(fit, &DISTINCT));
            meets(fit, &self.standard) && (fit.correlation.is_some() || is_sure)
        };
        // Replaces the best so far with the best of some guesses, if that is better and meets `standard`.
        let challenge = |best: Option<Fit>, guesses: &[Pose], standard: &Standard| -> Result<Option<Fit>> {
            let trial = task.try_guesses(guesses, prior, &scaled(standard))?;
            let Some(trial) = trial.filter(|trial| {
                best.is_none_or(|best| best.angle_from(&trial.frame_from_model) > SAME_MINIMUM_RAD)
            }) else {
                return Ok(best);
            };
            let fit = task.refine(&trial.frame_from_model, prior)?;
            debug!("tick {}, from another guess: {fit}", frame.stamp.tick);
            let is_better = best.is_none_or(|best| fit.agreement() > best.agreement());
            Ok(if is_better && meets(&fit, standard) && is_tracked(&fit) { Some(fit) } else { best })
        };

        let first = task.refine(&task.turn(likeliest)?, prior)?;
        debug!("tick {}: {first}", frame.stamp.tick);
        let mut best = Some(first).filter(is_tracked);
        if !best.is_some_and(|fit| meets(&fit, &CONVINCING)) {
            best = challenge(best, &[&[*likeliest], &others[..]].concat(), &self.standard)?;
        }
        for centre in centres {
            if !best.is_some_and(|fit| meets(&fit, &BELIEVABLE)) {
                best = challenge(best, &likely_turns(&self.gpu, model, frame, centre, TURNS)?, &SEARCHED)?;
            }
        }
        let share = best.map_or(0.0, |fit| fit.quality.inlier_share);
        // Shape alone slides along a plane, unless a forecast holds it.
        if share < CONVINCING.inlier_share && *has_forecast && *follows_closely && first.correlation.is_some()
        {
            let fit = Registration::new(&self.gpu, model, frame, 0.0)?.refine(likeliest, prior)?;
            debug!("tick {}, by shape alone: {fit}", frame.stamp.tick);
            let is_better = meets(&fit, &DESPITE_COLOUR) && fit.quality.inlier_share > share + BETTER_SHARE;
            best = Some(fit).filter(|fit| is_better && fit.angle_from(likeliest) < CLOSE_RAD).or(best);
        }
        Ok((best, is_elsewhere(&first)))
    }
}

/// A frame without depth contradicts nothing, and colour alone may differ by the light.
fn is_elsewhere(fit: &Fit) -> bool {
    let (share, is_unlike) = (fit.quality.inlier_share, fit.correlation.is_some_and(|it| it < ELSEWHERE));
    fit.quality.inliers > 0 && (share < ELSEWHERE || (is_unlike && share < CONTINUOUS.inlier_share))
}
