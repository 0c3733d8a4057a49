//! The lock-free queue behind one edge, with one thread at each end.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use crossbeam::queue::ArrayQueue;
use smalti_abi::ROption::RNone;
use smalti_abi::Slot;

use super::signal::{Signal, Waiter};

/// How many ticks a producer may run ahead of its consumer. It is small because packets hold images.
pub(super) const SLACK_TICKS: usize = 4;
const MOST_SLACK_TICKS: usize = 16;
/// A producer that found the queue full sleeps until there is room for this many, so that it wakes less often.
const REFILL_TICKS: usize = 3;

struct Queue {
    slots: ArrayQueue<Slot>,
    /// For a `latest` edge, which keeps only its newest packet: how many of the consumer's ticks have settled.
    settled: Option<AtomicU64>,
    room: Signal,
    news: Signal,
}

/// The producer's end.
pub(super) struct Sender {
    queue: Arc<Queue>,
    pub delay: u64,
}

/// The consumer's end.
pub(super) struct Receiver {
    queue: Arc<Queue>,
    pub delay: u64,
}

/// The slack of a stage's edges. A long delay is there to let one node lag, so the others must be able to run as far ahead.
pub(super) fn slack(longest_delay: u32) -> usize {
    (longest_delay as usize).clamp(SLACK_TICKS, MOST_SLACK_TICKS)
}

/// An edge that notifies its producer of `room` and its consumer of `news`. Its first `delay` ticks carry nothing.
pub(super) fn edge(delay: u32, slack: usize, latest: bool, room: Signal, news: Signal) -> (Sender, Receiver) {
    let slots = ArrayQueue::new(if latest { 1 } else { delay as usize + slack });
    if !latest {
        for _ in 0..delay {
            slots.force_push(RNone);
        }
    }
    let settled = latest.then(|| AtomicU64::new(delay.into()));
    let (queue, delay) = (Arc::new(Queue { slots, settled, room, news }), delay.into());
    (Sender { queue: queue.clone(), delay }, Receiver { queue, delay })
}

impl Sender {
    pub fn is_full(&self) -> bool {
        self.queue.settled.is_none() && self.queue.slots.is_full()
    }

    /// Sleeps while the queue is full.
    pub fn wait(&self, waiter: &Waiter) {
        waiter.sleep_until(&self.queue.room, || (!self.is_full()).then_some(()));
    }

    /// Settles the producer's next tick. The queue must not be full.
    pub fn send(&self, slot: Slot) {
        let queue = &self.queue;
        if slot.is_some() || queue.settled.is_none() {
            queue.slots.force_push(slot);
        }
        if let Some(settled) = &queue.settled {
            settled.fetch_add(1, SeqCst);
        }
        queue.news.notify();
    }
}

impl Receiver {
    /// The signal that notifies as each tick settles.
    pub fn news(&self) -> &Signal {
        &self.queue.news
    }

    /// Whether [`poll`](Self::poll) would give something for `tick`.
    pub fn has(&self, tick: u64) -> bool {
        self.queue.settled.as_ref().map_or_else(|| !self.queue.slots.is_empty(), |it| it.load(SeqCst) > tick)
    }

    /// What the edge carries at `tick`, if that has settled. Each tick is given once.
    pub fn poll(&self, tick: u64) -> Option<Slot> {
        let Queue { slots, settled, room, .. } = &*self.queue;
        if let Some(settled) = settled {
            return (settled.load(SeqCst) > tick).then(|| slots.pop().unwrap_or(RNone));
        }
        let slot = slots.pop()?;
        if slots.capacity() - slots.len() >= REFILL_TICKS {
            room.notify();
        }
        Some(slot)
    }
}
