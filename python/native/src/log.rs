//! Keeps the log until Python asks for it. So a thread of the engine never waits for the interpreter's lock to log.

use std::collections::VecDeque;
use std::io::{self, Write};

use parking_lot::Mutex;
use pyo3::prelude::*;
use tracing::{Level, Metadata};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::fmt::MakeWriter;

/// The oldest lines give way to any beyond this many.
const MOST_LINES: usize = 10_000;

/// Each line with its level, by the numbers of Python's `logging`.
static LINES: Mutex<VecDeque<(u8, String)>> = Mutex::new(VecDeque::new());

/// Starts keeping it. A second call does nothing.
pub fn install() {
    let directives = format!("info,zenoh=off,rustls=off,{}", std::env::var("SMALTI_LOG").unwrap_or_default());
    let subscriber = tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::builder().parse_lossy(directives))
        .with_ansi(false)
        .without_time()
        .with_level(false)
        .with_target(false)
        .with_writer(Lines(20));
    let _ = tracing::subscriber::set_global_default(subscriber.finish());
}

/// The lines since the last call.
#[pyfunction]
pub fn take_log() -> Vec<(u8, String)> {
    LINES.lock().drain(..).collect()
}

/// Takes lines of one level.
struct Lines(u8);

impl MakeWriter<'_> for Lines {
    type Writer = Self;

    fn make_writer(&self) -> Self {
        Self(self.0)
    }

    fn make_writer_for(&self, event: &Metadata<'_>) -> Self {
        Self(match *event.level() {
            Level::ERROR => 40,
            Level::WARN => 30,
            Level::INFO => 20,
            _ => 10,
        })
    }
}

impl Write for Lines {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut lines = LINES.lock();
        if lines.len() >= MOST_LINES {
            lines.pop_front();
        }
        lines.push_back((self.0, String::from_utf8_lossy(line).trim().into()));
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
