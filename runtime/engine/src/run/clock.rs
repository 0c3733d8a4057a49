//! Decides which ticks a stage has, so that every node's thread reaches the same answer on its own.
//!
//! A tick is *running* if any source supplied it. Once all sources have ended, one *closing* tick always
//! follows, and a further one for as long as a packet on a delayed edge is due at it or later.
//!
//! With several hosts, each has a clock and hears the [`Pace`] of the others.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};

use crossbeam::sync::Unparker;
use serde::{Deserialize, Serialize};
use smalti_abi::{Phase, TickInfo};

use super::signal::Signal;

/// The cap on closing ticks, for a cycle that never falls silent, is this many ...
const SPARE_CLOSING_TICKS: u64 = 32;
/// ... plus enough for a packet to cross every delayed edge this many times.
const CLOSING_ROUNDS: u64 = 4;

/// The most closing ticks for a stage whose delays add up to `total_delay`.
pub(super) fn closing_cap(total_delay: u64) -> u64 {
    SPARE_CLOSING_TICKS + CLOSING_ROUNDS * total_delay
}

/// How far one host has come in a stage, or several together. None of it ever goes back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Pace {
    /// The running ticks that it knows of.
    pub supplied: u64,
    /// Whether its own sources have ended.
    pub has_ended: bool,
    /// The last tick at which a packet is due.
    pub last_due: u64,
    /// The ticks that all its threads have completed.
    pub done: u64,
}

impl Pace {
    /// Stands for the other hosts when there are none. It holds no tick back.
    pub const ABSENT: Self = Self { supplied: 0, has_ended: true, last_due: 0, done: u64::MAX };

    pub fn joined(self, other: Self) -> Self {
        Self {
            supplied: self.supplied.max(other.supplied),
            has_ended: self.has_ended && other.has_ended,
            last_due: self.last_due.max(other.last_due),
            done: self.done.min(other.done),
        }
    }
}

pub(super) struct Clock {
    /// The number of running ticks so far. It is final once the sources have ended, here and elsewhere.
    supplied: AtomicU64,
    open_sources: AtomicU64,
    /// The last tick at which a packet sent so far will be read.
    last_due: AtomicU64,
    /// The ticks completed, by thread.
    done: Vec<AtomicU64>,
    has_ended_elsewhere: AtomicBool,
    done_elsewhere: AtomicU64,
    closing_cap: u64,
    /// Notified at each running tick. At any other news the threads are woken, whichever signal they wait for.
    threads: Vec<Signal>,
    /// Woken at any news, if there are other hosts to tell.
    heartbeat: Option<Unparker>,
}

impl Clock {
    pub fn new(threads: Vec<Signal>, sources: usize, total_delay: u64, heartbeat: Option<Unparker>) -> Self {
        let elsewhere = if heartbeat.is_some() { Pace::default() } else { Pace::ABSENT };
        Self {
            supplied: AtomicU64::new(0),
            open_sources: AtomicU64::new(sources as u64),
            last_due: AtomicU64::new(0),
            done: threads.iter().map(|_| AtomicU64::new(0)).collect(),
            has_ended_elsewhere: elsewhere.has_ended.into(),
            done_elsewhere: elsewhere.done.into(),
            closing_cap: closing_cap(total_delay),
            threads,
            heartbeat,
        }
    }

    /// A source supplied `tick`.
    pub fn supply(&self, tick: u64) {
        self.supplied.fetch_max(tick + 1, SeqCst);
        self.threads.iter().for_each(Signal::notify);
        self.heartbeat.iter().for_each(Unparker::unpark);
    }

    /// A source will supply no more.
    pub fn close_source(&self) {
        self.open_sources.fetch_sub(1, SeqCst);
        self.wake_all();
    }

    /// A packet on a delayed edge will be read at `tick`. Say so before completing the tick that sent it.
    pub fn expect_packet_at(&self, tick: u64) {
        self.last_due.fetch_max(tick, SeqCst);
    }

    /// A thread has sent all its outputs for a tick.
    pub fn complete(&self, thread_number: usize, tick: TickInfo) {
        self.done[thread_number].store(tick.index + 1, SeqCst);
        if tick.phase == Phase::Closing {
            self.wake_all();
        }
    }

    /// This host's own.
    pub fn pace(&self) -> Pace {
        // As in `phase`, the second of each pair is final whenever the first says so.
        let (has_ended, supplied) = (self.open_sources.load(SeqCst) == 0, self.supplied.load(SeqCst));
        let (done, last_due) = (self.done_here(), self.last_due.load(SeqCst));
        Pace { supplied, has_ended, last_due, done }
    }

    /// Takes in the joined pace of all the other hosts.
    pub fn hear(&self, elsewhere: Pace) {
        // One that has said that its input is over cannot bring running ticks back.
        if !self.has_ended_elsewhere.load(SeqCst) {
            self.supplied.fetch_max(elsewhere.supplied, SeqCst);
        }
        self.last_due.fetch_max(elsewhere.last_due, SeqCst);
        self.done_elsewhere.fetch_max(elsewhere.done, SeqCst);
        self.has_ended_elsewhere.fetch_or(elsewhere.has_ended, SeqCst);
        self.threads.iter().for_each(if self.has_input_ended() { Signal::wake } else { Signal::notify });
    }

    /// Once it is known: the phase of `tick`, or `None` if the stage is over.
    pub fn phase(&self, tick: u64) -> Option<Option<Phase>> {
        // Each pair is read in this order so that the second value is final whenever the first says so.
        let (input_ended, supplied) = (self.has_input_ended(), self.supplied.load(SeqCst));
        if tick < supplied {
            return Some(Some(Phase::Running));
        }
        if !input_ended {
            return None;
        }
        let all_arrived = self.done_here().min(self.done_elsewhere.load(SeqCst)) >= tick;
        let packet_due = self.last_due.load(SeqCst) >= tick;

        let may_close = supplied > 0 && tick < supplied + self.closing_cap;
        let closes = may_close && (tick == supplied || packet_due);
        (closes || all_arrived).then_some(closes.then_some(Phase::Closing))
    }

    /// The number of running ticks so far.
    pub fn frames(&self) -> u64 {
        self.supplied.load(SeqCst)
    }

    /// Once the stage is over: whether the cap ended it with a packet still on its way.
    pub fn was_cut_short(&self) -> bool {
        self.last_due.load(SeqCst) >= self.frames() + self.closing_cap
    }

    fn has_input_ended(&self) -> bool {
        self.open_sources.load(SeqCst) == 0 && self.has_ended_elsewhere.load(SeqCst)
    }

    fn done_here(&self) -> u64 {
        self.done.iter().map(|done| done.load(SeqCst)).min().unwrap_or(u64::MAX)
    }

    fn wake_all(&self) {
        self.threads.iter().for_each(Signal::wake);
        self.heartbeat.iter().for_each(Unparker::unpark);
    }
}
