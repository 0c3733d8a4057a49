//! Which of a recording's frames are used: `start`, then `every`, then `leave_out`, then `frames`.

use smalti_sdk::prelude::warn;

use crate::Options;
use crate::ranges::FrameRange;

/// Decides on a recording's frames one by one, in order.
pub(crate) struct Selection {
    start: usize,
    every: usize,
    wanted: usize,
    /// Each with whether a frame has been in it.
    left_out: Vec<(FrameRange, bool)>,
    /// What turns a frame's number into the time by which it is left out.
    rate_hz: Option<f64>,
    seen: usize,
    /// The times of the first frame and of the latest.
    span: Option<[f64; 2]>,
    /// Whether the times so far count up from 0 or 1.
    is_counting: bool,
}

impl Selection {
    pub fn new(options: &Options) -> Self {
        let ranges = options.leave_out.iter().flat_map(|ranges| &ranges.0);
        Self {
            start: options.start,
            every: options.every.get(),
            wanted: options.frames.map_or(usize::MAX, Into::into),
            left_out: ranges.map(|range| (range.clone(), false)).collect(),
            rate_hz: options.rate_hz,
            seen: 0,
            span: None,
            is_counting: true,
        }
    }

    /// Whether it takes no more frames.
    pub fn is_full(&self) -> bool {
        self.wanted == 0
    }

    /// Whether the recording's next frame, which has this time, is used.
    pub fn keeps(&mut self, time: f64) -> bool {
        self.is_counting &= self.span.map_or(matches!(time, 0.0 | 1.0), |[_, last]| time - last == 1.0);
        self.span = Some([self.span.map_or(time, |[first, _]| first), time]);
        let mut is_kept = self.seen.checked_sub(self.start).is_some_and(|index| index % self.every == 0);
        self.seen += 1;
        let named = self.as_named(time);
        for (_, is_met) in self.left_out.iter_mut().filter(|(range, _)| range.contains(named)) {
            (*is_met, is_kept) = (true, false);
        }
        self.wanted -= usize::from(is_kept);
        is_kept
    }

    /// A time as the first column of trajectory.txt will have it.
    fn as_named(&self, time: f64) -> f64 {
        time / self.rate_hz.unwrap_or(1.0)
    }

    /// Those of a whole recording's frames that are used, or why there are none.
    pub fn among<T>(
        &mut self,
        all: impl IntoIterator<Item = T>,
        time: impl Fn(&T) -> f64,
    ) -> Result<Vec<T>, String> {
        let kept = Vec::from_iter(all.into_iter().filter(|frame| !self.is_full() && self.keeps(time(frame))));
        if let Some(cause) = self.why_empty().filter(|_| kept.is_empty()) {
            return Err(cause);
        }
        self.warn_of_idle_ranges();
        Ok(kept)
    }

    /// Whether the times of the frames so far, used or not, are their numbers. A listing or a log may count so.
    pub fn has_numbers_for_times(&self) -> bool {
        // One frame cannot show whether times are numbers, so the options decide.
        self.is_counting && (self.seen > 1 || self.rate_hz.is_some())
    }

    /// If frames have come and none was used, the cause and its remedy.
    pub fn why_empty(&self) -> Option<String> {
        let Self { start, seen, .. } = *self;
        (seen > 0).then(|| match seen <= start {
            true => format!("`start` is {start}, which skips all of its {seen} frames; lower --start"),
            false => "`leave_out` leaves none of its frames; give --leave-out fewer".into(),
        })
    }

    /// At the end of the input, warns once of each range that named no frame.
    pub fn warn_of_idle_ranges(&mut self) {
        let Some([first, last]) = self.span.map(|span| span.map(|time| self.as_named(time))) else { return };
        for (range, _) in self.left_out.drain(..).filter(|(_, is_met)| !is_met) {
            let [first, last] = [first, last].map(|time| (time * 1e6).round() / 1e6);
            warn!(
                "`{}` in --leave-out matches no frame: frames go by the first column of trajectory.txt, which here \
                 runs from {first} to {last}",
                range.text
            );
        }
    }
}

impl Options {
    /// As [`select`](Self::select), less the frames whose `time` is in `leave_out`. It fails if that leaves none, and
    /// warns of a range that matches none.
    pub fn select_by_time<T>(
        &self,
        all: impl IntoIterator<Item = T>,
        time: impl Fn(&T) -> f64,
    ) -> crate::Result<Vec<T>> {
        Selection::new(self).among(all, time).map_err(smalti_sdk::Error::msg)
    }
}
