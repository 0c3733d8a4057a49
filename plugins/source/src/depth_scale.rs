//! Whether the depth's unit makes sense. A wrong one still tracks, so nothing later would notice.

use std::ops::Range;
use std::path::Path;

use smalti_formats::image::TUM_UNITS_PER_METRE;
use smalti_formats::{Error, Result};
use smalti_sdk::prelude::warn;

/// The median depth of any scene, in metres.
const POSSIBLE_M: Range<f64> = 0.02..100.0;
/// Few depth cameras measure this near, and millimetres read at TUM's scale look five times too near.
const TOO_NEAR_TO_ASSUME_M: f64 = 0.3;
const SUSPICIOUSLY_NEAR_M: f64 = 0.6;

/// The units in a metre, given some raw `samples` from the recording in `folder`.
pub(crate) fn choose(given: Option<f64>, mut samples: Vec<f32>, folder: &Path) -> Result<f64> {
    let scale = given.unwrap_or(TUM_UNITS_PER_METRE);
    let in_units = "`--depth-scale` is the number of units in a metre: 1000 for millimetres, 5000 for TUM";
    if scale <= 0.0 {
        return Err(Error::new(folder, format!("a depth scale of {scale} is not positive")).remedy(in_units));
    }
    samples.retain(|&units| units > 0.0);
    samples.sort_unstable_by(f32::total_cmp);
    let Some(median_m) = samples.get(samples.len() / 2).map(|&units| f64::from(units) / scale) else {
        return Ok(scale);
    };
    let doubt =
        Error::new(folder, format!("at {scale} units to the metre, the median depth is {median_m:.3} m"));
    if given.is_none() && median_m < SUSPICIOUSLY_NEAR_M {
        let doubt = doubt
            .remedy("pass `--depth-scale 1000` for millimetres, or `--depth-scale 5000` if that is right");
        if median_m < TOO_NEAR_TO_ASSUME_M {
            return Err(doubt);
        }
        warn!("{doubt}");
    } else if !POSSIBLE_M.contains(&median_m) {
        return Err(doubt.remedy(in_units));
    }
    Ok(scale)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_near_scene_needs_a_stated_scale_and_an_absurd_scale_is_refused() {
        let scale = |given, units| choose(given, vec![0.0, 0.0, units], Path::new("scan")).ok();
        assert_eq!(scale(None, 7000.0), Some(5000.0));
        assert_eq!(scale(None, 1200.0), None);
        assert_eq!(scale(Some(5000.0), 1200.0), Some(5000.0));
        for absurd in [0.0, -1000.0, 0.001, 1.0, 1e9] {
            assert_eq!(scale(Some(absurd), 1200.0), None, "{absurd}");
        }
    }
}
