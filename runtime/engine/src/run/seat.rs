//! One thread's place in a stage.

use smalti_abi::{Slot, TickInfo};

use super::bell::{Bed, Bell};
use super::clock::Clock;
use super::edge::Receiver;

/// Each node has one, and so has each thread that carries packets into or out of the process.
pub(super) struct Seat {
    /// Counted from zero in each stage.
    pub number: usize,
    pub bed: Bed,
    /// The one that the clock rings.
    pub tick_bell: Bell,
}

impl Seat {
    pub fn new(number: usize) -> Self {
        let mut bed = Bed::new();
        Self { number, tick_bell: bed.bell(), bed }
    }

    /// Does `work` at every tick from the `first` on, until the stage is over.
    pub fn each_tick(&self, first: u64, clock: &Clock, mut work: impl FnMut(TickInfo)) {
        for index in first.. {
            let Some(phase) = self.bed.sleep_until(&self.tick_bell, || clock.phase(index)) else { return };
            work(TickInfo { index, phase });
            clock.complete(self, TickInfo { index, phase });
        }
    }

    /// Waits for what an edge carries at a tick.
    pub fn receive(&self, edge: &Receiver, tick: u64) -> Slot {
        self.bed.sleep_until(edge.news(), || edge.poll(tick))
    }
}
