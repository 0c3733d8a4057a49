//! Numbers a stage's threads, and joins them by edges.

use std::collections::BTreeMap;

use super::edge::{Receiver, edge, slack};
use super::port::OutputPort;
use super::shared::Shared;
use super::stage_thread::StageThread;
use super::worker::{Feed, InputPort};
use crate::{Edge, OutputId};

/// A stage while it is being wired. All outputs are given to threads before the first edge is made.
pub(super) struct Wiring<'a> {
    run: &'a Shared,
    stage: usize,
    slack: usize,
    pub threads: Vec<StageThread>,
    /// Each with the number of the thread that sends on it.
    ports: BTreeMap<OutputId, (usize, OutputPort)>,
}

impl<'a> Wiring<'a> {
    pub fn new(run: &'a Shared, stage: usize) -> Self {
        let longest = run.plan.stages[stage].edges().map(Edge::delay).max();
        Self { run, stage, slack: slack(longest.unwrap_or(0)), threads: Vec::new(), ports: BTreeMap::new() }
    }

    /// The number of a new thread that sends on these outputs.
    pub fn thread(&mut self, outputs: impl IntoIterator<Item = OutputId>) -> usize {
        let number = self.threads.len();
        self.threads.push(StageThread::new(number));
        for id in outputs {
            let is_kept = self.run.plan.edges().any(|edge| edge.from == id && edge.stage > id.stage);
            self.ports.insert(id, (number, OutputPort { id, edges: Vec::new(), is_kept }));
        }
        number
    }

    /// An edge from an output to a thread, unless nothing in this process sends on that output.
    pub fn connect(&mut self, from: OutputId, to: usize, delay: u32, latest: bool) -> Option<Receiver> {
        let (producer, port) = self.ports.get_mut(&from)?;
        let [room, news] = [*producer, to].map(|thread| self.threads[thread].waiter.signal());
        let (sender, receiver) = edge(delay, self.slack, latest, room, news);
        port.edges.push(sender);
        Some(receiver)
    }

    /// The inputs of the node that has this thread.
    pub fn inputs(&mut self, node: usize, thread: usize) -> Vec<InputPort> {
        let planned = &self.run.plan.stages[self.stage].nodes[node];
        let mut feed = |edge: &Edge| {
            let from = edge.source(self.stage);
            let stream = match *edge {
                Edge::Stream { delay, latest, .. } => self.connect(from, thread, delay, latest),
                Edge::Constant { .. } => None,
            };
            let constant = || self.run.constants.lock().get(&from).cloned().unwrap_or_default();
            stream.map_or_else(|| Feed::Constant(constant()), Feed::Stream)
        };
        let ports = planned.node_type.inputs.iter().zip(&planned.inputs);
        ports
            .map(|(port, edges)| InputPort {
                arity: port.arity,
                feeds: edges.iter().map(&mut feed).collect(),
            })
            .collect()
    }

    /// Each thread with its outputs, in order.
    pub fn finish(self) -> Vec<(StageThread, Vec<OutputPort>)> {
        let mut threads = Vec::from_iter(self.threads.into_iter().map(|thread| (thread, Vec::new())));
        self.ports.into_values().for_each(|(thread, port)| threads[thread].1.push(port));
        threads
    }
}
