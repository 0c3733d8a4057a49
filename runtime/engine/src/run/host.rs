//! The services that a run offers its nodes.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rayon::prelude::*;
use smalti_abi::{DeviceRef, Fallible, Host, Job, Level, ROption, RStr, RString, RVec};
use smalti_vulkan::{Pass, Vulkan};
use tracing::level_filters::LevelFilter;

use super::info;
use super::options::{Activity, Span};
use super::shared::{Record, Shared};
use super::verdict::Finding;
use crate::{Edge, PlanNode};

/// The run as one node sees it.
#[derive(Clone)]
pub(super) struct NodeHost {
    pub run: Arc<Shared>,
    stage: usize,
    pub node: usize,
    name: Arc<str>,
}

impl NodeHost {
    pub fn new(run: Arc<Shared>, stage: usize, node: usize) -> Self {
        let name = run.records[stage][node].lock().report.name.as_str().into();
        Self { run, stage, node, name }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn record(&self) -> &Mutex<Record> {
        &self.run.records[self.stage][self.node]
    }

    pub fn planned(&self) -> &PlanNode {
        &self.run.plan.stages[self.stage].nodes[self.node]
    }

    /// Does some work of the node's and times it. If nodes take turns and this `takes_turn`, it waits for one.
    pub fn timed<T>(&self, activity: Activity, takes_turn: bool, work: impl FnOnce() -> T) -> (T, Duration) {
        let _turn = (takes_turn && self.run.options.solo).then(|| self.run.turn.lock());
        let start = Instant::now();
        let (result, end) = (work(), Instant::now());
        if let Some(tracer) = &self.run.options.tracer {
            tracer.span(&Span { node: &self.name, activity, start, end });
        }
        (result, end - start)
    }

    /// Does something that is timed only for a trace.
    pub fn traced<T>(&self, activity: Activity, work: impl FnOnce() -> T) -> T {
        if self.run.options.tracer.is_some() { self.timed(activity, false, work).0 } else { work() }
    }

    fn observed(&self, device: Vulkan) -> Vulkan {
        let (Some(tracer), node) = (self.run.options.tracer.clone(), self.name.clone()) else {
            return device;
        };
        device.observed(move |&Pass { name: kernel, start, end, bytes, .. }| {
            tracer.span(&Span { node: &node, activity: Activity::Device { kernel, bytes }, start, end });
        })
    }
}

impl Host for NodeHost {
    fn device(&self) -> Fallible<DeviceRef> {
        self.run
            .device()
            .map(|device| DeviceRef::new(self.observed(device.clone())))
            .map_err(Into::into)
            .into()
    }

    fn output_dir(&self) -> RVec<u8> {
        self.run.folder.path().as_os_str().as_encoded_bytes().into()
    }

    fn parallel_for(&self, count: usize, job: Job<'_>) {
        (0..count).into_par_iter().for_each(|index| job.run(index));
    }

    fn log_level(&self) -> Level {
        match LevelFilter::current() {
            LevelFilter::TRACE => Level::Trace,
            LevelFilter::DEBUG => Level::Debug,
            LevelFilter::INFO => Level::Info,
            // The run's account holds the warnings even if the terminal shows none.
            _ => Level::Warn,
        }
    }

    fn log(&self, level: Level, message: RStr<'_>) {
        let name = &self.name;
        if let Some(finding) = Finding::in_warning(&message).filter(|_| level == Level::Warn) {
            // The verdict shows it, once the run is over.
            tracing::debug!(target: "node", "{name}: {message}");
            return self.record().lock().findings.add(finding);
        }
        if level <= Level::Info && self.run.is_repeat(self.stage, self.node, &message) {
            return;
        }
        if level <= Level::Warn {
            self.run.note_warning(Some(name), &message);
        }
        match level {
            Level::Error => tracing::error!(target: "node", "{name}: {message}"),
            Level::Warn => tracing::warn!(target: "node", "{name}: {message}"),
            Level::Info => tracing::info!(target: "node", "{name}: {message}"),
            Level::Debug => tracing::debug!(target: "node", "{name}: {message}"),
            Level::Trace => tracing::trace!(target: "node", "{name}: {message}"),
        }
    }

    fn expect_ticks(&self, ticks: u64) {
        self.record().lock().expected_frames = Some(ticks);
    }

    fn set_status(&self, status: RStr<'_>) {
        status.as_str().clone_into(&mut self.record().lock().status);
    }

    fn count(&self, name: RStr<'_>, amount: f64) {
        *self.record().lock().report.counters.entry(name.into()).or_default() += amount;
    }

    fn set_figure(&self, name: RStr<'_>, value: f64) {
        match name.as_str() {
            smalti_abi::figures::RESERVED_MEMORY_MIB => {
                self.record().lock().reserved_bytes = (value * f64::from(1 << 20)) as u64
            }
            _ => drop(self.run.figures.lock().insert(name.into(), value)),
        }
    }

    fn wrote(&self, path: RStr<'_>, about: RStr<'_>) {
        self.run.wrote(&path, &about);
    }

    fn keep_earlier(&self, path: RStr<'_>) {
        self.run.kept.lock().insert(path.into(), self.name().into());
    }

    fn is_stopping(&self) -> bool {
        self.run.is_stopping()
    }

    fn is_input_wired(&self, input: RStr<'_>) -> bool {
        let node = self.planned();
        let mut inputs = node.node_type.inputs.iter().zip(&node.inputs);
        // In a replay, an optional edge that nothing feeds is as good as dropped.
        let is_there =
            |edge: &Edge| !edge.is_optional() || self.run.scope.has(&self.run.plan, edge.source(self.stage));
        inputs.any(|(port, edges)| port.name.as_str() == input.as_str() && edges.iter().any(is_there))
    }

    fn is_output_wired(&self, output: RStr<'_>) -> bool {
        let Shared { plan, scope, .. } = &*self.run;
        let mut read = plan.edges().map(|wire| wire.from).chain(scope.recorded.iter().copied());
        read.any(|id| (id.stage, id.node) == (self.stage, self.node) && plan.port(id).name == output.as_str())
    }

    fn run_info(&self) -> RString {
        self.record().lock().report.has_seen_timing = true;
        info::to_json(&self.run).to_string().into()
    }

    fn extension(&self, _: RStr<'_>) -> ROption<usize> {
        ROption::RNone
    }
}
