//! A checked graph, in the form that the scheduler runs.

use std::sync::Arc;

use serde_json::{Map, Value};
use smalti_abi::{NodeType, Port};

use crate::Factory;

/// A graph that passed every check.
#[derive(Clone, Debug)]
pub struct Plan {
    /// What the graph is for; may be empty.
    pub about: String,
    /// By name. There are none if the graph is for one machine.
    pub hosts: Vec<Host>,
    /// At least one, in the order in which they run.
    pub stages: Vec<Stage>,
}

/// One of the machines that a graph is shared out among.
#[derive(Clone, Debug)]
pub struct Host {
    /// Its name in the graph's `hosts`.
    pub name: String,
    /// Those of `listen`, `connect`, `multicast` and `zenoh` that it has.
    pub network: Map<String, Value>,
    /// How long it waits for the others to start.
    pub wait_s: f64,
    /// How long another may be silent before it counts as lost.
    pub timeout_s: f64,
}

/// One pass over the input.
#[derive(Clone, Debug)]
pub struct Stage {
    /// Its name in the graph's `stages`, or `main` if there are none.
    pub name: String,
    /// In topological order over the undelayed edges, with ties broken by name. At least one is a source.
    pub nodes: Vec<PlanNode>,
}

/// One node of a stage.
#[derive(Clone, Debug)]
pub struct PlanNode {
    /// Its name in the graph. A node that runs in every stage has the same name in each.
    pub name: String,
    /// Its ports and parameters.
    pub node_type: NodeType,
    /// What builds it.
    pub factory: Arc<dyn Factory>,
    /// A JSON object with every default filled in.
    pub params: String,
    /// An index into the plan's hosts, if it has any.
    pub host: usize,
    /// The edges that end in each input, in the order of the type's inputs.
    pub inputs: Vec<Vec<Edge>>,
}

/// Where an input's packets come from. `node` indexes a stage's nodes, and `port` that node's outputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Edge {
    /// An output in the same stage.
    Stream {
        /// The producer.
        node: usize,
        /// Its output.
        port: usize,
        /// How many ticks after it was written a packet is read.
        delay: u32,
        /// Whether a slow consumer misses packets instead of slowing the producer.
        latest: bool,
        /// Whether a replay may leave it empty.
        optional: bool,
    },
    /// The last packet of an output in an earlier stage, offered at every tick.
    Constant {
        /// The earlier stage.
        stage: usize,
        /// The producer, within that stage.
        node: usize,
        /// Its output.
        port: usize,
        /// Whether a replay may leave it empty.
        optional: bool,
    },
}

/// One output of a plan, by indices.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[allow(missing_docs)]
pub struct OutputId {
    pub stage: usize,
    pub node: usize,
    pub port: usize,
}

/// An edge with both its ends.
#[derive(Clone, Copy, Debug)]
pub struct Wire {
    /// Where it starts.
    pub from: OutputId,
    /// The stage in which it ends.
    pub stage: usize,
    /// The node there.
    pub consumer: usize,
    /// Its input.
    pub input: usize,
    /// How it carries packets.
    pub edge: Edge,
}

impl Edge {
    /// The output that an edge into `stage` comes from.
    pub fn source(&self, stage: usize) -> OutputId {
        match *self {
            Self::Stream { node, port, .. } => OutputId { stage, node, port },
            Self::Constant { stage, node, port, .. } => OutputId { stage, node, port },
        }
    }

    /// How many ticks after it was written a packet is read.
    pub fn delay(&self) -> u32 {
        if let Self::Stream { delay, .. } = *self { delay } else { 0 }
    }

    /// Whether a slow consumer misses packets instead of slowing the producer.
    pub fn is_latest(&self) -> bool {
        matches!(self, Self::Stream { latest: true, .. })
    }

    /// Whether a replay may leave it empty.
    pub fn is_optional(&self) -> bool {
        matches!(self, Self::Stream { optional: true, .. } | Self::Constant { optional: true, .. })
    }
}

impl Stage {
    /// The edges that end in it.
    pub fn edges(&self) -> impl Iterator<Item = &Edge> {
        self.nodes.iter().flat_map(|node| &node.inputs).flatten()
    }
}

impl Plan {
    /// Every edge, in the order of the inputs.
    pub fn edges(&self) -> impl Iterator<Item = Wire> {
        self.nodes().flat_map(|(stage, consumer, node)| {
            node.inputs.iter().enumerate().flat_map(move |(input, edges)| {
                edges.iter().map(move |&edge| Wire { from: edge.source(stage), stage, consumer, input, edge })
            })
        })
    }

    /// Whether no edge leaves a node, as with those that write files.
    pub(crate) fn is_sink(&self, (stage, node): (usize, usize)) -> bool {
        self.edges().all(|wire| (wire.from.stage, wire.from.node) != (stage, node))
    }

    /// Every output, in order.
    pub fn outputs(&self) -> impl Iterator<Item = OutputId> {
        self.nodes().flat_map(|(stage, node, planned)| {
            (0..planned.node_type.outputs.len()).map(move |port| OutputId { stage, node, port })
        })
    }

    /// Every node, with the index of its stage and its own there.
    pub fn nodes(&self) -> impl Iterator<Item = (usize, usize, &PlanNode)> {
        let stages = self.stages.iter().enumerate();
        stages.flat_map(|(stage, it)| {
            it.nodes.iter().enumerate().map(move |(index, node)| (stage, index, node))
        })
    }

    /// What an output carries.
    pub fn port(&self, OutputId { stage, node, port }: OutputId) -> &Port {
        &self.stages[stage].nodes[node].node_type.outputs[port]
    }

    /// An output as an edge names it: `NODE.PORT`.
    pub fn edge_text(&self, output: OutputId) -> String {
        format!("{}.{}", self.stages[output.stage].nodes[output.node].name, self.port(output).name)
    }

    /// The same, after `STAGE/` if there are several.
    pub(crate) fn output_name(&self, output: OutputId) -> String {
        self.qualified(output.stage, &self.edge_text(output))
    }

    /// A name, after `STAGE/` if there are several.
    pub(crate) fn qualified(&self, stage: usize, name: &str) -> String {
        if self.stages.len() > 1 { format!("{}/{name}", self.stages[stage].name) } else { name.into() }
    }
}

/// Names go into edges, flags and file names, so they hold no dot, slash or space.
pub(super) fn is_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_alphanumeric() || matches!(c, '_' | '-'))
}
