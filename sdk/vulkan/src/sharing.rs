//! Shares a list of steps among threads. The parts of one step may run at once, and the steps run in order.
//!
//! The caller works too, and never waits for a thread that has not begun. So a pool that is busy with longer work does
//! not hold it up, and a thread that has been woken stays for all the steps.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

/// A thread is woken for each stretch of work this long. Less would be done before it has woken.
const WORTH_A_THREAD: Duration = Duration::from_micros(120);
/// A thread waits this long for another's part before it sleeps. A part takes less, unless its thread has lost its core.
const PATIENCE: Duration = Duration::from_micros(100);

struct Work<S> {
    steps: Vec<S>,
    run: fn(&S, usize),
    /// The parts of all steps are numbered in one row. This has each step's first, and then their count.
    starts: Vec<usize>,
    claimed: AtomicUsize,
    finished: AtomicUsize,
    sleeping: Mutex<()>,
    step_finished: Condvar,
}

/// Returns when every part has run.
pub(crate) fn run<S: Send + Sync + 'static>(steps: Vec<S>, parts: fn(&S) -> usize, run: fn(&S, usize)) {
    let mut starts = vec![0];
    steps.iter().for_each(|step| starts.push(starts[starts.len() - 1] + parts(step)));
    let (count, began) = (starts[steps.len()], Instant::now());
    let (claimed, finished, sleeping, step_finished) = Default::default();
    let work = Arc::new(Work { steps, run, starts, claimed, finished, sleeping, step_finished });
    let mut threads = 1;
    while let Some(part) = work.run_one() {
        let left = began.elapsed().mul_f32((count - part - 1) as f32 / (part + 1) as f32);
        while threads < rayon::current_num_threads() && left > WORTH_A_THREAD * (threads as u32 + 1) {
            let work = work.clone();
            rayon::spawn(move || while work.run_one().is_some() {});
            threads += 1;
        }
    }
    work.wait_until_finished(count);
}

impl<S> Work<S> {
    /// Runs the next part, and gives its number.
    fn run_one(&self) -> Option<usize> {
        let part = self.claimed.fetch_add(1, Relaxed);
        let index = self.starts.partition_point(|&start| start <= part) - 1;
        let step = self.steps.get(index)?;
        self.wait_until_finished(self.starts[index]);
        (self.run)(step, part - self.starts[index]);
        if self.finished.fetch_add(1, Release) + 1 == self.starts[index + 1] {
            drop(self.sleeping.lock());
            self.step_finished.notify_all();
        }
        Some(part)
    }

    /// `parts` is where a step starts or ends.
    fn wait_until_finished(&self, parts: usize) {
        let is_waiting = || self.finished.load(Acquire) < parts;
        if is_waiting() {
            let began = Instant::now();
            while is_waiting() && began.elapsed() < PATIENCE {
                std::hint::spin_loop();
            }
            self.step_finished.wait_while(&mut self.sleeping.lock(), |()| is_waiting());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_part_runs_once_and_after_all_of_the_step_before() {
        let log = Arc::new(Mutex::new(Vec::new()));
        let sizes = [3, 0, 40, 1, 7, 0];
        let steps =
            Vec::from_iter(sizes.into_iter().enumerate().map(|(step, parts)| (step, parts, log.clone())));
        run(
            steps,
            |it| it.1,
            |(step, _, log), part| {
                // Long enough to wake other threads, and unequal, so that they would overtake.
                std::thread::sleep(Duration::from_micros(100 + 400 * (part as u64 % 3)));
                log.lock().push((*step, part));
            },
        );
        let mut log = log.lock().clone();
        assert!(log.is_sorted_by_key(|&(step, _)| step));
        log.sort_unstable();
        let all =
            sizes.into_iter().enumerate().flat_map(|(step, parts)| (0..parts).map(move |part| (step, part)));
        assert_eq!(log, Vec::from_iter(all));
    }
}
