//! Clocks that step back: a counter wraps, a device restarts, or the time is corrected.
//!
//! Rows that are listed as they were captured keep that order, and the times after a step go on from those before
//! it. Rows that are only shuffled are left for the caller to sort.

use std::path::Path;

use smalti_geometry::median;

use crate::Error;

/// So many rising times on each side tell a step from a damaged or late row.
pub const STEADY_ROWS: usize = 3;
/// Images overtake each other by less than this many periods, or seconds.
const LATE_PERIODS: f64 = 8.0;
const LATE_S: f64 = 0.25;
/// A list that runs backwards more often than once in this many rows is shuffled.
const ROWS_PER_STEP: usize = 20;
/// The lengths of the usual counters in seconds: of 32 bits or 31, of an hour and of a day.
const WRAPS_S: [f64; 7] =
    [4.294_967_296, 4_294.967_296, 2_147.483_648, 4_294_967.296, 2_147_483.648, 3_600.0, 86_400.0];
/// A step within this many periods of such a length is taken to be exactly that.
const WRAP_PERIODS: f64 = 2.5;

/// Where a clock stepped back.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Step {
    /// The first row after it.
    pub row: usize,
    /// That row's time, as corrected.
    pub time: f64,
    /// The seconds that are added from there on, to those of any earlier step.
    pub length_s: f64,
}

impl Step {
    /// Tells a user of it.
    pub fn warning(&self, file: &Path) -> Error {
        let Self { length_s, time, .. } = self;
        Error::new(
            file,
            format!("the clock steps back at {time:.3} s, so {length_s:.6} s are added to later times"),
        )
    }
}

/// By how much a time may be behind the one before, in a stream of this period, and only be late.
pub fn lateness_s(period_s: f64) -> f64 {
    LATE_S.max(LATE_PERIODS * period_s)
}

/// What must be added to `after` for it to follow `before`. Streams that share a clock agree on a wrap exactly.
pub fn step_length_s(before: f64, after: f64, period_s: f64) -> f64 {
    let length_s = before + period_s - after;
    let is_it = |wrap_s: &f64| (wrap_s - length_s).abs() < WRAP_PERIODS * period_s && after + wrap_s > before;
    WRAPS_S.into_iter().find(is_it).unwrap_or(length_s)
}

/// Makes `times` go on across each step. A row that `repeats` an earlier one in full starts no step.
pub fn unwrap(times: &mut [f64], repeats: impl Fn(usize) -> bool) -> Vec<Step> {
    let Some(period_s) = median(gaps(times).filter(|gap| *gap > 0.0)) else { return Vec::new() };
    let late_s = lateness_s(period_s);
    let falls = Vec::from_iter((1..times.len()).filter(|&row| times[row] < times[row - 1] - late_s));
    if falls.is_empty() || falls.len() > 1 + times.len() / ROWS_PER_STEP || sorting_mends(times, period_s) {
        return Vec::new();
    }
    let is_steady = |rows: &[f64]| rows.len() > 1 && gaps(rows).all(|gap| gap > 0.0 && gap < late_s);
    let mut steps = Vec::new();
    for row in falls {
        let (before, after) = times.split_at_mut(row);
        let sides = [&before[row.saturating_sub(STEADY_ROWS)..], &after[..STEADY_ROWS.min(after.len())]];
        if sides.into_iter().all(is_steady) && !repeats(row) {
            let length_s = step_length_s(before[row - 1], after[0], period_s);
            after.iter_mut().for_each(|time| *time += length_s);
            steps.push(Step { row, time: after[0], length_s });
        }
    }
    steps
}

fn gaps(times: &[f64]) -> impl Iterator<Item = f64> {
    times.windows(2).map(|pair| pair[1] - pair[0])
}

/// Whether the runs of times fit together once they are sorted: they leave no new pause, and do not interleave.
fn sorting_mends(times: &[f64], period_s: f64) -> bool {
    let mut sorted = times.to_vec();
    sorted.sort_by(f64::total_cmp);
    let pauses = |times| gaps(times).filter(|gap| *gap > lateness_s(period_s)).count();
    let crowded = |times| gaps(times).filter(|gap| (0.0..0.6 * period_s).contains(gap)).count();
    pauses(&sorted) <= pauses(times) && crowded(&sorted) <= crowded(times) + 1
}

#[cfg(test)]
mod tests {
    use super::*;

    fn regular(count: u32) -> Vec<f64> {
        (0..count).map(|row| 5000.0 + f64::from(row) / 30.0).collect()
    }

    #[test]
    fn a_wrap_a_restart_and_a_correction_are_undone() {
        for (length_s, tolerance_s) in [(4294.967296, 1e-9), (5001.0, 1e-6), (0.5, 1e-6), (0.61, 1e-6)] {
            let mut times = regular(90);
            times[30..].iter_mut().for_each(|time| *time -= length_s);
            times[60..].iter_mut().for_each(|time| *time -= length_s);
            let steps = unwrap(&mut times, |_| false);
            assert_eq!(Vec::from_iter(steps.iter().map(|step| step.row)), [30, 60]);
            assert!(times.iter().zip(regular(90)).all(|(a, b)| (a - b).abs() < tolerance_s), "{length_s}");
        }
    }

    #[test]
    fn rows_that_are_only_out_of_place_are_left_alone() {
        let changes: [fn(&mut Vec<f64>); 6] = [
            |times| times.reverse(),
            |times| times.rotate_left(40),
            |times| times.swap(10, 70),
            |times| times[50] = 0.0,
            |times| times[50] = 1e9,
            |times| times.sort_by_key(|time| (((time - 5000.0) * 30.0).round() as u32).to_string()),
        ];
        for change in changes {
            let mut times = regular(90);
            change(&mut times);
            assert_eq!(unwrap(&mut times, |_| false), []);
        }
        assert_eq!(unwrap(&mut regular(30).repeat(2), |row| row >= 30), []);
    }
}
