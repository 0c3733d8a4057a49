//! How a run is watched and limited. None of it changes what a node makes of a frame.

use std::sync::Arc;
use std::time::Instant;

use super::report::{Failure, Report};
use super::scope::Scope;

/// Finds fault with a result although no node has failed.
pub type Review = Arc<dyn Fn(&Report) -> Option<Failure> + Send + Sync>;

/// What a [`Run`](super::Run) may be given beside its plan.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct RunOptions {
    /// Is told what each node and the device spend their time on.
    pub tracer: Option<Arc<dyn Tracer>>,
    /// The input ends once the process and its device hold this many bytes, and nodes are told what is left.
    pub memory_budget: Option<u64>,
    /// Whether nodes take turns, so that each one's time is its own.
    pub solo: bool,
    /// The part of the plan that runs here, if not all of it, and what is recorded.
    pub scope: Option<Scope>,
    /// The input ends after this many frames.
    pub max_frames: Option<u64>,
    /// Is asked before the nodes that finish last, so that they can show its answer, and again at the end.
    pub review: Option<Review>,
}

/// Receives spans from any thread, each as it ends.
pub trait Tracer: Send + Sync {
    /// Notes one span.
    fn span(&self, span: &Span);
    /// Notes the bytes that the process and its device hold. It is called once a frame.
    fn memory(&self, bytes: u64);
}

/// Something that took time.
#[derive(Clone, Copy, Debug)]
pub struct Span<'a> {
    /// The node that did it, or asked the device to.
    pub node: &'a str,
    /// What it was.
    pub activity: Activity<'a>,
    /// When it began.
    pub start: Instant,
    /// When it ended.
    pub end: Instant,
}

/// What a node spends time on.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub enum Activity<'a> {
    /// Being built.
    Build,
    /// One of its ticks.
    Tick { index: u64 },
    /// Finishing.
    Finish,
    /// Sleeping until an input has settled.
    Starved { input: &'a str },
    /// Sleeping until the queue of an output has room.
    Blocked { output: &'a str },
    /// A pass on the device, over buffers of this size.
    Device { kernel: &'a str, bytes: u64 },
}
