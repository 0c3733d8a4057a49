//! The frame rate of a recording whose frames are only numbered.

use std::ops::RangeInclusive;
use std::path::Path;

use smalti_formats::{Error, Result};

use crate::raw::{Event, RawFrame, RawRecording};
use crate::{Fact, Options};

/// Beyond this, a time to the millisecond no longer names one frame.
const RATES_HZ: RangeInclusive<f64> = 0.01..=1000.0;

/// The recording with each frame at its number over `rate_hz`, if that is set.
pub(crate) fn apply(mut raw: RawRecording, options: &Options, facts: &mut Vec<Fact>) -> Result<RawRecording> {
    let Some(rate_hz) = options.rate_hz else {
        if raw.is_numbered {
            facts.push((
                "rate",
                "30 Hz is assumed, as the frames are only numbered; `--rate HZ` states it".into(),
            ));
        }
        return Ok(raw);
    };
    if !RATES_HZ.contains(&rate_hz) {
        let remedy =
            format!("give `--rate` in frames a second, from {} to {}", RATES_HZ.start(), RATES_HZ.end());
        return Err(Error::new(&raw.input, format!("{rate_hz} Hz is no camera's rate")).remedy(remedy));
    }
    // Readings among the images are on the images' clock, whatever that looks like.
    if !raw.is_numbered || !raw.carried.is_empty() {
        return Err(has_clock(&raw.input));
    }
    facts.push(("rate", format!("{rate_hz} Hz, from `--rate`; a frame's time is its number over that")));
    let timed = move |mut event: Event| {
        if let Event::RawFrame(RawFrame { lead, partner }) = &mut event {
            partner.iter_mut().chain([lead]).for_each(|raw_image| raw_image.time /= rate_hz);
        }
        event
    };
    raw.ahead = raw.ahead.into_iter().map(timed).collect();
    raw.rest = raw.rest.map(|rest| Box::new(rest.map(timed)) as _);
    Ok(RawRecording { is_numbered: false, rate_hz: Some(rate_hz), ..raw })
}

/// The error for a rate that is given to a recording with times.
pub(crate) fn has_clock(input: &Path) -> Error {
    Error::new(input, "its frames have times of their own, and `--rate` is for frames that are only numbered")
        .remedy("leave `--rate` out; `--every N` uses fewer frames")
}
