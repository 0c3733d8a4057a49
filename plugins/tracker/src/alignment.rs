//! Aligning one frame to one model: the likeliest guess first, and more only if that fits poorly.

use smalti_kernels::registration::{Fit, Registration, Standard, likely_turns};
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::View;
use smalti_sdk::prelude::*;

use crate::motion::Expectation;

/// A fit this good needs no second opinion.
const CONVINCING: Standard = Standard { coverage: 0.15, inlier_share: 0.85, correlation: 0.85 };
/// A search of many turns finds a chance likeness more easily, so its result must be this good.
const SEARCHED: Standard = Standard { coverage: 0.1, inlier_share: 0.8, correlation: 0.8 };
/// How many of the search's turns are tried.
const TURNS: usize = 4;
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
        let Expectation { likeliest, others, prior, turn_rate } = expected;
        let photometric_weight = self.photometric_weight / (1.0 + (turn_rate / BLURRING_RAD_S).powi(2));
        let task = Registration::new(&self.gpu, model, frame, photometric_weight)?;
        let first = task.refine(&task.turn(likeliest)?, prior)?;
        debug!("tick {}: {first}", frame.stamp.tick);
        let mut best = Some(first).filter(|fit| fit.meets(&self.standard));
        for wide in [false, true] {
            if best.is_some_and(|fit| fit.meets(if wide { &SEARCHED } else { &CONVINCING })) {
                break;
            }
            let (guesses, standard) = match wide {
                false => ([&[*likeliest], &others[..]].concat(), &self.standard),
                true => (likely_turns(&self.gpu, model, frame, &prior.frame_from_model, TURNS)?, &SEARCHED),
            };
            let Some(trial) = task.try_guesses(&guesses, prior, standard)? else { continue };
            if best.is_some_and(|best| best.is_beside(&trial)) {
                continue;
            }
            let fit = task.refine(&trial.frame_from_model, prior)?;
            debug!("tick {}, {}: {fit}", frame.stamp.tick, if wide { "searched" } else { "retried" });
            let is_better = best.is_none_or(|best| fit.agreement() > best.agreement());
            if is_better && fit.meets(standard) && fit.meets(&self.standard) {
                best = Some(fit);
            }
        }
        Ok(best)
    }
}
