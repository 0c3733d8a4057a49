//! The threads that carry one output's packets to another host, or from one.
//!
//! They run at a low priority. Packing is ahead of the nodes and can wait, whereas a tracker that waits for a core
//! leaves the other cores idle too.

use std::sync::atomic::Ordering::SeqCst;

use smalti_abi::{Phase, RArc};

use super::protocol::Message;
use super::{Failure, Peers, State};
use crate::OutputId;
use crate::packets::Packer;
use crate::run::clock::Clock;
use crate::run::edge::Receiver;
use crate::run::port::OutputPort;
use crate::run::stage_thread::StageThread;

/// How many ticks may be on their way or waiting. At 30 fps it covers a round trip of a quarter of a second.
pub(super) const WINDOW_TICKS: u64 = 8;

impl Peers {
    /// The streams that come here in a stage, each with its number.
    pub fn imports(&self, stage: usize) -> impl Iterator<Item = (usize, OutputId)> {
        let all = self.streams.iter().enumerate();
        all.filter(move |(_, it)| it.to == self.host && it.output.stage == stage)
            .map(|(number, it)| (number, it.output))
    }

    /// Those that leave, and whether they may miss packets.
    pub fn exports(&self, stage: usize) -> impl Iterator<Item = (usize, OutputId, bool)> {
        let all = self.streams.iter().enumerate();
        let own = all.filter(move |(_, it)| it.from == self.host && it.output.stage == stage);
        own.map(|(number, it)| (number, it.output, it.latest))
    }

    /// Stands in for a node of another host at one of its outputs.
    pub fn import(&self, stream: usize, port: &OutputPort, thread: &StageThread, clock: &Clock) {
        smalti_os::process::lower_thread_priority();
        let (plan, mut packer) = (&self.run.plan, Packer::default());
        thread.each_tick(0, clock, |tick| {
            let packet = self.take(stream).filter(|packed| !packed.is_empty()).and_then(|packed| {
                let refuse = |cause| {
                    let cause = format!("its packet of `{}` is unusable: {cause}", plan.output_name(port.id));
                    self.lose(&mut self.state.lock(), self.streams[stream].from, cause);
                };
                packer.unpack(&packed, plan.port(port.id), || self.run.device()).map_err(refuse).ok()
            });
            port.send(packet.map(RArc::new).into(), tick, &self.run, thread, clock, |wait| wait());
        });
    }

    /// What has arrived is still used after the hosts have parted.
    fn take(&self, stream: usize) -> Option<Vec<u8>> {
        let mut state = self.state.lock();
        self.changed.wait_while(&mut state, |it| it.queues[stream].waiting.is_empty() && !it.is_severed);
        let packed = state.queues[stream].waiting.pop_front()?;
        state.queues[stream].taken += 1;
        self.heartbeat.unpark();
        Some(packed)
    }

    /// Sends all that an edge carries to another host.
    pub fn export(&self, stream: usize, edge: &Receiver, thread: &StageThread, clock: &Clock) {
        smalti_os::process::lower_thread_priority();
        let (to, mut packer) = (self.streams[stream].to, Packer::default());
        let name = self.run.plan.output_name(self.streams[stream].output);
        thread.each_tick(0, clock, |tick| {
            let slot = thread.receive(edge, tick.index);
            if self.state.lock().is_severed {
                return;
            }
            let pack = |packet: RArc<_>| {
                let fail = |cause| self.run.fail(Failure::Send { output: name.clone(), cause });
                packer.pack(&packet, || self.run.device()).map_err(fail).ok()
            };
            let packed = slot.into_option().and_then(pack).unwrap_or_default();
            self.run.sent_bytes.fetch_add(packed.len() as u64, SeqCst);
            if self.wait_for_room(stream, tick.index) {
                let message =
                    Message::Packet { run: self.nonce, stream: stream as u32, tick: tick.index, packed };
                if let Err(cause) = self.transport.send(to, message.encode(), false) {
                    self.lose(&mut self.state.lock(), to, cause);
                }
            }
        });
    }

    /// Says whether the host is still there.
    fn wait_for_room(&self, stream: usize, tick: u64) -> bool {
        let taken = |state: &State| {
            let (status, _) = state.peers.get(&self.streams[stream].to)?.status.as_ref()?;
            status.taken.get(stream).copied()
        };
        let is_full = |state: &mut State| tick.saturating_sub(taken(state).unwrap_or(0)) >= WINDOW_TICKS;
        let mut state = self.state.lock();
        self.changed.wait_while(&mut state, |state| !state.is_severed && is_full(state));
        !state.is_severed
    }

    /// Goes through a stage's ticks on behalf of the host, which may have no source there, or no node at all.
    pub fn attend(&self, stage: usize, has_source: bool, thread: &StageThread, clock: &Clock) {
        thread.each_tick(0, clock, |tick| {
            if !has_source && tick.phase == Phase::Running {
                self.run.admits(tick.index);
            }
        });
        // From here on, the loss of this host spoils no other's results.
        if stage + 1 == self.run.plan.stages.len() {
            self.state.lock().is_over = true;
            self.heartbeat.unpark();
        }
    }
}
