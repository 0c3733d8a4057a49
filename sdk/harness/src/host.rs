//! A host that notes down what its node says.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use serde_json::json;
use smalti_abi::{DeviceRef, Fallible, Host, Job, Level, ROption, RStr, RString, RVec};
use smalti_vulkan::Vulkan;
use tempfile::TempDir;

/// What a node has told its host.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// The lines that it logged as warnings or errors.
    pub warnings: Vec<String>,
    /// Its counters.
    pub counters: BTreeMap<String, f64>,
    /// The figures that it set.
    pub figures: BTreeMap<String, f64>,
    /// The files that it listed.
    pub files: Vec<String>,
    /// Its words for the progress bar.
    pub status: String,
    /// How many ticks it expects to supply.
    pub expected_ticks: Option<u64>,
}

pub(crate) struct State {
    pub folder: TempDir,
    pub report: Mutex<Report>,
    pub is_stopping: AtomicBool,
    unwired: Vec<String>,
}

impl State {
    pub fn new(unwired: &[&str]) -> std::io::Result<Self> {
        let unwired = unwired.iter().map(|&port| port.to_owned()).collect();
        Ok(Self { folder: TempDir::new()?, report: Mutex::default(), is_stopping: false.into(), unwired })
    }
}

pub(crate) fn device() -> Result<DeviceRef, RString> {
    static DEVICE: OnceLock<Result<Vulkan, RString>> = OnceLock::new();
    DEVICE
        .get_or_init(|| Vulkan::open().map_err(|error| error.to_string().into()))
        .clone()
        .map(DeviceRef::new)
}

#[derive(Clone)]
pub(crate) struct TestHost(pub Arc<State>);

impl Host for TestHost {
    fn device(&self) -> Fallible<DeviceRef> {
        device().into()
    }

    fn output_dir(&self) -> RVec<u8> {
        self.0.folder.path().as_os_str().as_encoded_bytes().into()
    }

    fn parallel_for(&self, count: usize, job: Job<'_>) {
        // Backwards, to show up a node that relies on the order.
        (0..count).rev().for_each(|index| job.run(index));
    }

    fn log_level(&self) -> Level {
        Level::Debug
    }

    fn log(&self, level: Level, message: RStr<'_>) {
        eprintln!("{level:?}: {message}");
        if level <= Level::Warn {
            self.0.report.lock().warnings.push(message.into());
        }
    }

    fn expect_ticks(&self, ticks: u64) {
        self.0.report.lock().expected_ticks = Some(ticks);
    }

    fn set_status(&self, status: RStr<'_>) {
        self.0.report.lock().status = status.into();
    }

    fn count(&self, name: RStr<'_>, amount: f64) {
        *self.0.report.lock().counters.entry(name.into()).or_default() += amount;
    }

    fn set_figure(&self, name: RStr<'_>, value: f64) {
        self.0.report.lock().figures.insert(name.into(), value);
    }

    fn wrote(&self, path: RStr<'_>, _: RStr<'_>) {
        self.0.report.lock().files.push(path.into());
    }

    fn keep_earlier(&self, _: RStr<'_>) {}

    fn is_stopping(&self) -> bool {
        self.0.is_stopping.load(SeqCst)
    }

    fn is_input_wired(&self, input: RStr<'_>) -> bool {
        !self.0.unwired.iter().any(|port| port == input.as_str())
    }

    fn is_output_wired(&self, output: RStr<'_>) -> bool {
        self.is_input_wired(output)
    }

    fn run_info(&self) -> RString {
        let report = self.0.report.lock();
        let warnings = Vec::from_iter(report.warnings.iter().map(|it| json!({ "message": it, "count": 1 })));
        json!({ "interrupted": self.is_stopping(), "warnings": warnings }).to_string().into()
    }

    fn extension(&self, _: RStr<'_>) -> ROption<usize> {
        None.into()
    }
}
