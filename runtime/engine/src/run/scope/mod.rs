//! The part of a plan that runs in this process, and what stands in for the rest.

mod replay;

use std::path::PathBuf;
use std::sync::Arc;

use miette::{Result, miette};

use super::transport::Transport;
use crate::graph::hint;
use crate::{OutputId, Plan, Wire};

/// For `--record`: every output that is read.
const EVERYTHING: &str = "all";

/// Which of a plan's nodes run, where the packets of the others come from, and which packets are recorded.
#[derive(Clone)]
pub struct Scope {
    /// By stage and node.
    runs: Vec<Vec<bool>>,
    pub(super) rest: Rest,
    /// In order.
    pub(super) recorded: Vec<OutputId>,
}

/// What stands in for the nodes that do not run.
#[derive(Clone)]
pub(super) enum Rest {
    Nothing,
    Recording { path: PathBuf, outputs: Vec<OutputId>, is_blank: bool },
    Peers { host: usize, transport: Arc<dyn Transport> },
}

impl Scope {
    /// Every node, whichever host it names.
    pub fn whole(plan: &Plan) -> Self {
        let runs = plan.stages.iter().map(|stage| vec![true; stage.nodes.len()]).collect();
        Self { runs, rest: Rest::Nothing, recorded: Vec::new() }
    }

    /// The nodes of one of the plan's hosts, which reaches the others through `transport`.
    pub fn of_host(plan: &Plan, host: usize, transport: Arc<dyn Transport>) -> Self {
        let runs = plan.stages.iter().map(|stage| stage.nodes.iter().map(|it| it.host == host).collect());
        Self { runs: runs.collect(), rest: Rest::Peers { host, transport }, recorded: Vec::new() }
    }

    /// Keeps a replay's ticks, and leaves out all its packets.
    pub fn blank(mut self) -> Self {
        if let Rest::Recording { is_blank, .. } = &mut self.rest {
            *is_blank = true;
        }
        self
    }

    /// Also records outputs: one as `NODE.PORT`, all that a node and those after it need as `NODE`, or `all`
    /// that are read.
    pub fn recording(mut self, plan: &Plan, names: &[String]) -> Result<Self> {
        for name in names {
            let (outputs, is_all) = (named_outputs(plan, name)?, name == EVERYTHING);
            for output in outputs {
                if self.has(plan, output) {
                    self.recorded.push(output);
                } else if !is_all {
                    let help = "record it where its node runs";
                    let name = plan.output_name(output);
                    return Err(miette!(help = help, "cannot record `{name}`: it is no part of this run"));
                }
            }
        }
        for name in names {
            let needed = needed_after(plan, name).into_iter().filter(|&output| self.has(plan, output));
            let needed = Vec::from_iter(needed);
            self.recorded.extend(needed);
        }
        self.recorded.sort_unstable();
        self.recorded.dedup();
        Ok(self)
    }

    /// Whether a node runs in this process.
    pub fn runs(&self, stage: usize, node: usize) -> bool {
        self.runs[stage][node]
    }

    /// The names of the nodes that do, in order.
    pub fn names<'a>(&self, plan: &'a Plan) -> Vec<&'a str> {
        let mut names = Vec::new();
        for (stage, node) in self.running() {
            let name = plan.stages[stage].nodes[node].name.as_str();
            names.extend((!names.contains(&name)).then_some(name));
        }
        names
    }

    /// Whether any of them feeds no other, as those do that write files.
    pub fn reaches_an_end(&self, plan: &Plan) -> bool {
        self.running().any(|node| plan.is_sink(node))
    }

    fn running(&self) -> impl Iterator<Item = (usize, usize)> {
        let all =
            self.runs.iter().enumerate().flat_map(|(stage, it)| (0..it.len()).map(move |node| (stage, node)));
        all.filter(|&(stage, node)| self.runs(stage, node))
    }

    /// Whether an output's packets pass through this process.
    pub(super) fn has(&self, plan: &Plan, output: OutputId) -> bool {
        self.runs(output.stage, output.node)
            || match &self.rest {
                Rest::Recording { outputs, .. } => outputs.contains(&output),
                _ => plan.edges().any(|it| it.from == output && self.runs(it.stage, it.consumer)),
            }
    }
}

fn input_needs_edge(plan: &Plan, wire: &Wire) -> bool {
    plan.stages[wire.stage].nodes[wire.consumer].node_type.inputs[wire.input].arity.needs_edge()
}

/// Whether a replay needs an edge to repeat a run. What a `latest` edge carries is not to be relied on anyway.
fn is_needed(plan: &Plan, wire: &Wire) -> bool {
    input_needs_edge(plan, wire) || !wire.edge.is_latest()
}

/// What the nodes that follow a node within a tick need from others. With that, a replay reaches the files.
fn needed_after(plan: &Plan, name: &str) -> Vec<OutputId> {
    let named = plan.nodes().filter(|(.., node)| node.name == name);
    let mut after = Vec::from_iter(named.map(|(stage, node, _)| (stage, node)));
    // Nodes come after those that feed them without a delay, so one pass finds all.
    for wire in plan.edges().filter(|wire| wire.edge.delay() == 0) {
        after.extend(
            after.contains(&(wire.from.stage, wire.from.node)).then_some((wire.stage, wire.consumer)),
        );
    }
    let entering = plan.edges().filter(|it| after.contains(&(it.stage, it.consumer)) && is_needed(plan, it));
    entering.map(|wire| wire.from).filter(|from| !after.contains(&(from.stage, from.node))).collect()
}

fn known_node(plan: &Plan, name: &str) -> Result<()> {
    let mut names =
        Vec::from_iter(plan.stages.iter().flat_map(|it| &it.nodes).map(|node| node.name.as_str()));
    names.sort_unstable();
    names.dedup();
    if names.contains(&name) {
        return Ok(());
    }
    Err(miette!(help = hint(name, "nodes", names), "the graph has no node `{}`", name.escape_debug()))
}

fn named_outputs(plan: &Plan, name: &str) -> Result<Vec<OutputId>> {
    let name_of = |stage: usize, node: usize| plan.stages[stage].nodes[node].name.as_str();
    if name == EVERYTHING {
        return Ok(plan.edges().map(|edge| edge.from).collect());
    }
    let (node, port) = name.split_once('.').map_or((name, None), |(node, port)| (node, Some(port)));
    known_node(plan, node)?;
    let own = || plan.outputs().filter(|it| name_of(it.stage, it.node) == node);
    let outputs: Vec<OutputId> = match port {
        Some(port) => own().filter(|&output| plan.port(output).name == port).collect(),
        None => plan.edges().filter(|it| name_of(it.stage, it.consumer) == node).map(|it| it.from).collect(),
    };
    if outputs.is_empty() {
        let help =
            hint(port.unwrap_or_default(), "outputs", own().map(|output| plan.port(output).name.as_str()));
        return Err(match port {
            Some(port) => miette!(help = help, "node `{node}` has no output `{}`", port.escape_debug()),
            None => miette!(
                help = format!("name an output as `{node}.PORT`; {help}"),
                "node `{node}` reads nothing"
            ),
        });
    }
    Ok(outputs)
}
