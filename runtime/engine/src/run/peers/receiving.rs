//! Checks what other hosts send, and takes it in.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Instant;

use super::protocol::{Message, VERSION};
use super::streams::WINDOW_TICKS;
use super::{Failure, Inbox, Peers, State, Status, Stop};
use crate::run::verdict::Finding;

/// No host is this many ticks ahead of another. One that said so would keep it at empty ticks for days.
const MAX_LEAD_TICKS: u64 = 1 << 20;
/// The most that is shown of another host's words.
const MAX_CAUSE_CHARS: usize = 1000;

impl Inbox for Peers {
    fn deliver(&self, host: usize, message: Vec<u8>) {
        let (message, state) = (Message::decode(message), &mut *self.state.lock());
        let Some(peer) = state.peers.get(&host) else { return };
        let known = peer.status.as_ref().map(|(status, _)| status.run);
        let checked = match message {
            Some(Message::Status(status)) if !peer.is_met || known == Some(status.run) => {
                self.hear_status(state, host, status)
            }
            Some(Message::Packet { run, stream, tick, packed }) if known == Some(run) => {
                self.hear_packet(state, host, stream as usize, tick, packed)
            }
            Some(Message::OtherVersion(version)) if !peer.is_met => {
                let cause =
                    format!("it speaks version {version} of the protocol, and this is version {VERSION}");
                return self.sever(state, Failure::Mismatch { host: self.name(host).into(), cause });
            }
            _ => {
                if !std::mem::replace(&mut state.has_warned, true) {
                    tracing::warn!(
                        "messages in the name of host `{}` are not of this run, and are ignored",
                        self.name(host)
                    );
                }
                Ok(())
            }
        };
        checked.unwrap_or_else(|cause| self.lose(state, host, cause.into()));
        self.changed.notify_all();
    }

    fn vanished(&self, host: usize) {
        if let Some(peer) = self.state.lock().peers.get_mut(&host).filter(|peer| peer.is_met) {
            peer.vanished.get_or_insert_with(Instant::now);
        }
        self.changed.notify_all();
    }
}

impl Peers {
    fn hear_status(&self, state: &mut State, host: usize, mut status: Status) -> Result<(), &'static str> {
        let is_for_this_run = status.heard == Some(self.nonce);
        let is_alike = status.graph == self.fingerprint;
        if !(is_for_this_run && is_alike) {
            status = Status { run: status.run, is_over: status.is_over, ..Status::default() };
        } else if status.taken.len() != self.streams.len() || status.paces.len() > self.run.plan.stages.len()
        {
            return Err("its status does not fit the graph");
        }
        let done = |stage: usize| state.clocks.get(stage).map_or(0, |clock| clock.pace().done);
        if status
            .paces
            .iter()
            .enumerate()
            .any(|(stage, it)| it.supplied.saturating_sub(done(stage)) > MAX_LEAD_TICKS)
        {
            return Err("it claims to be a million frames ahead");
        }
        if !self.run.adopt_offset(&status.offset) {
            return Err("its georeferenced poses have another offset; give both hosts the same --map");
        }
        status.expected_frames.inspect(|&frames| self.run.expected_elsewhere.store(frames, SeqCst));
        let findings = status.findings.iter().map(|it| Finding::new(it.grade, &it.reason));
        self.run.findings_elsewhere.lock().insert(host, findings.collect());
        let has_gone_early = status.is_over && status.paces.len() < state.clocks.len();
        let Some(peer) = state.peers.get_mut(&host) else { return Ok(()) };
        let stop = status.stop.clone().filter(|stop| !peer.has_stopped || matches!(stop, Stop::Severed(_)));
        if peer.status.as_ref().is_none_or(|(earlier, _)| earlier.run != status.run) {
            self.heartbeat.unpark();
        }
        peer.status = Some((status, Instant::now()));
        peer.is_met |= is_for_this_run;
        peer.has_stopped |= stop.is_some();

        if is_for_this_run && !is_alike {
            let cause = "its graph has other hosts, stages, edges or message types".into();
            self.sever(state, Failure::Mismatch { host: self.name(host).into(), cause });
        }
        stop.into_iter().for_each(|stop| self.hear_stop(state, host, stop));
        match has_gone_early {
            // Its reason for stopping is this host's too.
            true if self.run.is_stopping() => self.part(state),
            true => return Err("it ended before this stage"),
            false => self.update_clock(state),
        }
        Ok(())
    }

    fn hear_stop(&self, state: &mut State, host: usize, stop: Stop) {
        let failure = |cause: String| {
            let cause = cause.chars().take(MAX_CAUSE_CHARS).map(|c| if c.is_control() { ' ' } else { c });
            Failure::Elsewhere { host: self.name(host).into(), cause: cause.collect() }
        };
        match stop {
            _ if state.is_over => {}
            Stop::Interrupted => {
                if !self.run.interrupted.swap(true, SeqCst) {
                    tracing::warn!(
                        "host `{}` was interrupted, so this one saves its results too",
                        self.name(host)
                    );
                }
            }
            Stop::Failed(cause) => self.run.fail(failure(cause)),
            Stop::Severed(cause) => self.sever(state, failure(cause)),
        }
    }

    fn hear_packet(
        &self,
        state: &mut State,
        host: usize,
        stream: usize,
        tick: u64,
        packed: Vec<u8>,
    ) -> Result<(), &'static str> {
        if self.streams.get(stream).is_none_or(|it| (it.from, it.to) != (host, self.host)) {
            return Err("it sent a packet for an edge that is not its to feed");
        }
        // Its tick may have passed without it.
        if state.is_severed {
            return Ok(());
        }
        let queue = &mut state.queues[stream];
        if tick != queue.taken + queue.waiting.len() as u64 {
            return Err("its packets came out of order, or some were lost on the way");
        }
        if queue.waiting.len() as u64 >= WINDOW_TICKS {
            return Err("it sent more packets than it was asked for");
        }
        queue.waiting.push_back(packed);
        Ok(())
    }
}
