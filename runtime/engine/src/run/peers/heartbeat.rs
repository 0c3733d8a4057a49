//! The thread that tells the other hosts of this one, and notices when one falls silent.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use crossbeam::sync::Parker;

use super::protocol::{MOST_FINDINGS, Message};
use super::{POLL_INTERVAL, Peers, State, Status, Stop};

/// A status that has not changed is sent again after this long.
const HEARTBEAT: Duration = Duration::from_millis(200);
/// The news that a link has closed may overtake the last status on it by this much.
pub(super) const STATUS_GRACE: Duration = Duration::from_millis(300);

impl Peers {
    pub(super) fn keep_in_touch(&self, parker: &Parker) {
        let mut sent: BTreeMap<usize, (Status, Instant)> = BTreeMap::new();
        loop {
            let (statuses, has_left) = {
                let state = &mut *self.state.lock();
                self.look_for_losses(state);
                (self.statuses(state), state.has_left)
            };
            for (host, status) in statuses {
                if sent.get(&host).is_none_or(|(last, at)| *last != status || at.elapsed() >= HEARTBEAT) {
                    // A link that takes no status shows as silence on its other side, which then parts.
                    let _ = self.transport.send(host, Message::Status(status.clone()).encode(), true);
                    sent.insert(host, (status, Instant::now()));
                }
            }
            if has_left {
                return;
            }
            parker.park_timeout(POLL_INTERVAL);
        }
    }

    fn look_for_losses(&self, state: &mut State) {
        let timeout_s = self.run.plan.hosts[self.host].timeout_s;
        let is_through =
            state.clocks.last().is_some_and(|clock| clock.phase(clock.pace().done) == Some(None));
        let loss = state.peers.iter_mut().filter(|(_, peer)| peer.is_met).find_map(|(&host, peer)| {
            let (status, heard) = peer.status.as_ref()?;
            // One that stops between two stages may leave while this one is still writing its files.
            let is_owed = !(status.is_over && is_through);
            let cause = match peer.vanished {
                Some(vanished) if vanished.elapsed() > STATUS_GRACE => "the connection closed".into(),
                None if heard.elapsed().as_secs_f64() > timeout_s => {
                    format!("it was silent for {timeout_s} s")
                }
                _ => return None,
            };
            peer.vanished.get_or_insert(*heard);
            is_owed.then_some((host, cause))
        });
        if let Some((host, cause)) = loss {
            self.lose(state, host, cause);
        }
    }

    fn statuses(&self, state: &State) -> Vec<(usize, Status)> {
        // The reason to stop is read last, so that it never arrives after the end that it caused.
        let paces = state.clocks.iter().map(|clock| clock.pace()).collect();
        let stop = (state.severed_by.clone().map(Stop::Severed))
            .or_else(|| self.run.first_own_failure().map(Stop::Failed))
            .or_else(|| self.run.interrupted.load(SeqCst).then_some(Stop::Interrupted));
        let mut findings = self.run.own_findings();
        findings.sort_by_key(|finding| Reverse(finding.grade));
        findings.truncate(MOST_FINDINGS);
        let status = Status {
            run: self.nonce,
            heard: None,
            graph: self.fingerprint,
            paces,
            taken: state.queues.iter().map(|queue| queue.taken).collect(),
            expected_frames: self.run.expected_here(),
            stop,
            is_over: state.is_over,
            is_judging: !state.has_finished,
            findings,
            offset: self.run.offset_figures(),
        };
        let heard =
            state.peers.iter().map(|(&host, peer)| (host, peer.status.as_ref().map(|(it, _)| it.run)));
        heard.map(|(host, heard)| (host, Status { heard, ..status.clone() })).collect()
    }
}
