//! The browsers' tabs that watch the run. Each says itself when it has the result: a socket that has taken the last
//! byte tells nothing of a slow tunnel behind it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// A tab that has been silent for this long is gone. One in the background asks only every second or so.
const PATIENCE: Duration = Duration::from_secs(10);
/// A tab that leaves may be reloading, and is back within this time.
const RELOAD: Duration = Duration::from_millis(1500);
const MOST_TABS: usize = 64;
const LOOK_EVERY: Duration = Duration::from_millis(20);

#[derive(Default)]
pub struct Tabs(Mutex<BTreeMap<u64, Tab>>);

struct Tab {
    awaited_until: Instant,
    /// Whether it has had its last word. A request that this has overtaken then counts for nothing.
    has_finished: bool,
}

impl Tabs {
    pub fn hear(&self, tab: u64) {
        self.await_for(tab, PATIENCE, false);
    }

    pub fn see_off(&self, tab: u64) {
        self.await_for(tab, RELOAD, true);
    }

    pub fn let_go(&self, tab: u64) {
        self.await_for(tab, Duration::ZERO, true);
    }

    /// Waits until no tab is awaited, and says whether that came about.
    pub fn wait(&self, longest: Duration, is_interrupted: impl Fn() -> bool) -> bool {
        let start = Instant::now();
        while self.0.lock().values().any(|tab| tab.awaited_until > Instant::now()) {
            if start.elapsed() >= longest || is_interrupted() {
                return false;
            }
            std::thread::sleep(LOOK_EVERY);
        }
        true
    }

    fn await_for(&self, tab: u64, time: Duration, has_finished: bool) {
        let (mut tabs, now) = (self.0.lock(), Instant::now());
        tabs.retain(|_, tab| now < tab.awaited_until + PATIENCE);
        if tabs.get(&tab).map_or(tabs.len() < MOST_TABS, |known| !known.has_finished) {
            tabs.insert(tab, Tab { awaited_until: now + time, has_finished });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_tab_is_awaited_until_it_has_the_result() {
        let tabs = Tabs::default();
        let is_free = || tabs.wait(Duration::ZERO, || false);
        assert!(is_free());
        [1, 2].into_iter().for_each(|tab| tabs.hear(tab));
        tabs.let_go(1);
        assert!(!is_free() && !tabs.wait(Duration::MAX, || true));
        tabs.let_go(2);
        tabs.hear(1);
        assert!(is_free());
    }
}
