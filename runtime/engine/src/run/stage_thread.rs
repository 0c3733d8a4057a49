//! One thread of a stage: its number, and what it waits on.

use smalti_abi::{Slot, TickInfo};

use super::clock::Clock;
use super::edge::Receiver;
use super::signal::{Signal, Waiter};

/// Each node has one, and so has each thread that carries packets into or out of the process.
pub(super) struct StageThread {
    /// Counted from zero in each stage.
    pub number: usize,
    pub waiter: Waiter,
    /// The one that the clock notifies.
    pub tick_signal: Signal,
}

impl StageThread {
    pub fn new(number: usize) -> Self {
        let mut waiter = Waiter::new();
        Self { number, tick_signal: waiter.signal(), waiter }
    }

    /// Does `work` at every tick from the `first` on, until the stage is over.
    pub fn each_tick(&self, first: u64, clock: &Clock, mut work: impl FnMut(TickInfo)) {
        for index in first.. {
            let Some(phase) = self.waiter.sleep_until(&self.tick_signal, || clock.phase(index)) else {
                return;
            };
            work(TickInfo { index, phase });
            clock.complete(self.number, TickInfo { index, phase });
        }
    }

    /// Waits for what an edge carries at a tick.
    pub fn receive(&self, edge: &Receiver, tick: u64) -> Slot {
        self.waiter.sleep_until(edge.news(), || edge.poll(tick))
    }
}
