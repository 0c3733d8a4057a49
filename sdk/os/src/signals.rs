//! The signals that ask a command to stop and keep its work: Ctrl-C, `kill`, and the loss of the terminal.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

/// Once Ctrl-C or `kill` has been seen, another ends the process. A hangup never does, nor does it count as the first:
/// a session that ends sends several signals, and nobody is there to be impatient.
#[derive(Default)]
pub struct Signals {
    arrived: Arc<AtomicBool>,
    hung_up: Arc<AtomicBool>,
    next_is_fatal: Arc<AtomicBool>,
}

impl Signals {
    /// Starts to listen. A second signal ends the process with `exit_status`.
    pub fn catch(exit_status: i32) -> io::Result<Self> {
        let signals = Self::default();
        for signal in [SIGINT, SIGTERM] {
            let is_fatal = signals.next_is_fatal.clone();
            flag::register_conditional_shutdown(signal, exit_status, is_fatal)?;
            flag::register(signal, signals.arrived.clone())?;
        }
        if let Some(signal) = hangup() {
            flag::register(signal, signals.hung_up.clone())?;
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

/// The signal that comes when the terminal is lost, unless `nohup` has had it ignored.
fn hangup() -> Option<i32> {
    cfg_select! {
        target_os = "linux" => {
            use signal_hook::consts::SIGHUP;
            let ignored = crate::process::status("SigIgn:").and_then(|mask| u128::from_str_radix(&mask, 16).ok());
            ignored.is_none_or(|mask| mask >> (SIGHUP - 1) & 1 == 0).then_some(SIGHUP)
        }
        unix => {
            use std::io::IsTerminal;
            // `nohup` leaves neither of these on the terminal.
            (io::stdout().is_terminal() || io::stderr().is_terminal()).then_some(signal_hook::consts::SIGHUP)
        }
        // The C runtime raises this for Ctrl-Break, and when the console is closed.
        windows => Some(signal_hook::consts::SIGBREAK),
    }
}
