//! Runs an iterator on its own thread, a few items ahead of its reader.

use std::sync::mpsc::{Receiver, sync_channel};
use std::thread::{self, JoinHandle};

use smalti_sdk::{Context, Result, ensure};

/// Enough to ride out one slow read, and few enough that the frames are still in the cache.
const ITEMS_AHEAD: usize = 2;

pub(crate) struct ReadAhead<T> {
    /// Empty once the thread has been joined.
    running: Option<(Receiver<T>, JoinHandle<()>)>,
}

impl<T: Send + 'static> ReadAhead<T> {
    pub fn start(mut items: impl Iterator<Item = T> + Send + 'static) -> Result<Self> {
        let (sender, receiver) = sync_channel(ITEMS_AHEAD);
        let work = move || drop(items.try_for_each(|item| sender.send(item)));
        let thread = thread::Builder::new().name("decoder".into()).spawn(work);
        Ok(Self { running: Some((receiver, thread.context("cannot start the decoding thread")?)) })
    }

    /// The next item. A panic on the thread is an error, so that it cannot pass for the end of the input.
    pub fn receive(&mut self) -> Result<Option<T>> {
        let item = self.running.as_ref().and_then(|(receiver, _)| receiver.recv().ok());
        ensure!(item.is_some() || self.stop().is_ok(), "the decoding thread panicked");
        Ok(item)
    }
}

impl<T> ReadAhead<T> {
    fn stop(&mut self) -> thread::Result<()> {
        self.running.take().map_or(Ok(()), |(receiver, thread)| {
            drop(receiver);
            thread.join()
        })
    }
}

impl<T> Drop for ReadAhead<T> {
    fn drop(&mut self) {
        // A panic while reading a frame that nobody asked for spoils no result.
        let _ = self.stop();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_endless_iterator_stops_with_its_reader() {
        let mut numbers = ReadAhead::start(0_u64..).unwrap();
        assert_eq!([numbers.receive().unwrap(), numbers.receive().unwrap()], [Some(0), Some(1)]);
    }

    #[test]
    fn a_panic_is_not_the_end_of_the_input() {
        let mut numbers = ReadAhead::start((0..2).inspect(|&number| assert_eq!(number, 0))).unwrap();
        assert_eq!(numbers.receive().unwrap(), Some(0));
        assert!(numbers.receive().is_err());
    }
}
