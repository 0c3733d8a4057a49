//! Carries streams across a clock that steps back, as their messages arrive.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use smalti_formats::clock::{self, STEADY_ROWS, Step};
use smalti_sdk::geometry::median;
use smalti_sdk::prelude::warn;

use crate::pairing::{Arrival, Awaited};

/// A stream's period is judged by this many of its latest times.
const REMEMBERED: usize = 8;

/// The offsets that the streams of one recording have needed. Those on one clock share them, and so stay in step.
#[derive(Clone)]
pub(crate) struct Clock {
    input: PathBuf,
    offsets_s: Arc<Mutex<Vec<f64>>>,
}

#[derive(Default)]
struct Stream {
    offset_s: f64,
    /// With the offset.
    latest: VecDeque<f64>,
    /// Arrivals that are far behind, until enough of them show that the clock has stepped.
    behind: Vec<Arrival>,
}

impl Clock {
    pub fn new(input: PathBuf) -> Self {
        Self { input, offsets_s: Arc::default() }
    }

    /// The same arrivals, with times that go on.
    pub fn steadied<I: Iterator<Item = Arrival>>(
        &self,
        arrivals: I,
    ) -> impl Iterator<Item = Arrival> + use<I> {
        let (clock, mut streams) = (self.clone(), Vec::<(Option<Awaited>, Stream)>::new());
        arrivals.map(Some).chain([None]).flat_map(move |arrival| {
            let Some(arrival) = arrival else {
                return streams.iter_mut().flat_map(|(_, stream)| stream.release()).collect();
            };
            let (time, kind) = arrival.progress();
            if !time.is_finite() {
                return vec![arrival];
            }
            let at = streams.iter().position(|it| it.0 == kind).unwrap_or_else(|| {
                streams.push((kind, Stream::default()));
                streams.len() - 1
            });
            streams[at].1.accept(arrival, &clock)
        })
    }

    /// The offset of a stream after a step, for which it would by itself take `own_s`.
    fn offset_s(&self, own_s: f64, tolerance_s: f64, step: Step) -> f64 {
        let mut known = self.offsets_s.lock().unwrap_or_else(PoisonError::into_inner);
        known.iter().copied().find(|it| (it - own_s).abs() < tolerance_s).unwrap_or_else(|| {
            warn!("{}", step.warning(&self.input));
            known.push(own_s);
            own_s
        })
    }
}

impl Stream {
    fn accept(&mut self, arrival: Arrival, clock: &Clock) -> Vec<Arrival> {
        let gaps = self.latest.iter().zip(self.latest.iter().skip(1)).map(|(a, b)| b - a);
        let period_s = median(gaps.filter(|gap| *gap > 0.0));
        // One damaged time among the latest does not count.
        let now = median(self.latest.iter().rev().take(STEADY_ROWS).copied());
        let time = arrival.progress().0 + self.offset_s;
        let Some((now, period_s)) = now.zip(period_s).filter(|&(now, it)| time < now - clock::lateness_s(it))
        else {
            self.behind.push(arrival);
            return self.release();
        };
        self.behind.push(arrival);
        if self.behind.len() < STEADY_ROWS {
            return Vec::new();
        }
        let late_s = clock::lateness_s(period_s);
        let times = Vec::from_iter(self.behind.iter().map(|it| it.progress().0 + self.offset_s));
        if times.windows(2).all(|pair| pair[0] < pair[1] && pair[1] < pair[0] + late_s) {
            let last = self.latest.iter().copied().filter(|it| *it < now + late_s).fold(now, f64::max);
            let length_s = clock::step_length_s(last, times[0], period_s);
            let step = Step { row: 0, time: times[0] + length_s, length_s };
            self.offset_s = clock.offset_s(self.offset_s + length_s, late_s.min(length_s / 2.0), step);
        }
        self.release()
    }

    fn release(&mut self) -> Vec<Arrival> {
        for arrival in &mut self.behind {
            arrival.delay(self.offset_s);
            self.latest.push_back(arrival.progress().0);
        }
        self.latest.drain(..self.latest.len().saturating_sub(REMEMBERED));
        std::mem::take(&mut self.behind)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::raw_image::RawImage;

    /// The times of depth at these times, and of colour that is 4 ms later.
    fn steadied(times: &[f64]) -> [Vec<f64>; 2] {
        let raw_image = |time| RawImage::on_disk(time, "".into(), 0);
        let both = |&time: &f64| [Arrival::Lead(raw_image(time)), Arrival::Partner(raw_image(time + 0.004))];
        let all = Vec::from_iter(
            Clock::new("".into()).steadied(times.iter().flat_map(both)).map(|it| it.progress()),
        );
        [None, Some(Awaited::Partner)]
            .map(|kind| all.iter().filter(|it| it.1 == kind).map(|it| it.0).collect())
    }

    #[test]
    fn streams_go_on_together_across_a_step_and_a_stray_time_is_no_step() {
        let regular = Vec::from_iter((0..60).map(|row| 5000.0 + f64::from(row) / 30.0));
        for length_s in [4294.967296, 5000.5, 0.7] {
            let mut times = regular.clone();
            times[30..].iter_mut().for_each(|time| *time -= length_s);
            let [depth, colour] = steadied(&times);
            assert_eq!((depth.len(), colour.len()), (60, 60));
            assert!((0..60).all(|at| (depth[at] - regular[at]).abs() + (colour[at] - depth[at] - 0.004).abs() < 1e-6));
        }
        for stray in [0.0, 1e9] {
            let mut times = regular.clone();
            // An image that is sent again and again is no clock either.
            times[30..if stray == 0.0 { 36 } else { 31 }].fill(stray);
            assert_eq!(steadied(&times)[0], times);
        }
    }
}
