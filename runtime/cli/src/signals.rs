//! The signals that ask a command to stop and keep its work: Ctrl-C, `kill`, and the loss of the terminal.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::flag;
use smalti_runner::exit::Exit;

/// Once Ctrl-C or `kill` has been seen, another ends the process. A hangup never does, nor does it count as the first:
/// a session that ends sends several signals, and nobody is there to be impatient.
#[derive(Default)]
pub struct Signals {
    arrived: Arc<AtomicBool>,
    hung_up: Arc<AtomicBool>,
    next_is_fatal: Arc<AtomicBool>,
}

impl Signals {
    pub fn catch() -> io::Result<Self> {
        let signals = Self::default();
        for signal in [SIGINT, SIGTERM] {
            let is_fatal = signals.next_is_fatal.clone();
            flag::register_conditional_shutdown(signal, Exit::Interrupted as i32, is_fatal)?;
            flag::register(signal, signals.arrived.clone())?;
        }
        if !is_hangup_ignored() {
            flag::register(SIGHUP, signals.hung_up.clone())?;
        }
        Ok(signals)
    }

    /// Whether any has arrived. Only from now on does another count as a second: `timeout` sends its one signal twice.
    pub fn ask_to_stop(&self) -> bool {
        let arrived = self.arrived.load(SeqCst);
        self.next_is_fatal.store(arrived, SeqCst);
        arrived || self.hung_up.load(SeqCst)
    }
}

/// As `nohup` leaves it.
fn is_hangup_ignored() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored =
        status.lines().find_map(|line| u128::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    ignored.is_some_and(|mask| mask >> (SIGHUP - 1) & 1 == 1)
}
