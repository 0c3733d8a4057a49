//! What a run says of itself, while it goes and once it is over.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use miette::Diagnostic;

use super::verdict::Verdict;
use super::warnings::Warning;

/// How far the current stage has come.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// The stage's index in the plan.
    pub stage: usize,
    /// The frames that have passed through its nodes.
    pub frames: u64,
    /// How many its sources expect to supply, if they know.
    pub expected_frames: Option<u64>,
    /// The few words of each node that has any.
    pub statuses: Vec<String>,
}

/// The account of a run that is over.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// The frames of the last stage that had any. If there were none, no node was finished.
    pub frames: u64,
    /// From building the first node to finishing the last, without the wait for other hosts.
    pub elapsed: Duration,
    /// The bytes of the packets that were sent to other hosts.
    pub sent_bytes: u64,
    /// The most resident memory that the process has held, where the system tells.
    pub peak_memory_mib: Option<u64>,
    /// The name of the Vulkan device, if a node used it.
    pub device: Option<String>,
    /// What has passed between the host and that device.
    pub traffic: Option<smalti_vulkan::Traffic>,
    /// Whether [`Run::interrupt`](super::Run::interrupt) was called.
    pub interrupted: bool,
    /// What went wrong, in the order in which it did.
    pub failures: Vec<Failure>,
    /// The warnings, in their order.
    pub warnings: Vec<Warning>,
    /// Whether the result can be trusted.
    pub verdict: Verdict,
    /// The figures of the whole run that nodes set, such as `tracked`.
    pub figures: BTreeMap<String, f64>,
    /// The files that nodes wrote, by their path in the output folder, each with a few words about it.
    pub files: BTreeMap<String, String>,
    /// The earlier run's files that are to stay, because the node that would have replaced them failed.
    pub kept: Vec<String>,
    /// Every node, in the plan's order.
    pub nodes: Vec<NodeReport>,
}

/// One node's timings, by the wall clock, and its counters.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct NodeReport {
    /// Its name, as `stage/node` if the graph has several stages.
    pub name: String,
    /// The name of its type.
    pub node_type: String,
    /// Whether it runs in this process, and is not replayed or on another host.
    pub is_here: bool,
    /// Whether it has asked for the run's account, which depends on timing.
    pub has_seen_timing: bool,
    /// The ticks at which it ran: closing ones count, and skipped ones do not.
    pub ticks: u64,
    /// The time that building it took.
    pub building: Duration,
    /// The time that all its ticks took, without waiting for inputs or for room on an edge.
    pub ticking: Duration,
    /// The time that its slowest tick took.
    pub longest_tick: Duration,
    /// The time that finishing it took.
    pub finishing: Duration,
    /// What it counted.
    pub counters: BTreeMap<String, f64>,
}

/// Why a run went wrong.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, miette::Diagnostic)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Failure {
    /// A node needs the Vulkan device, and there is none.
    #[error("node `{node}` needs a Vulkan device: {cause}")]
    Device { node: String, cause: String },
    /// A node refused its parameters or its files.
    #[error("node `{node}` cannot start: {cause}")]
    Build { node: String, cause: String },
    /// A source ended before its first tick.
    #[error("source `{node}` supplied no frames")]
    #[diagnostic(help("check its input, and any parameters that select frames"))]
    NoFrames { node: String },
    /// The output folder could not be made ready.
    #[error("{0}")]
    #[diagnostic(help("name a folder that you can write to with --out"))]
    Folder(String),
    /// A node failed or panicked in a tick.
    #[error("node `{node}` failed at tick {tick}: {cause}")]
    Tick { node: String, is_source: bool, tick: u64, cause: String },
    /// A node failed or panicked after the last tick.
    #[error("node `{node}` failed while finishing: {cause}")]
    Finish { node: String, cause: String },
    /// No node failed, but the [`Review`](super::Review) found no result worth the name.
    #[error("{cause}")]
    #[diagnostic(help("{advice}"))]
    Result { cause: String, advice: String },
    /// The memory budget was reached, in the stage before `unstarted` if there is another.
    #[error(
        "the memory budget of {mib} MiB was reached, so the run stopped after frame {frames}{}",
        unstarted.as_ref().map(|stage| format!(", and the stage `{stage}` never ran")).unwrap_or_default()
    )]
    #[diagnostic(help(
        "the results until then are in the output folder; raise --memory-budget, or scan the place in smaller parts"
    ))]
    Budget { mib: u64, frames: u64, unstarted: Option<String> },
    /// The recording of edges could not be written.
    #[error("cannot record `{}`: {cause}", file.display())]
    #[diagnostic(help("record fewer edges or frames, or name a folder with more room with --out"))]
    Record { file: PathBuf, cause: String },
    /// The recording of edges could not be read on.
    #[error("cannot replay `{}` at tick {tick}: {cause}", file.display())]
    #[diagnostic(help("copy or record it again"))]
    Replay { file: PathBuf, tick: u64, cause: String },
    /// This host's endpoints or settings are unusable.
    #[error("host `{host}` cannot use the network: {cause}")]
    #[diagnostic(help("check its `listen`, `connect` and `zenoh`, and that no other program has its port"))]
    Network { host: String, cause: String },
    /// Another host never came.
    #[error("host `{host}` did not appear within {seconds} s")]
    #[diagnostic(help(
        "run the same graph there with `--host {host}`, and check the endpoints, certificates and passwords; \
         SMALTI_LOG=zenoh=debug shows each attempt, and `wait_s` sets the time"
    ))]
    Absent { host: String, seconds: u64 },
    /// Another host runs something else.
    #[error("host `{host}` does not fit this one: {cause}")]
    #[diagnostic(help(
        "give both the same graph and the same release; `smalti check --resolved` prints a graph"
    ))]
    Mismatch { host: String, cause: String },
    /// Another host is gone, or has broken the protocol.
    #[error("lost host `{host}`: {cause}")]
    #[diagnostic(help(
        "the results until then are in the output folder; check that machine and the link to it"
    ))]
    Lost { host: String, cause: String },
    /// Another host has failed, and said why.
    #[error("on host `{host}`: {cause}")]
    Elsewhere { host: String, cause: String },
    /// A packet could not be packed for another host.
    #[error("cannot send `{output}`: {cause}")]
    #[diagnostic(help("put the nodes that read it on the same host as its own"))]
    Send { output: String, cause: String },
    /// The system gave no thread.
    #[error("cannot start a thread for each node: {0}")]
    #[diagnostic(help("raise the limit on threads (`ulimit -u`) or on memory"))]
    Thread(String),
    /// The Vulkan validation layer complained this many times.
    #[error("Vulkan validation reported {0} problems")]
    #[diagnostic(help("each is logged above; validation is on because SMALTI_VALIDATE is set"))]
    Validation(usize),
}

impl Failure {
    /// Its words and the remedy that the terminal prints beneath them, in one line.
    pub(super) fn with_advice(&self) -> String {
        self.help().map_or_else(|| self.to_string(), |advice| format!("{self}; {advice}"))
    }

    /// The node that failed while it was running, if one did.
    pub(super) fn node(&self) -> Option<&String> {
        match self {
            Self::Tick { node, .. } | Self::Finish { node, .. } => Some(node),
            _ => None,
        }
    }

    /// Whether the graph or its input was unusable from the start, as against a failure while running.
    pub fn is_refusal(&self) -> bool {
        matches!(
            self,
            Self::Build { .. }
                | Self::NoFrames { .. }
                | Self::Folder(_)
                | Self::Network { .. }
                | Self::Mismatch { .. }
                | Self::Replay { tick: 0, .. }
                | Self::Tick { is_source: true, tick: 0, .. }
        )
    }
}
