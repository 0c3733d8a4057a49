//! Whether the depth's unit makes sense. A wrong one still tracks, so nothing later would notice.

use std::ops::Range;
use std::path::Path;

use smalti_formats::image::TUM_UNITS_PER_METRE;
use smalti_formats::{Error, Result};
use smalti_sdk::prelude::warn;

use crate::raw::Unit;

/// The median depth of any scene, and of one that a depth camera measures well, in metres.
const POSSIBLE_M: Range<f64> = 0.02..100.0;
const PLAUSIBLE_M: Range<f64> = 0.1..6.0;
/// Few depth cameras measure this near, and millimetres read at TUM's scale look five times too near.
const TOO_NEAR_TO_ASSUME_M: f64 = 0.3;
const SUSPICIOUSLY_NEAR_M: f64 = 0.6;
const IN_UNITS: &str =
    "`--depth-scale` is the number of units in a metre: 1000 for millimetres, 5000 for TUM";

/// Warns or fails if `unit` gives the recording at `input` an unlikely median depth.
pub(super) fn check(unit: &Unit, median_m: Option<f64>, input: &Path) -> Result<()> {
    if let Some(warning) = warning(unit, median_m, input)? {
        warn!("{warning}");
    }
    Ok(())
}

fn warning(unit: &Unit, median_m: Option<f64>, input: &Path) -> Result<Option<Error>> {
    let scale = unit.per_metre;
    if scale <= 0.0 {
        return Err(Error::new(input, format!("a depth scale of {scale} is not positive")).remedy(IN_UNITS));
    }
    let Some(median_m) = median_m else { return Ok(None) };
    let cause =
        format!("at {scale} units to the metre, the median depth is {median_m:.3} m, which is implausible");
    let warning = Error::new(input, cause).remedy(IN_UNITS);
    if !unit.is_stated && scale == TUM_UNITS_PER_METRE && median_m < SUSPICIOUSLY_NEAR_M {
        let warning = warning
            .remedy("pass `--depth-scale 1000` for millimetres, or `--depth-scale 5000` if that is right");
        return if median_m < TOO_NEAR_TO_ASSUME_M { Err(warning) } else { Ok(Some(warning)) };
    }
    if !POSSIBLE_M.contains(&median_m) {
        return Err(warning);
    }
    let is_likely = PLAUSIBLE_M.contains(&median_m) && (unit.is_stated || median_m >= TOO_NEAR_TO_ASSUME_M);
    Ok((!is_likely).then_some(warning))
}

/// The unit and its origin, for a user to check.
pub(super) fn words(unit: &Unit, median_m: Option<f64>) -> String {
    let name = match unit.per_metre {
        1.0 => "metres".into(),
        1000.0 => "millimetres (1000 to the metre)".into(),
        scale => format!("{scale} to the metre"),
    };
    let median = median_m.map(|median_m| format!(", which gives a median depth of {median_m:.2} m"));
    format!("{name}, {}{}", unit.origin, median.unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_near_scene_needs_a_stated_scale_and_an_absurd_scale_is_refused() {
        let warns = |unit: Unit, units: f64| {
            warning(&unit, Some(units / unit.per_metre), "scan".as_ref())
                .map(|warning| warning.is_some())
                .ok()
        };
        let (usual, stated) = (|scale| Unit::usual(scale, ""), |scale| Unit::stated(scale, ""));
        assert_eq!(warns(usual(5000.0), 7000.0), Some(false));
        assert_eq!(warns(usual(5000.0), 2000.0), Some(true));
        assert_eq!(warns(usual(5000.0), 1200.0), None);
        assert_eq!(warns(stated(5000.0), 1200.0), Some(false));
        assert_eq!([usual(1000.0), stated(1000.0)].map(|unit| warns(unit, 7000.0)), [Some(true); 2]);
        for absurd in [0.0, -1000.0, 0.001, 1.0, 1e9] {
            assert_eq!(warns(stated(absurd), 1200.0), None, "{absurd}");
        }
    }
}
