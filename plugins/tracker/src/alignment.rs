//! Aligning one frame to one model: the likeliest guess first, and more only if that fits poorly.

use smalti_kernels::registration::{Fit, Registration, Standard, likely_turns};
use smalti_sdk::geometry::Pose;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::View;
use smalti_sdk::prelude::*;

use crate::motion::Expectation;

/// A fit this good needs no second opinion.
const CONVINCING: Standard = Standard { coverage: 0.15, inlier_share: 0.85, correlation: 0.85 };
/// A fit this good is not worth the cost of a search.
const BELIEVABLE: Standard = Standard { coverage: 0.1, inlier_share: 0.65, correlation: 0.85 };
/// A search of many turns finds a chance likeness more easily, so its result must be this good.
const SEARCHED: Standard = Standard { coverage: 0.1, inlier_share: 0.8, correlation: 0.8 };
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
    /// The best fit, unless the frame is lost.
    pub fn align(&self, model: &View, frame: &View, expected: &Expectation) -> Result<Option<Fit>> {
        let Expectation { likeliest, others, centres, prior, turn_rate } = expected;
        let photometric_weight = self.photometric_weight / (1.0 + (turn_rate / BLURRING_RAD_S).powi(2));
        let task = Registration::new(&self.gpu, model, frame, photometric_weight)?;
        let first = task.refine(&task.turn(likeliest)?, prior)?;
        debug!("tick {}: {first}", frame.stamp.tick);

        // Replaces the best so far with the best of some guesses, if that is better and meets `standard`.
        let challenge = |best: Option<Fit>, guesses: &[Pose], standard: &Standard| -> Result<Option<Fit>> {
            let trial = task.try_guesses(guesses, prior, standard)?;
            let Some(trial) = trial.filter(|trial| best.is_none_or(|best| !best.is_beside(trial))) else {
                return Ok(best);
            };
            let fit = task.refine(&trial.frame_from_model, prior)?;
            debug!("tick {}, from another guess: {fit}", frame.stamp.tick);
            let is_better = best.is_none_or(|best| fit.agreement() > best.agreement());
            Ok(if is_better && fit.meets(standard) && fit.meets(&self.standard) { Some(fit) } else { best })
        };
        let mut best = Some(first).filter(|fit| fit.meets(&self.standard));
        if !best.is_some_and(|fit| fit.meets(&CONVINCING)) {
            best = challenge(best, &[&[*likeliest], &others[..]].concat(), &self.standard)?;
        }
        for centre in centres {
            if !best.is_some_and(|fit| fit.meets(&BELIEVABLE)) {
                best = challenge(best, &likely_turns(&self.gpu, model, frame, centre, TURNS)?, &SEARCHED)?;
            }
        }
        Ok(best)
    }
}
