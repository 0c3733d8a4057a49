//! The lock-free queue behind one edge, with one thread at each end.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use crossbeam::queue::ArrayQueue;
use crossbeam::sync::{Parker, Unparker};
use smalti_abi::{ROption::RNone, Slot};

/// How many ticks a producer may run ahead of its consumer. It is small because packets hold images.
pub(super) const SLACK_TICKS: usize = 4;

struct Queue {
    slots: ArrayQueue<Slot>,
    /// For a `latest` edge, which keeps only its newest packet: how many of the consumer's ticks have settled.
    settled: Option<AtomicU64>,
    producer: Unparker,
    consumer: Unparker,
}

/// The producer's end.
pub(super) struct Sender {
    queue: Arc<Queue>,
    pub delay: u64,
}

/// The consumer's end.
pub(super) struct Receiver(Arc<Queue>);

/// An edge between the threads that `producer` and `consumer` wake. Its first `delay` ticks carry nothing.
pub(super) fn edge(delay: u32, latest: bool, producer: Unparker, consumer: Unparker) -> (Sender, Receiver) {
    let slots = ArrayQueue::new(if latest { 1 } else { delay as usize + SLACK_TICKS });
    if !latest {
        for _ in 0..delay {
            slots.force_push(RNone);
        }
    }
    let settled = latest.then(|| AtomicU64::new(delay.into()));
    let queue = Arc::new(Queue { slots, settled, producer, consumer });
    (Sender { queue: queue.clone(), delay: delay.into() }, Receiver(queue))
}

impl Sender {
    /// Settles the producer's next tick, sleeping on `parker` while the queue is full.
    pub fn send(&self, mut slot: Slot, parker: &Parker) {
        let queue = &self.queue;
        if let Some(settled) = &queue.settled {
            if slot.is_some() {
                queue.slots.force_push(slot);
            }
            settled.fetch_add(1, SeqCst);
        } else {
            while let Err(refused) = queue.slots.push(slot) {
                slot = refused;
                parker.park();
            }
        }
        queue.consumer.unpark();
    }
}

impl Receiver {
    /// What the edge carries at `tick`, sleeping on `parker` until that is settled. Call it once for each tick.
    pub fn receive(&self, tick: u64, parker: &Parker) -> Slot {
        let queue = &self.0;
        if let Some(settled) = &queue.settled {
            while settled.load(SeqCst) <= tick {
                parker.park();
            }
            return queue.slots.pop().unwrap_or(RNone);
        }
        loop {
            if let Some(slot) = queue.slots.pop() {
                queue.producer.unpark();
                return slot;
            }
            parker.park();
        }
    }
}
