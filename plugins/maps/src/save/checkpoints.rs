//! Writes checkpoints beside the run.
//!
//! One thread writes them all: the system's allocator would keep some megabytes for each new one.

use std::io;
use std::sync::mpsc::{self, Sender};
use std::thread::{self, JoinHandle};

use smalti_mapfile::FILE_NAME;
use smalti_sdk::prelude::*;

use super::draft::Draft;

/// A draft, with the run's frames so far.
type Checkpoint = (Draft, u32);

pub struct CheckpointWriter {
    /// Absent once it is dropped.
    thread: Option<(Sender<Checkpoint>, JoinHandle<()>)>,
    /// The size of each file, unless it failed.
    written: mpsc::Receiver<Option<u64>>,
    is_busy: bool,
    /// The size of the last checkpoint that is whole.
    pub bytes: u64,
}

impl CheckpointWriter {
    pub fn start(host: Host) -> io::Result<Self> {
        let ((drafts, waiting), (done, written)) = (mpsc::channel(), mpsc::channel());
        let work = move || {
            for (draft, frames) in waiting {
                let _ = done.send(host.with_logging(|| write(draft, frames, &host)));
            }
        };
        let thread = thread::Builder::new().name("checkpoint".into()).spawn(work)?;
        Ok(Self { thread: Some((drafts, thread)), written, is_busy: false, bytes: 0 })
    }

    pub fn is_busy(&mut self) -> bool {
        if let Ok(bytes) = self.written.try_recv() {
            (self.is_busy, self.bytes) = (false, bytes.unwrap_or(self.bytes));
        }
        self.is_busy
    }

    pub fn give(&mut self, draft: Draft, frames: u32) {
        self.is_busy = self.thread.as_ref().is_some_and(|(drafts, _)| drafts.send((draft, frames)).is_ok());
    }
}

/// It waits for the checkpoint that is being written.
impl Drop for CheckpointWriter {
    fn drop(&mut self) {
        if let Some((drafts, thread)) = self.thread.take() {
            drop(drafts);
            let _ = thread.join();
        }
    }
}

fn write(draft: Draft, frames: u32, host: &Host) -> Option<u64> {
    let written = draft.write(host, &host.output_dir().join(FILE_NAME));
    let bytes = written.inspect_err(|error| warn!("a checkpoint was not saved: {error:#}")).ok()?;
    host.wrote(FILE_NAME, &format!("a checkpoint after {frames} frames"));
    host.count("checkpoints", 1.0);
    debug!("saved a checkpoint after {frames} frames");
    Some(bytes)
}
