//! Solves beside tracking. A result is applied at a tick that is fixed when its solve starts, so reruns are identical.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;

use smalti_sdk::{Host, Result, Tick, anyhow};

/// The work that a solve is expected to do in a tick, in microseconds of a desktop's core. It is a quarter of a frame
/// at 30 Hz, so half of a core that is half as fast keeps up. If a solve is late even so, tracking waits.
const WORK_A_TICK_US: f64 = 8333.0;

/// The whole ticks that some work needs. If it takes less than half a frame, it needs none, and is done at once.
pub fn ticks_for(work_us: f64) -> u64 {
    if work_us < 2.0 * WORK_A_TICK_US { 0 } else { (work_us / WORK_A_TICK_US) as u64 }
}

/// A result to come.
pub struct Pending<T> {
    /// The tick at which it is applied.
    pub due: u64,
    result: Receiver<Result<T>>,
}

impl<T> Pending<T> {
    pub fn is_due(&self, tick: &Tick) -> bool {
        tick.is_closing() || tick.index() >= self.due
    }

    pub fn wait(&self) -> Result<T> {
        self.result.recv().map_err(|_| anyhow!("the solver panicked"))?
    }
}

type Job = Box<dyn FnOnce() + Send>;

/// One thread takes its solves in turn. The allocator keeps what a thread has freed for that thread, so a new one for
/// each would leave its working memory behind.
pub struct Solver(Sender<Job>);

impl Solver {
    pub fn new(host: Host) -> Self {
        let (jobs, queue) = channel::<Job>();
        thread::spawn(move || {
            for job in queue {
                // After a panic, the next solve still counts.
                let _ = catch_unwind(AssertUnwindSafe(|| host.with_logging(job)));
            }
        });
        Self(jobs)
    }

    /// Starts a solve whose result is due so many `ticks` after this `tick`.
    pub fn start<T: Send + 'static>(
        &self,
        tick: u64,
        ticks: u64,
        solve: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Pending<T> {
        let (sender, result) = channel();
        // Nobody waits for a solve that a join or the input's end has made useless.
        let job = move || _ = sender.send(solve());
        match ticks {
            0 => job(),
            _ => _ = self.0.send(Box::new(job)),
        }
        Pending { due: tick.saturating_add(ticks), result }
    }

    /// Returns the working memory of the solves so far to the system, once they are over.
    pub fn release_memory(&self) {
        self.0.send(Box::new(smalti_os::memory::release_freed)).ok();
    }
}
