//! The scheduler: runs a [`Plan`] with a thread for each node and a bounded queue for each edge.
//!
//! Every node takes one slot from each of its edges and puts one on each for every tick, whether it ran, was
//! skipped or has failed. So what it sees depends on no timing. Nor can the threads deadlock: of the nodes at
//! the earliest tick, the first in topological order has its inputs settled and room on its outputs.

mod budget;
mod clock;
mod edge;
mod folder;
mod host;
mod info;
mod offset;
mod options;
mod peers;
mod port;
mod recording;
mod report;
mod scope;
mod shared;
mod signal;
mod stage;
mod stage_thread;
#[cfg(test)]
mod tests;
mod transport;
mod verdict;
mod warnings;
mod wiring;
mod worker;

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Instant;

use parking_lot::Mutex;
use smalti_abi::{HostRef, NodeRef};

use crate::Plan;
pub use folder::OutputFolder;
use host::NodeHost;
pub use options::{Activity, Review, RunOptions, Span, Tracer};
use peers::Peers;
pub use recording::FILE as RECORDING_FILE;
use recording::Recorder;
pub use report::{Failure, NodeReport, Progress, Report};
use scope::Rest;
pub use scope::Scope;
use shared::Shared;
pub use transport::{Inbox, Transport};
pub use verdict::{Grade, Verdict};
pub use warnings::Warning;

/// One run of a plan. While one thread executes it, others may watch or interrupt it.
pub struct Run {
    /// The nodes that finish last live as long as the run, so that a viewer can still hand out the result.
    finished_last: Mutex<Vec<NodeRef>>,
    recorder: Mutex<Recorder>,
    shared: Arc<Shared>,
}

impl Run {
    /// Prepares a run whose nodes write into `folder`, and are told that `command` started it.
    pub fn new(plan: Plan, command: String, folder: Arc<dyn OutputFolder>, options: RunOptions) -> Self {
        Self {
            finished_last: Mutex::default(),
            recorder: Mutex::default(),
            shared: Arc::new(Shared::new(plan, command, folder, options)),
        }
    }

    /// Builds all the nodes, runs each stage to its end, and gives the account. Call it once.
    ///
    /// After a failure or an interruption the input ends, the current stage's other nodes go through the
    /// closing ticks and finish, and later stages do not start.
    pub fn execute(&self) -> Report {
        self.shared.start.get_or_init(Instant::now);
        let mut frames = 0;
        if let Err(failure) = self.build_and_run(&mut frames) {
            self.shared.fail(failure);
        }
        self.shared.constants.lock().clear();
        self.recorder.lock().finish(&self.shared);
        if let Some(messages @ 1..) = self.shared.opened_device().map(|device| device.validation_messages()) {
            self.shared.fail(Failure::Validation(messages));
        }
        self.shared.review(frames);
        self.shared.budget_warning().inspect(|warning| tracing::warn!("{warning}"));
        self.shared.report(frames)
    }

    /// Ends the input early. The frames already read still pass through the graph.
    pub fn interrupt(&self) {
        self.shared.interrupted.store(true, SeqCst);
    }

    /// How far the run has come.
    pub fn progress(&self) -> Progress {
        self.shared.progress()
    }

    fn build_and_run(&self, frames: &mut u64) -> Result<(), Failure> {
        let stages = 0..self.shared.plan.stages.len();
        let built = stages.map(|stage| build_stage(&self.shared, stage)).collect::<Result<_, _>>()?;
        match &self.shared.scope.rest {
            Rest::Peers { host, transport } => Peers::with(&self.shared, *host, transport, |peers| {
                self.run_stages(built, Some(peers), frames)
            }),
            Rest::Nothing | Rest::Recording { .. } => self.run_stages(built, None, frames),
        }
    }

    fn run_stages(&self, built: Vec<Built>, peers: Option<&Peers>, frames: &mut u64) -> Result<(), Failure> {
        for (index, nodes) in built.into_iter().enumerate() {
            if self.shared.is_stopping() {
                break;
            }
            self.shared.current_stage.store(index, SeqCst);
            let ended = stage::run(&self.shared, &self.recorder, index, nodes, peers)?;
            self.finished_last.lock().extend(ended.finished_last);
            if ended.frames > 0 {
                *frames = ended.frames;
            }
        }
        Ok(())
    }
}

/// The nodes of one stage that run in this process, in the plan's order.
type Built = Vec<(NodeHost, NodeRef)>;

/// Builds the sources first, so that a wrong input is reported without waiting for the device.
fn build_stage(run: &Arc<Shared>, stage: usize) -> Result<Built, Failure> {
    let here = (0..run.plan.stages[stage].nodes.len()).filter(|&node| run.scope.runs(stage, node));
    let mut hosts = Vec::from_iter(here.map(|node| NodeHost::new(run.clone(), stage, node)));
    hosts.sort_by_key(|host| !host.planned().node_type.inputs.is_empty());
    let built = hosts.into_iter().map(|host| build_node(&host).map(|node| (host, node)));
    let mut built: Built = built.collect::<Result<_, _>>()?;
    built.sort_by_key(|(host, _)| host.node);
    Ok(built)
}

fn build_node(host: &NodeHost) -> Result<NodeRef, Failure> {
    let node = host.planned();
    let create = || node.factory.create(&node.node_type, &node.params, HostRef::new(host.clone()));
    let (built, took) = host.timed(Activity::Build, false, create);
    host.record().lock().report.building = took;
    built.into_result().map_err(|cause| {
        let node = host.name().to_owned();
        match host.run.device.get() {
            Some(Err(missing)) if cause.contains(missing) => Failure::Device { node, cause: missing.clone() },
            _ => Failure::Build { node, cause: cause.into() },
        }
    })
}
