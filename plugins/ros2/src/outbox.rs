//! Sends on a thread of its own, so that a slow link does not slow the mapping. Only the newest item waits its turn.

use std::sync::mpsc::{SyncSender, TrySendError, sync_channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};

use smalti_sdk::{Context, Result};

pub(crate) struct Outbox<T> {
    waiting: Arc<Mutex<Option<T>>>,
    /// What wakes the thread, and the thread. It is empty once that has been joined.
    running: Option<(SyncSender<()>, JoinHandle<Result<()>>)>,
}

fn take<T>(waiting: &Mutex<Option<T>>) -> Option<T> {
    waiting.lock().unwrap_or_else(PoisonError::into_inner).take()
}

impl<T: Send + 'static> Outbox<T> {
    pub fn start(send: impl FnMut(T) -> Result<()> + Send + 'static) -> Result<Self> {
        let (waiting, (wake, woken)) = (Arc::new(Mutex::new(None)), sync_channel(1));
        let shared = waiting.clone();
        let work = move || woken.iter().filter_map(|()| take(&shared)).try_for_each(send);
        let thread = thread::Builder::new().spawn(work).context("cannot start a thread")?;
        Ok(Self { waiting, running: Some((wake, thread)) })
    }

    /// Leaves the item that `make` gives, which replaces the one that it is shown. It fails if an earlier one has.
    pub fn put(&mut self, make: impl FnOnce(Option<T>) -> T) -> Result<()> {
        let item = make(take(&self.waiting));
        *self.waiting.lock().unwrap_or_else(PoisonError::into_inner) = Some(item);
        match self.running.as_ref().map(|(wake, _)| wake.try_send(())) {
            Some(Err(TrySendError::Disconnected(()))) => self.finish(),
            _ => Ok(()),
        }
    }

    /// Waits until the last item has been sent.
    pub fn finish(&mut self) -> Result<()> {
        let Some((wake, thread)) = self.running.take() else { return Ok(()) };
        drop(wake);
        thread.join().ok().context("sending panicked")?
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_newest_item_follows_one_that_is_slow_to_send() -> Result<()> {
        let ((sent, arrived), (release, released)) = (sync_channel(9), sync_channel(9));
        let mut outbox = Outbox::start(move |item: u32| Ok(sent.send(item).map(|()| released.recv())??))?;
        outbox.put(|_| 1)?;
        assert_eq!(arrived.recv()?, 1);
        outbox.put(|_| 20)?;
        outbox.put(|replaced| 300 + replaced.unwrap_or(0))?;
        [(); 2].into_iter().try_for_each(|()| release.send(()))?;
        assert_eq!(arrived.recv()?, 320);
        outbox.finish()
    }
}
