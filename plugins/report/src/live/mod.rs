//! The live view. It works only when a browser asks, on threads that the run never waits for.

mod feed;
mod server;
mod tabs;

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use smalti_sdk::prelude::*;

use self::feed::{Feed, Source};
use self::server::Server;
use self::tabs::Tabs;
use crate::account::{self, Progress, Serving};
use crate::model::Floor;
use crate::page::FILE;
use crate::scan::Scan;

/// A wait for the pages is worth a word once it is this long.
const SHORT_WAIT: Duration = Duration::from_secs(2);
/// No page is awaited for longer. It lets 20 MB through at 1.5 Mbit/s.
const LONGEST_WAIT: Duration = Duration::from_secs(120);

/// Serves the page until it is dropped.
pub struct LiveView {
    host: Host,
    serving: Serving,
    feed: Arc<Feed>,
    tabs: Arc<Tabs>,
    _server: Server,
}

impl LiveView {
    pub fn open(port: Option<u16>, host: &Host, scan: Arc<Mutex<Scan>>, floor: Floor) -> Result<Self> {
        let path = host.output_dir().join(FILE);
        let serving = Serving {
            run: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos().to_string(),
            model: Some(0),
            report: Some(std::path::absolute(&path).unwrap_or(path).display().to_string()),
        };
        let feed = Arc::new(Feed::new(Source { host: host.clone(), scan, floor, serving: serving.clone() }));
        let tabs = Arc::default();
        let server = Server::start(port, &feed, &tabs)?;
        info!("the live view is at http://{}/", server.address);
        Ok(Self { host: host.clone(), serving, feed, tabs, _server: server })
    }

    /// From now on the page gets the documents of the finished run.
    pub fn conclude(&self, progress: &Progress, model: &str, is_written: bool) -> Result<()> {
        let Serving { run, report, .. } = self.serving.clone();
        let serving = Serving { run, model: None, report: report.filter(|_| is_written) };
        self.feed.conclude(account::to_json(progress, &self.host, Some(serving))?, model.into());
        Ok(())
    }
}

impl Drop for LiveView {
    /// Every page that is being watched gets the result first.
    fn drop(&mut self) {
        let was_stopping = self.host.is_stopping();
        let is_interrupted = || self.host.is_stopping() && !was_stopping;
        if self.feed.close() && !self.tabs.wait(SHORT_WAIT, is_interrupted) && !is_interrupted() {
            self.host
                .with_logging(|| info!("the files are written; waiting for a browser to fetch the result"));
            self.tabs.wait(LONGEST_WAIT, is_interrupted);
        }
    }
}
