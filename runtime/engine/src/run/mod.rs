//! The scheduler: runs a [`Plan`] with a thread for each node and a bounded queue for each edge.
//!
//! Every node takes one slot from each of its edges and puts one on each for every tick, whether it ran, was
//! skipped or has failed. So what it sees depends on no timing. Nor can the threads deadlock: of the nodes at
//! the earliest tick, the first in topological order has its inputs settled and room on its outputs.

mod clock;
mod edge;
mod host;
mod report;
mod stage;
#[cfg(test)]
mod tests;
mod worker;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Instant;

use smalti_abi::{Device, HostRef, NodeRef};

use crate::{Edge, Plan, PlanNode, Stage};
use host::{NodeHost, Shared};
pub use report::{Failure, NodeReport, Progress, Report};

/// One run of a plan. While one thread executes it, others may watch or interrupt it.
pub struct Run {
    plan: Plan,
    shared: Arc<Shared>,
    /// By stage and node.
    hosts: Vec<Vec<NodeHost>>,
    current_stage: AtomicUsize,
}

impl Run {
    /// Prepares a run whose nodes write into `output_dir`, which must exist.
    pub fn new(plan: Plan, output_dir: &Path) -> Self {
        let shared = Arc::new(Shared::new(output_dir.to_owned()));
        let host = |stage: &Stage, node: &PlanNode| {
            let prefix = if plan.stages.len() > 1 { format!("{}/", stage.name) } else { String::new() };
            NodeHost::new(shared.clone(), &(prefix + &node.name), &node.node_type.name)
        };
        let stages = plan.stages.iter();
        let hosts = stages.map(|stage| stage.nodes.iter().map(|node| host(stage, node)).collect()).collect();
        Self { plan, shared, hosts, current_stage: AtomicUsize::new(0) }
    }

    /// Builds all the nodes, runs each stage to its end, and gives the account. Call it once.
    ///
    /// After a failure or an interruption the input ends, the current stage's other nodes go through the
    /// closing ticks and finish, and later stages do not start.
    pub fn execute(&self) -> Report {
        let start = Instant::now();
        let mut frames = 0;
        if let Err(failure) = self.run_stages(&mut frames) {
            self.shared.fail(failure);
        }
        let device = self.shared.device.get().and_then(|device| device.as_ref().ok());
        if let Some(messages @ 1..) = device.map(|device| device.validation_messages()) {
            self.shared.fail(Failure::Validation(messages));
        }
        Report {
            frames,
            elapsed: start.elapsed(),
            device: device.map(|device| device.info().name.into()),
            interrupted: self.shared.interrupted.load(SeqCst),
            failures: self.shared.failures.lock().clone(),
            figures: self.shared.figures.lock().clone(),
            files: self.shared.files.lock().clone(),
            nodes: self.hosts.iter().flatten().map(|host| host.record.lock().report.clone()).collect(),
        }
    }

    /// Ends the input early. The frames already read still pass through the graph.
    pub fn interrupt(&self) {
        self.shared.interrupted.store(true, SeqCst);
    }

    /// How far the run has come.
    pub fn progress(&self) -> Progress {
        let stage = self.current_stage.load(SeqCst);
        let (mut frames, mut expected_frames, mut statuses) = (Vec::new(), None, Vec::new());
        for (node, host) in self.plan.stages[stage].nodes.iter().zip(&self.hosts[stage]) {
            let record = host.record.lock();
            let may_lag =
                node.inputs.iter().flatten().any(|edge| matches!(edge, Edge::Stream { latest: true, .. }));
            frames.extend((!may_lag).then_some(record.frames_passed));
            expected_frames = expected_frames.max(record.expected_frames);
            statuses.extend((!record.status.is_empty()).then(|| record.status.clone()));
        }
        Progress { stage, frames: frames.into_iter().min().unwrap_or(0), expected_frames, statuses }
    }

    fn run_stages(&self, frames: &mut u64) -> Result<(), Failure> {
        let stages = self.plan.stages.iter().zip(&self.hosts);
        let built: Vec<_> =
            stages.map(|(stage, hosts)| build_stage(stage, hosts)).collect::<Result<_, _>>()?;
        let mut results = Vec::new();
        for (index, nodes) in built.into_iter().enumerate() {
            if self.shared.is_stopping() {
                break;
            }
            self.current_stage.store(index, SeqCst);
            let (supplied, kept) = stage::run(&self.plan, &results, nodes, &self.hosts[index])?;
            results.push(kept);
            if supplied > 0 {
                *frames = supplied;
            }
        }
        Ok(())
    }
}

/// Builds the sources first, so that a wrong input is reported without waiting for the device.
fn build_stage(stage: &Stage, hosts: &[NodeHost]) -> Result<Vec<NodeRef>, Failure> {
    let mut order: Vec<usize> = (0..stage.nodes.len()).collect();
    order.sort_by_key(|&index| !stage.nodes[index].node_type.inputs.is_empty());
    let mut built: Vec<Option<NodeRef>> = order.iter().map(|_| None).collect();
    for index in order {
        built[index] = Some(build_node(&stage.nodes[index], &hosts[index])?);
    }
    Ok(built.into_iter().flatten().collect())
}

fn build_node(node: &PlanNode, host: &NodeHost) -> Result<NodeRef, Failure> {
    let start = Instant::now();
    let built = (node.node_type.create)(node.params.as_str().into(), HostRef::new(host.clone()));
    host.record.lock().report.building = start.elapsed();
    built.into_result().map_err(|cause| {
        let node = host.name().to_owned();
        match host.run.device.get() {
            Some(Err(missing)) if cause.contains(missing) => Failure::Device { node, cause: missing.clone() },
            _ => Failure::Build { node, cause: cause.into() },
        }
    })
}
