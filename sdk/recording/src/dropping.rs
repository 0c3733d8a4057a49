//! The one place where a live source drops frames: before they are decoded, and before any node has seen them.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use smalti_sdk::prelude::*;

use crate::raw::Event;

/// Readings are dropped only beyond this many, which is minutes of any IMU.
const MOST_EVENTS: usize = 200_000;

#[derive(Default)]
struct Waiting {
    events: VecDeque<Event>,
    /// The time of the last frame that was read.
    last_read: Option<f64>,
    has_ended: bool,
}

#[derive(Default)]
struct FrameQueue {
    waiting: Mutex<Waiting>,
    knock: Condvar,
}

/// Ends the events when the thread that supplies them does, however it does.
struct Supplier(Arc<FrameQueue>);

/// Takes `events` as they come, and gives them at the reader's pace, with at most `backlog` frames waiting.
pub(crate) fn thinned(
    events: impl Iterator<Item = Event> + Send + 'static,
    backlog: usize,
    dropped: Box<dyn Fn() + Send>,
) -> Result<impl Iterator<Item = Event> + Send> {
    let queue = Arc::new(FrameQueue::default());
    let supplier = Supplier(queue.clone());
    let supply = move || {
        let Supplier(queue) = &supplier;
        for event in events.take_while(|_| Arc::strong_count(queue) > 1) {
            if queue.lock().add(event, backlog) {
                dropped();
            }
            queue.knock.notify_one();
        }
    };
    std::thread::Builder::new().name("entrance".into()).spawn(supply).context("cannot start a thread")?;
    Ok(std::iter::from_fn(move || {
        let waiting = queue.knock.wait_while(queue.lock(), |it| it.events.is_empty() && !it.has_ended);
        waiting.unwrap_or_else(PoisonError::into_inner).read()
    }))
}

impl FrameQueue {
    fn lock(&self) -> MutexGuard<'_, Waiting> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Supplier {
    fn drop(&mut self) {
        self.0.lock().has_ended = true;
        self.0.knock.notify_one();
    }
}

fn frame_time(event: &Event) -> Option<f64> {
    if let Event::RawFrame(raw_frame) = event { Some(raw_frame.lead.time) } else { None }
}

impl Waiting {
    /// Says whether a frame had to go. It is the one that leaves the shortest gap, since a long one loses tracking.
    fn add(&mut self, event: Event, backlog: usize) -> bool {
        let is_frame = frame_time(&event).is_some();
        self.events.extend((is_frame || self.events.len() < MOST_EVENTS).then_some(event));
        if !is_frame {
            return false;
        }
        let frames = self.events.iter().enumerate().filter_map(|(at, event)| Some((at, frame_time(event)?)));
        let frames =
            Vec::from_iter([(0, self.last_read.unwrap_or(f64::NEG_INFINITY))].into_iter().chain(frames));
        let gaps = frames.windows(3).map(|three| (three[2].1 - three[0].1, three[1].0));
        let least = gaps.min_by(|a, b| a.0.total_cmp(&b.0)).filter(|_| frames.len() - 1 > backlog);
        least.and_then(|(_, at)| self.events.remove(at)).is_some()
    }

    fn read(&mut self) -> Option<Event> {
        let event = self.events.pop_front()?;
        self.last_read = frame_time(&event).or(self.last_read);
        Some(event)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::raw::RawFrame;
    use crate::raw_image::RawImage;

    #[test]
    fn a_backlog_is_thinned_evenly_and_keeps_the_newest_frame_and_every_reading() {
        let mut waiting = Waiting { last_read: Some(0.0), ..Waiting::default() };
        let mut dropped = 0;
        for time in (1..=16).map(f64::from) {
            assert!(!waiting.add(Event::Imu(Default::default()), 4));
            let raw_frame = RawFrame { lead: RawImage::on_disk(time, "".into(), 0), partner: None };
            dropped += usize::from(waiting.add(Event::RawFrame(raw_frame), 4));
        }
        let times = Vec::from_iter(waiting.events.iter().filter_map(frame_time));
        assert_eq!((times, dropped, waiting.events.len()), (vec![4.0, 9.0, 13.0, 16.0], 12, 20));
    }
}
