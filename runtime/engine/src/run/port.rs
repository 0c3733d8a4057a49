//! An output, with all the edges that start at it.

use smalti_abi::{Slot, TickInfo};

use super::clock::Clock;
use super::edge::Sender;
use super::shared::Shared;
use super::stage_thread::StageThread;
use crate::OutputId;

pub(super) struct OutputPort {
    pub id: OutputId,
    pub edges: Vec<Sender>,
    /// Whether a later stage reads it. Only then is its last packet kept, since that pins its buffers.
    pub is_kept: bool,
}

impl OutputPort {
    /// Settles every edge for this tick. Where one is full, `blocked` is given the wait to do.
    pub fn send(
        &self,
        slot: Slot,
        tick: TickInfo,
        run: &Shared,
        thread: &StageThread,
        clock: &Clock,
        blocked: impl Fn(&dyn Fn()),
    ) {
        for edge in &self.edges {
            if edge.delay > 0 && slot.is_some() {
                clock.expect_packet_at(tick.index + edge.delay);
            }
            if edge.is_full() {
                blocked(&|| edge.wait(&thread.waiter));
            }
            edge.send(slot.clone());
        }
        if slot.is_some() && self.is_kept {
            run.constants.lock().insert(self.id, slot);
        }
    }
}
