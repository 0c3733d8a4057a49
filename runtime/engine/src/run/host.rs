//! The services that a run offers its nodes, and what it records of them.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::Mutex;
use rayon::prelude::*;
use smalti_abi::{DeviceRef, Fallible, Host, Job, Level, ROption, RStr, RVec};
use smalti_vulkan::Vulkan;
use tracing::level_filters::LevelFilter;

use super::report::{Failure, NodeReport};

/// What all the nodes of a run share.
#[derive(Default)]
pub(super) struct Shared {
    pub output_dir: PathBuf,
    pub device: OnceLock<Result<Vulkan, String>>,
    pub interrupted: AtomicBool,
    pub failures: Mutex<Vec<Failure>>,
    pub figures: Mutex<BTreeMap<String, f64>>,
    pub files: Mutex<BTreeMap<String, String>>,
    failed: AtomicBool,
}

impl Shared {
    pub fn new(output_dir: PathBuf) -> Self {
        Self { output_dir, ..Self::default() }
    }

    /// Records a failure, and ends the input.
    pub fn fail(&self, failure: Failure) {
        self.failures.lock().push(failure);
        self.failed.store(true, SeqCst);
    }

    /// Whether the sources should supply no more.
    pub fn is_stopping(&self) -> bool {
        self.failed.load(SeqCst) || self.interrupted.load(SeqCst)
    }
}

/// What is known of one node so far.
#[derive(Default)]
pub(super) struct Record {
    pub report: NodeReport,
    /// The running ticks that it has run or skipped.
    pub frames_passed: u64,
    pub expected_frames: Option<u64>,
    pub status: String,
}

impl Record {
    pub fn add_tick(&mut self, took: Duration) {
        self.report.ticks += 1;
        self.report.ticking += took;
        self.report.longest_tick = self.report.longest_tick.max(took);
    }
}

/// The run as one node sees it.
#[derive(Clone)]
pub(super) struct NodeHost {
    pub run: Arc<Shared>,
    pub record: Arc<Mutex<Record>>,
    name: Arc<str>,
}

impl NodeHost {
    pub fn new(run: Arc<Shared>, name: &str, node_type: &str) -> Self {
        let report = NodeReport { name: name.into(), node_type: node_type.into(), ..NodeReport::default() };
        Self { run, record: Arc::new(Mutex::new(Record { report, ..Record::default() })), name: name.into() }
    }

    pub fn name(&self) -> &str {
        &self.name
    }
}

impl Host for NodeHost {
    fn device(&self) -> Fallible<DeviceRef> {
        let device = self.run.device.get_or_init(|| Vulkan::open().map_err(|error| error.to_string()));
        device.clone().map(DeviceRef::new).map_err(Into::into).into()
    }

    fn output_dir(&self) -> RVec<u8> {
        self.run.output_dir.as_os_str().as_encoded_bytes().into()
    }

    fn parallel_for(&self, count: usize, job: Job<'_>) {
        (0..count).into_par_iter().for_each(|index| job.run(index));
    }

    fn log_level(&self) -> Level {
        match LevelFilter::current() {
            LevelFilter::TRACE => Level::Trace,
            LevelFilter::DEBUG => Level::Debug,
            LevelFilter::INFO => Level::Info,
            LevelFilter::WARN => Level::Warn,
            _ => Level::Error,
        }
    }

    fn log(&self, level: Level, message: RStr<'_>) {
        let name = &self.name;
        match level {
            Level::Error => tracing::error!(target: "node", "{name}: {message}"),
            Level::Warn => tracing::warn!(target: "node", "{name}: {message}"),
            Level::Info => tracing::info!(target: "node", "{name}: {message}"),
            Level::Debug => tracing::debug!(target: "node", "{name}: {message}"),
            Level::Trace => tracing::trace!(target: "node", "{name}: {message}"),
        }
    }

    fn expect_ticks(&self, ticks: u64) {
        self.record.lock().expected_frames = Some(ticks);
    }

    fn set_status(&self, status: RStr<'_>) {
        status.as_str().clone_into(&mut self.record.lock().status);
    }

    fn count(&self, name: RStr<'_>, amount: f64) {
        *self.record.lock().report.counters.entry(name.into()).or_default() += amount;
    }

    fn set_figure(&self, name: RStr<'_>, value: f64) {
        self.run.figures.lock().insert(name.into(), value);
    }

    fn wrote(&self, path: RStr<'_>, about: RStr<'_>) {
        self.run.files.lock().insert(path.into(), about.into());
    }

    fn extension(&self, _: RStr<'_>) -> ROption<usize> {
        ROption::RNone
    }
}
