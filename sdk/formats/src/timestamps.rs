//! The unit of a column of timestamps.

use std::ops::Range;

const UNITS: [(&str, f64); 5] = [("s", 1.0), ("ms", 1e3), ("us", 1e6), ("µs", 1e6), ("ns", 1e9)];
/// Unix time from 1998 to 2096, in seconds.
const UNIX_TIME_S: Range<f64> = 9e8..4e9;
/// A sensor on Unix time reads at least this often.
const MAX_STEP_S: f64 = 10.0;
/// A step of this many units or more is in nanoseconds: a sensor of up to 4 kHz.
const MIN_NANOSECOND_STEP: f64 = 2.5e5;
/// A step below this many units is in seconds, or is a frame number.
const MAX_PLAIN_STEP: f64 = 500.0;
/// The periods of cameras from 125 Hz down to 4 Hz, in milliseconds. No recording for mapping is as slow in seconds.
const CAMERA_PERIODS_MS: Range<f64> = 8.0..250.0;
/// Half of a clock's steps are within this share of the usual one. Those between chosen frames' numbers are not.
const JITTER: f64 = 0.15;
/// Frame numbers stay below this.
const MANY_FRAMES: f64 = 1e5;

/// The unit that the header names, or else the one that the size and spacing of `times` show, if they do.
pub(crate) fn units_per_second(header: &str, mut times: Vec<f64>) -> Option<f64> {
    times.sort_by(f64::total_cmp);
    times.dedup();
    let mut steps: Vec<f64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
    steps.sort_by(f64::total_cmp);
    let middle = |sorted: &[f64]| sorted.get(sorted.len() / 2).copied().unwrap_or_default();
    let (time, step) = (middle(&times), middle(&steps));

    let named = |unit: &str| names_unit(header, unit);
    let unix =
        |per_second: f64| UNIX_TIME_S.contains(&(time / per_second)) && step / per_second <= MAX_STEP_S;
    // Unix time comes first: headers are often copied from another file, with the wrong unit.
    let known = UNITS.iter().find(|unit| unix(unit.1)).or_else(|| UNITS.iter().find(|unit| named(unit.0)));
    match known {
        Some(&(_, per_second)) => Some(per_second),
        None if step >= MIN_NANOSECOND_STEP => Some(1e9),
        None if CAMERA_PERIODS_MS.contains(&(step / 1e3)) => Some(1e6),
        None if CAMERA_PERIODS_MS.contains(&step) && is_clock(&times, &steps) => Some(1e3),
        None => (step < MAX_PLAIN_STEP).then_some(1.0),
    }
}

/// Whether sorted times with these sorted steps are a clock's, and not the numbers of one frame in so many.
fn is_clock(times: &[f64], steps: &[f64]) -> bool {
    let step = steps[steps.len() / 2];
    let near = steps.iter().filter(|other| (*other - step).abs() <= JITTER * step).count();
    let on_stride = steps.iter().filter(|other| *other % step == 0.0).count();
    let is_strided = times.iter().all(|time| time.fract() == 0.0) && 10 * on_stride >= 9 * steps.len();
    2 * near > steps.len() && !(is_strided && (times[0] < MANY_FRAMES || times[0] % step == 0.0))
}

/// A timestamp in seconds. Moving its decimal point gives the very number that a file in seconds gives, which
/// a division may miss by a bit.
pub(crate) fn seconds(time: f64, per_second: f64) -> f64 {
    if per_second == 1.0 {
        return time;
    }
    format!("{time}e-{:.0}", per_second.log10()).parse().unwrap_or(time / per_second)
}

/// Whether a header has `unit` in brackets, or at the end of the timestamp's name.
pub(crate) fn names_unit(header: &str, unit: &str) -> bool {
    let header = header.to_lowercase();
    let bracketed = [("[", "]"), ("(", ")")].map(|(open, close)| format!("{open}{unit}{close}"));
    let ends_name =
        |word: &str| ["time_", "stamp_"].iter().any(|name| word.ends_with(&format!("{name}{unit}")));
    bracketed.iter().any(|form| header.contains(form)) || crate::number::items(&header).any(ends_name)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn unit(header: &str, start: f64, step: f64) -> Option<f64> {
        units_per_second(header, (0..5).map(|index| start + f64::from(index) * step).collect())
    }

    #[test]
    fn unix_time_is_recognised_in_any_unit() {
        for per_second in [1.0, 1e3, 1e6, 1e9] {
            assert_eq!(unit("", 1.4e9 * per_second, 0.033 * per_second), Some(per_second));
        }
    }

    #[test]
    fn a_time_is_the_same_number_in_any_unit() {
        let number = |text: String| text.parse::<f64>().unwrap();
        for micros in (100_000..1_000_000).step_by(997) {
            let expected = number(format!("1305031102.{micros}"));
            assert_eq!(seconds(number(format!("1305031102{micros}000")), 1e9), expected);
            assert_eq!(seconds(number(format!("1305031102{micros}e-3")), 1e3), expected);
        }
    }

    #[test]
    fn other_clocks_go_by_header_or_spacing() {
        assert_eq!(unit("", 1.0, 1.0), Some(1.0));
        assert_eq!(unit("", 1.5e12, 5e6), Some(1e9));
        assert_eq!(unit("", 0.0, 33_333.0), Some(1e6));
        assert_eq!(unit("", 0.0, 2_000.0), None);
        assert_eq!([33.333, 40.0].map(|step| unit("", 512_300.0, step)), [Some(1e3); 2]);
        assert_eq!(units_per_second("", vec![0.0, 33.0, 67.0, 100.0, 133.0]), Some(1e3));
        assert_eq!([0.0, 1.0].map(|start| unit("", start, 30.0)), [Some(1.0); 2]);
        assert_eq!(units_per_second("", vec![0.0, 12.0, 31.0, 40.0, 77.0]), Some(1.0));
        assert_eq!(unit("timestamp [us] file", 0.0, 33_333.0), Some(1e6));
    }
}
