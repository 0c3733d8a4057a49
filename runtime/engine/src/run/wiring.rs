//! Gives out a stage's seats, and joins them by edges.

use std::collections::BTreeMap;

use super::edge::{Receiver, edge, slack};
use super::port::OutputPort;
use super::seat::Seat;
use super::shared::Shared;
use super::worker::{Feed, InputPort};
use crate::{Edge, OutputId};

/// A stage while it is being wired. All outputs are given to seats before the first edge is made.
pub(super) struct Wiring<'a> {
    run: &'a Shared,
    stage: usize,
    slack: usize,
    pub seats: Vec<Seat>,
    /// Each with the number of the seat that sends on it.
    ports: BTreeMap<OutputId, (usize, OutputPort)>,
}

impl<'a> Wiring<'a> {
    pub fn new(run: &'a Shared, stage: usize) -> Self {
        let longest = run.plan.stages[stage].edges().map(Edge::delay).max();
        Self { run, stage, slack: slack(longest.unwrap_or(0)), seats: Vec::new(), ports: BTreeMap::new() }
    }

    /// The number of a new seat that sends on these outputs.
    pub fn seat(&mut self, outputs: impl IntoIterator<Item = OutputId>) -> usize {
        let number = self.seats.len();
        self.seats.push(Seat::new(number));
        for id in outputs {
            let is_kept = self.run.plan.edges().any(|edge| edge.from == id && edge.stage > id.stage);
            self.ports.insert(id, (number, OutputPort { id, edges: Vec::new(), is_kept }));
        }
        number
    }

    /// An edge from an output to a seat, unless nothing in this process sends on that output.
    pub fn connect(&mut self, from: OutputId, to: usize, delay: u32, latest: bool) -> Option<Receiver> {
        let (producer, port) = self.ports.get_mut(&from)?;
        let [room, news] = [*producer, to].map(|seat| self.seats[seat].bed.bell());
        let (sender, receiver) = edge(delay, self.slack, latest, room, news);
        port.edges.push(sender);
        Some(receiver)
    }

    /// The inputs of the node that has this seat.
    pub fn inputs(&mut self, node: usize, seat: usize) -> Vec<InputPort> {
        let planned = &self.run.plan.stages[self.stage].nodes[node];
        let mut feed = |edge: &Edge| {
            let from = edge.source(self.stage);
            let stream = match *edge {
                Edge::Stream { delay, latest, .. } => self.connect(from, seat, delay, latest),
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

    /// Each seat with its outputs, in order.
    pub fn finish(self) -> Vec<(Seat, Vec<OutputPort>)> {
        let mut seats = Vec::from_iter(self.seats.into_iter().map(|seat| (seat, Vec::new())));
        self.ports.into_values().for_each(|(seat, port)| seats[seat].1.push(port));
        seats
    }
}
