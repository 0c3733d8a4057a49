//! What the runtime tells a node of the whole run.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// A run, as far as it has come.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct RunInfo {
    /// The runtime's version.
    pub version: String,
    /// The command that started the run, quoted for a POSIX shell.
    pub command: String,
    /// What the graph says it is for.
    pub about: String,
    /// The Vulkan device, if a node has used it.
    pub device: Option<String>,
    /// The wall-clock time since the first node was built.
    pub seconds: f64,
    /// The most resident memory that the process has held.
    pub peak_memory_mib: Option<u64>,
    /// The frames that have passed through the current stage.
    pub frames: u64,
    /// How many its sources expect to supply, if they know.
    pub expected_frames: Option<u64>,
    /// Whether the user has asked the run to stop.
    pub interrupted: bool,
    /// The failures, in their order.
    pub errors: Vec<String>,
    /// The warnings, in their order. After the first few hundred, one last entry counts the rest.
    pub warnings: Vec<Warning>,
    /// Whether the result can be trusted, by what has been found so far.
    pub verdict: VerdictInfo,
    /// The figures that nodes have set. One that is not finite is left out.
    pub figures: BTreeMap<String, f64>,
    /// The files written, by their path in the output folder, each with a few words about it.
    pub files: BTreeMap<String, String>,
    /// The nodes, stage by stage. Each comes after those that feed it without a delay.
    pub nodes: Vec<NodeInfo>,
    /// The edges between them.
    pub edges: Vec<EdgeInfo>,
}

/// The verdict on a run, as `stats.json` has it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct VerdictInfo {
    /// `good`, `doubtful` or `broken`.
    pub grade: String,
    /// Why it is not `good`, the gravest reason first.
    pub reasons: Vec<String>,
}

/// A line that was logged as a warning or an error.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Warning {
    /// The node that logged it, or `None` for the runtime.
    pub node: Option<String>,
    /// Its text.
    pub message: String,
    /// How often it was logged.
    pub count: u64,
}

/// One node of the graph, and the time that it has taken by the wall clock.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct NodeInfo {
    /// Its name, as `stage/node` if the graph has several stages.
    pub name: String,
    /// The name of its type.
    pub node_type: String,
    /// How often it was called.
    pub ticks: u64,
    /// The time in those calls.
    pub tick_seconds: f64,
    /// The time in the slowest of them.
    pub longest_tick_seconds: f64,
    /// The time before its first tick.
    pub build_seconds: f64,
    /// The time after its last.
    pub finish_seconds: f64,
    /// What it has counted. A count that is not finite is left out.
    pub counters: BTreeMap<String, f64>,
}

/// One edge of the graph.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct EdgeInfo {
    /// The producer, as an index into [`RunInfo::nodes`].
    pub from: usize,
    /// Its output.
    pub output: String,
    /// The consumer, likewise.
    pub to: usize,
    /// Its input.
    pub input: String,
    /// How many ticks after it was written a packet is read.
    pub delay: u32,
}
