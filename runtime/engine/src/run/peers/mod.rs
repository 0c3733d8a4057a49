//! The other hosts of a graph.
//!
//! An output that another host reads is a *stream*: a slot for every tick, sent no further ahead than a window. To
//! the scheduler that is one more bounded edge. Each host also tells the others how far its clock has come, so that
//! all agree on the ticks. A graph therefore gives the same results as in one process.

mod cut;
mod heartbeat;
mod protocol;
mod receiving;
mod streams;

use std::collections::{BTreeMap, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam::sync::{Parker, Unparker};
use parking_lot::{Condvar, Mutex};

use super::clock::{Clock, Pace};
use super::report::Failure;
use super::shared::Shared;
use super::transport::{Inbox, Transport};
use super::verdict::{Finding, Grade};
use cut::Stream;
use heartbeat::STATUS_GRACE;
use protocol::{Status, Stop};

/// How often a waiting thread checks what sends no signal: Ctrl-C, and the time.
const POLL_INTERVAL: Duration = Duration::from_millis(100);
/// How long a host that was stopped stays for the others to hear of it.
const STOP_GRACE: Duration = Duration::from_secs(5);

/// This host's side of all its links.
pub(super) struct Peers {
    run: Arc<Shared>,
    host: usize,
    transport: Arc<dyn Transport>,
    /// Tells this run from any other of the same host.
    nonce: u64,
    fingerprint: u32,
    streams: Vec<Stream>,
    state: Mutex<State>,
    /// Signalled at each change of the state.
    changed: Condvar,
    /// Wakes the thread that sends the status.
    heartbeat: Unparker,
}

#[derive(Default)]
struct State {
    /// By host.
    peers: BTreeMap<usize, Peer>,
    /// Of the stages begun so far.
    clocks: Vec<Arc<Clock>>,
    /// By stream.
    queues: Vec<Queue>,
    /// Whether the hosts have disconnected. From then on no packet is sent, accepted or waited for.
    is_severed: bool,
    /// The failure that disconnected them.
    severed_by: Option<String>,
    /// Whether this host needs nothing more.
    is_over: bool,
    /// Whether its nodes have written their files too.
    has_finished: bool,
    has_left: bool,
    has_warned: bool,
}

#[derive(Default)]
struct Peer {
    /// Its latest, and when that came.
    status: Option<(Status, Instant)>,
    /// Whether each has heard the other.
    is_met: bool,
    has_stopped: bool,
    vanished: Option<Instant>,
}

impl Peer {
    fn is_unfinished(&self) -> bool {
        self.is_met && self.status.as_ref().is_some_and(|(status, _)| !status.is_over || status.is_judging)
    }
}

/// The slots of one stream that have arrived.
#[derive(Default)]
struct Queue {
    waiting: VecDeque<Vec<u8>>,
    taken: u64,
}

impl Peers {
    /// Connects to all the other hosts, and then does `work`.
    pub fn with(
        run: &Arc<Shared>,
        host: usize,
        transport: &Arc<dyn Transport>,
        work: impl FnOnce(&Self) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let (parker, streams) = (Parker::new(), cut::streams(&run.plan));
        let others = (0..run.plan.hosts.len()).filter(|&other| other != host);
        let state = State {
            peers: others.map(|other| (other, Peer::default())).collect(),
            queues: streams.iter().map(|_| Queue::default()).collect(),
            ..State::default()
        };
        let peers = Arc::new(Self {
            run: run.clone(),
            host,
            transport: transport.clone(),
            nonce: RandomState::new().hash_one(Instant::now()),
            fingerprint: cut::fingerprint(&run.plan),
            streams,
            state: Mutex::new(state),
            changed: Condvar::new(),
            heartbeat: parker.unparker().clone(),
        });
        let opened = transport.open(peers.clone());
        opened.map_err(|cause| Failure::Network { host: peers.name(host).into(), cause })?;
        let result = std::thread::scope(|scope| {
            let heartbeat = std::thread::Builder::new().name("heartbeat".into());
            let peers = &*peers;
            heartbeat
                .spawn_scoped(scope, move || peers.keep_in_touch(&parker))
                .map_err(|it| Failure::Thread(it.to_string()))?;
            let result = peers.meet().and_then(|()| work(peers));
            peers.leave(result.as_ref().err());
            result
        });
        transport.close();
        result
    }

    /// What a clock notifies when it has news for the others.
    pub fn heartbeat(&self) -> Unparker {
        self.heartbeat.clone()
    }

    /// Keeps the clock of the next stage in step with the others'.
    pub fn begin_stage(&self, clock: Arc<Clock>) {
        let state = &mut *self.state.lock();
        state.clocks.push(clock);
        self.update_clock(state);
        self.heartbeat.unpark();
    }

    fn name(&self, host: usize) -> &str {
        &self.run.plan.hosts[host].name
    }

    /// The time that this takes is not the run's.
    fn meet(&self) -> Result<(), Failure> {
        let (start, wait_s) = (Instant::now(), self.run.plan.hosts[self.host].wait_s);
        let mut state = self.state.lock();
        while let Some((&absent, _)) = state.peers.iter().find(|(_, peer)| !peer.is_met) {
            if self.run.is_stopping() {
                break;
            }
            if start.elapsed().as_secs_f64() > wait_s {
                return Err(Failure::Absent { host: self.name(absent).into(), seconds: wait_s as u64 });
            }
            self.changed.wait_for(&mut state, POLL_INTERVAL);
        }
        *self.run.waited.lock() = start.elapsed();
        Ok(())
    }

    fn leave(&self, failure: Option<&Failure>) {
        let mut state = self.state.lock();
        (state.is_over, state.has_finished) = (true, true);
        state.severed_by = state.severed_by.take().or(failure.map(ToString::to_string));
        self.heartbeat.unpark();
        let is_waiting =
            |peer: &Peer| peer.is_unfinished() && peer.vanished.is_none_or(|at| at.elapsed() < STATUS_GRACE);
        // The verdict needs the findings that the others make as they finish. One that falls silent counts as gone.
        let start = Instant::now();
        let is_patient = || start.elapsed() < STOP_GRACE || (failure.is_none() && !self.run.is_stopping());
        while state.peers.values().any(is_waiting) && is_patient() {
            self.changed.wait_for(&mut state, POLL_INTERVAL);
        }
        *self.run.waited.lock() += start.elapsed();
        if !self.run.is_stopping() {
            self.doubt_unfinished_hosts(&state);
        }
        state.has_left = true;
        self.heartbeat.unpark();
    }

    fn doubt_unfinished_hosts(&self, state: &State) {
        for (&host, _) in state.peers.iter().filter(|(_, peer)| peer.is_unfinished()) {
            let reason =
                format!("host `{}` was lost before it had judged its results; look there", self.name(host));
            self.run
                .findings_elsewhere
                .lock()
                .entry(host)
                .or_default()
                .push(Finding::new(Grade::Doubtful, &reason));
        }
    }

    /// Disconnects from all hosts because one has failed. The ticks that have begun run on without their packets.
    fn sever(&self, state: &mut State, failure: Failure) {
        if !state.is_over && !state.is_severed {
            state.severed_by = Some(failure.to_string());
            self.run.fail(failure);
            self.part(state);
        }
    }

    fn part(&self, state: &mut State) {
        state.is_severed = true;
        self.update_clock(state);
        self.changed.notify_all();
        self.heartbeat.unpark();
    }

    fn lose(&self, state: &mut State, host: usize, cause: String) {
        self.sever(state, Failure::Lost { host: self.name(host).into(), cause });
    }

    fn update_clock(&self, state: &State) {
        let Some(clock) = state.clocks.last() else { return };
        let pace = |peer: &Peer| peer.status.as_ref()?.0.paces.get(state.clocks.len() - 1).copied();
        let paces = state.peers.values().map(|peer| pace(peer).unwrap_or_default());
        clock.hear(if state.is_severed { Pace::ABSENT } else { paces.fold(Pace::ABSENT, Pace::joined) });
    }
}
