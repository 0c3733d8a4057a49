//! A checked graph, in the form that the scheduler runs.

use smalti_abi::NodeType;

/// A graph that passed every check.
#[derive(Clone, Debug)]
pub struct Plan {
    /// What the graph is for; may be empty.
    pub about: String,
    /// At least one, in the order in which they run.
    pub stages: Vec<Stage>,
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
    /// What builds it.
    pub node_type: NodeType,
    /// A JSON object with every default filled in.
    pub params: String,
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
    },
    /// The last packet of an output in an earlier stage, offered at every tick.
    Constant {
        /// The earlier stage.
        stage: usize,
        /// The producer, within that stage.
        node: usize,
        /// Its output.
        port: usize,
    },
}
