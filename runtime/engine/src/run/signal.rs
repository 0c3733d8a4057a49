//! Lets a thread sleep until one thing happens, and be left alone by all others.
//!
//! Waking a thread costs more than a tick of most nodes, and a node has many edges.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicUsize, fence};

use crossbeam::sync::{Parker, Unparker};

const AWAKE: usize = usize::MAX;

/// The waiter's side.
pub(super) struct Waiter {
    parker: Parker,
    /// The number of the signal that it is waiting for.
    awaited: Arc<AtomicUsize>,
    signals: usize,
}

/// One reason to wake a waiter.
#[derive(Clone)]
pub(super) struct Signal {
    unparker: Unparker,
    awaited: Arc<AtomicUsize>,
    number: usize,
}

impl Waiter {
    pub fn new() -> Self {
        Self { parker: Parker::new(), awaited: Arc::new(AWAKE.into()), signals: 0 }
    }

    /// A signal that differs from all its others.
    pub fn signal(&mut self) -> Signal {
        self.signals += 1;
        Signal {
            unparker: self.parker.unparker().clone(),
            awaited: self.awaited.clone(),
            number: self.signals,
        }
    }

    /// Sleeps until `poll` gives a value. Whoever makes it do so must then notify `signal`.
    pub fn sleep_until<T>(&self, signal: &Signal, mut poll: impl FnMut() -> Option<T>) -> T {
        self.awaited.store(signal.number, SeqCst);
        loop {
            // With the fence in `notify`: either this poll sees the change, or the notifier sees the waiter.
            fence(SeqCst);
            if let Some(value) = poll() {
                self.awaited.store(AWAKE, SeqCst);
                return value;
            }
            self.parker.park();
        }
    }
}

impl Signal {
    /// Wakes the waiter if it waits for this signal.
    pub fn notify(&self) {
        fence(SeqCst);
        if self.awaited.load(SeqCst) == self.number {
            self.unparker.unpark();
        }
    }

    /// Wakes the waiter, whatever it waits for.
    pub fn wake(&self) {
        self.unparker.unpark();
    }
}
