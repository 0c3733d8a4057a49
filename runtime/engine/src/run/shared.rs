//! What a run's threads share, and the account that is kept there.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use smalti_abi::{Device, Slot};
use smalti_os::memory;
use smalti_vulkan::Vulkan;

use super::folder::OutputFolder;
use super::options::RunOptions;
use super::report::{Failure, NodeReport, Progress, Report};
use super::scope::Scope;
use super::verdict::{Finding, Findings, Grade, Verdict};
use super::warnings::{MOST_WARNINGS, Warning, Warnings};
use crate::{Edge, OutputId, Plan};

pub(super) struct Shared {
    pub plan: Plan,
    pub command: String,
    pub folder: Arc<dyn OutputFolder>,
    pub options: RunOptions,
    pub scope: Scope,
    /// The last packet of each output that a later stage reads.
    pub constants: Mutex<BTreeMap<OutputId, Slot>>,
    /// The stage in which a node first logged each message, by the node's own name.
    said: Mutex<BTreeMap<(String, String), usize>>,
    /// Held by the node that is at work, if they take turns.
    pub turn: Mutex<()>,
    pub device: OnceLock<Result<Vulkan, String>>,
    pub start: OnceLock<Instant>,
    /// The time spent waiting for other hosts to start and to finish.
    pub waited: Mutex<Duration>,
    /// The frames that their sources expect to supply, or zero.
    pub expected_elsewhere: AtomicU64,
    /// The bytes of the packets sent to them.
    pub sent_bytes: AtomicU64,
    pub current_stage: AtomicUsize,
    pub interrupted: AtomicBool,
    /// By stage and node.
    pub records: Vec<Vec<Mutex<Record>>>,
    pub figures: Mutex<BTreeMap<String, f64>>,
    pub files: Mutex<BTreeMap<String, String>>,
    /// The earlier files that are to stay in place, each with the node that asked.
    pub kept: Mutex<BTreeMap<String, String>>,
    warnings: Mutex<Warnings>,
    /// What other hosts hold against the result, by host.
    pub findings_elsewhere: Mutex<BTreeMap<usize, Vec<Finding>>>,
    failures: Mutex<Vec<Failure>>,
    /// What the review has found. It stops nothing, here or on another host.
    reviewed: Mutex<Option<Failure>>,
    failed: AtomicBool,
    has_begun: OnceLock<bool>,
}

/// What is known of one node so far.
#[derive(Default)]
pub(super) struct Record {
    pub report: NodeReport,
    /// The running ticks that it has run or skipped.
    pub frames_passed: u64,
    pub expected_frames: Option<u64>,
    pub status: String,
    pub findings: Findings,
    /// The memory that it will need once the input has ended, beyond what it holds.
    pub reserved_bytes: u64,
}

impl Record {
    pub fn add_tick(&mut self, took: Duration) {
        self.report.ticks += 1;
        self.report.ticking += took;
        self.report.longest_tick = self.report.longest_tick.max(took);
    }
}

impl Shared {
    pub fn new(plan: Plan, command: String, folder: Arc<dyn OutputFolder>, options: RunOptions) -> Self {
        let scope = options.scope.clone().unwrap_or_else(|| Scope::whole(&plan));
        let mut records = Vec::from_iter(plan.stages.iter().map(|_| Vec::new()));
        for (stage, index, node) in plan.nodes() {
            let (name, node_type) = (plan.qualified(stage, &node.name), node.node_type.name.to_string());
            let report =
                NodeReport { name, node_type, is_here: scope.runs(stage, index), ..NodeReport::default() };
            records[stage].push(Mutex::new(Record { report, ..Record::default() }));
        }
        Self {
            records,
            scope,
            constants: Mutex::default(),
            said: Mutex::default(),
            waited: Mutex::default(),
            expected_elsewhere: 0.into(),
            sent_bytes: 0.into(),
            plan,
            command,
            folder,
            options,
            turn: Mutex::default(),
            device: OnceLock::new(),
            start: OnceLock::new(),
            current_stage: 0.into(),
            interrupted: false.into(),
            figures: Mutex::default(),
            files: Mutex::default(),
            kept: Mutex::default(),
            warnings: Mutex::default(),
            findings_elsewhere: Mutex::default(),
            failures: Mutex::default(),
            reviewed: Mutex::default(),
            failed: false.into(),
            has_begun: OnceLock::new(),
        }
    }

    /// Readies the output folder at the first call, and says whether that succeeded.
    pub fn begin(&self) -> bool {
        *self.has_begun.get_or_init(|| {
            let kept = Vec::from_iter(self.kept.lock().keys().cloned());
            self.folder.begin(&kept).map_err(|cause| self.fail(Failure::Folder(cause))).is_ok()
        })
    }

    /// Records a failure, and ends the input.
    pub fn fail(&self, failure: Failure) {
        self.failures.lock().push(failure);
        self.failed.store(true, SeqCst);
    }

    /// The first failure that did not come from another host.
    pub fn first_own_failure(&self) -> Option<String> {
        self.failures
            .lock()
            .iter()
            .find(|it| !matches!(it, Failure::Elsewhere { .. }))
            .map(ToString::to_string)
    }

    /// Whether a source should read the frame of this tick.
    pub fn wants_frame(&self, tick: u64) -> bool {
        !self.is_stopping() && self.options.max_frames.is_none_or(|most| tick < most)
    }

    /// Whether that frame may enter, once it has been read. If not, the run has failed.
    pub fn admits(&self, tick: u64) -> bool {
        self.begin() && self.has_room(tick)
    }

    /// Lists a finished file.
    pub fn wrote(&self, path: &str, about: &str) {
        self.files.lock().insert(path.into(), about.into());
        self.folder.wrote(path);
    }

    /// Whether the sources should supply no more.
    pub fn is_stopping(&self) -> bool {
        self.failed.load(SeqCst) || self.interrupted.load(SeqCst)
    }

    /// Whether a node that runs in several stages has logged this in an earlier one.
    pub fn is_repeat(&self, stage: usize, node: usize, message: &str) -> bool {
        let (mut said, key) =
            (self.said.lock(), (self.plan.stages[stage].nodes[node].name.clone(), message.into()));
        if stage + 1 < self.plan.stages.len() && said.len() < MOST_WARNINGS {
            return *said.entry(key).or_insert(stage) < stage;
        }
        said.get(&key).is_some_and(|&first| first < stage)
    }

    pub fn note_warning(&self, node: Option<&str>, message: &str) {
        self.warnings.lock().add(node, message);
    }

    /// Those of the nodes, of the folder's owner and of the budget.
    fn warnings(&self) -> Vec<Warning> {
        self.folder.take_warnings().iter().for_each(|message| self.note_warning(None, message));
        let Warnings(mut warnings) = self.warnings.lock().clone();
        warnings.extend(self.budget_warning().map(|message| Warning { node: None, message, count: 1 }));
        warnings
    }

    /// Has the result reviewed, unless the run has another reason to have failed.
    pub fn review(&self, frames: u64) {
        self.reviewed.lock().take();
        let review = self.options.review.as_ref().filter(|_| !self.is_stopping());
        let found = review.and_then(|review| review(&self.report(frames)));
        *self.reviewed.lock() = found;
    }

    pub fn progress(&self) -> Progress {
        let stage = self.current_stage.load(SeqCst);
        let (mut frames, mut statuses) = (Vec::new(), Vec::new());
        for (node, record) in self.plan.stages[stage].nodes.iter().zip(&self.records[stage]) {
            let record = record.lock();
            let may_lag = node.inputs.iter().flatten().any(Edge::is_latest);
            frames.extend((!may_lag && record.report.is_here).then_some(record.frames_passed));
            statuses.extend((!record.status.is_empty()).then(|| record.status.clone()));
        }
        let elsewhere = Some(self.expected_elsewhere.load(SeqCst)).filter(|&frames| frames > 0);
        let expected_frames = self.expected_here().max(elsewhere);
        Progress { stage, frames: frames.into_iter().min().unwrap_or(0), expected_frames, statuses }
    }

    /// The frames that this process's sources expect to supply in the current stage.
    pub fn expected_here(&self) -> Option<u64> {
        self.records[self.current_stage.load(SeqCst)].iter().filter_map(|it| it.lock().expected_frames).max()
    }

    /// The device, which is opened at the first call.
    pub fn device(&self) -> Result<&Vulkan, String> {
        self.device
            .get_or_init(|| Vulkan::open().map_err(|error| error.to_string()))
            .as_ref()
            .map_err(String::clone)
    }

    pub fn opened_device(&self) -> Option<&Vulkan> {
        self.device.get()?.as_ref().ok()
    }

    /// The findings of the nodes that run here, in the plan's order.
    pub fn own_findings(&self) -> Vec<Finding> {
        let mut findings = Vec::new();
        self.records
            .iter()
            .flatten()
            .for_each(|record| findings.extend(record.lock().findings.iter().cloned()));
        findings
    }

    fn verdict(&self, frames: u64, failures: &[Failure]) -> Verdict {
        let mut findings = self.own_findings();
        findings.extend(self.findings_elsewhere.lock().values().flatten().cloned());
        // For an input without an end, Ctrl-C is the way to stop.
        let Progress { stage, expected_frames, .. } = self.progress();
        if let Some(expected) = expected_frames.filter(|_| self.interrupted.load(SeqCst)) {
            let pass = match self.plan.stages.len() {
                1 => String::new(),
                stages => format!(" in pass {} of {stages}", stage + 1),
            };
            let reason =
                format!("the run was interrupted{pass} after {frames} of {expected} frames; let it finish");
            findings.push(Finding::new(Grade::Doubtful, &reason));
        }
        let mut verdict = Verdict::of(findings);
        failures.first().inspect(|failure| verdict.fail(&failure.with_advice()));
        verdict
    }

    /// The account as it stands, after this many frames.
    pub fn report(&self, frames: u64) -> Report {
        let mut failures = self.failures.lock().clone();
        failures.extend(self.reviewed.lock().clone());
        let mut kept = self.kept.lock().clone();
        kept.retain(|_, node| failures.iter().any(|failure| failure.node() == Some(node)));
        let (figures, files) = (self.figures.lock().clone(), self.files.lock().clone());
        Report {
            frames,
            elapsed: self
                .start
                .get()
                .map(Instant::elapsed)
                .unwrap_or_default()
                .saturating_sub(*self.waited.lock()),
            sent_bytes: self.sent_bytes.load(SeqCst),
            peak_memory_mib: memory::peak().map(|bytes| bytes.div_ceil(1 << 20)),
            device: self.opened_device().map(|device| device.info().name.into()),
            traffic: self.opened_device().map(Vulkan::traffic),
            interrupted: self.interrupted.load(SeqCst),
            verdict: self.verdict(frames, &failures),
            failures,
            warnings: self.warnings(),
            figures,
            files,
            kept: kept.into_keys().collect(),
            nodes: self.records.iter().flatten().map(|record| record.lock().report.clone()).collect(),
        }
    }
}
