//! Checks the top of a graph and each node by itself.

use std::sync::Arc;

use smalti_abi::NodeType;

use super::hosts::Hosts;
use super::params;
use super::plan::is_name;
use super::problem::{Origin, Problem};
use super::suggest::{closest, hint};
use super::tree::{Content, Entry, Item};
use crate::{Factory, Registry};

const GRAPH_KEYS: &[&str] = &["version", "about", "extend", "stages", "hosts", "nodes"];
pub(super) const NODE_KEYS: &[&str] = &["use", "params", "inputs", "stage", "host"];
/// The one stage of a graph that lists none.
pub(super) const DEFAULT_STAGE: &str = "main";
/// The `stage` of a node that runs in each.
pub(super) const EVERY_STAGE: &str = "all";

/// A graph whose edges are yet to be checked.
pub(super) struct Declared<'a> {
    /// At least one.
    pub stages: Vec<&'a str>,
    pub hosts: Hosts,
    /// The nodes that have a known type, by name.
    pub nodes: Vec<Node<'a>>,
    /// All that stands under `nodes`, removed and faulty ones too.
    pub entries: &'a [Entry],
    /// The nodes that were taken out of `nodes`, because an optional edge that they need was dropped.
    pub left_out: Vec<&'a str>,
}

pub(super) struct Node<'a> {
    pub name: &'a str,
    pub node_type: &'a NodeType,
    pub factory: Arc<dyn Factory>,
    /// Where its type was chosen.
    pub origin: &'a Origin,
    pub params: String,
    pub inputs: &'a [Entry],
    /// `None` if it runs in every stage.
    pub stage: Option<usize>,
    pub host: usize,
}

impl Node<'_> {
    pub fn runs_in(&self, stage: usize) -> bool {
        self.stage.is_none_or(|own| own == stage)
    }
}

pub(super) fn read<'a>(root: &'a Item, registry: &'a Registry, problems: &mut Vec<Problem>) -> Declared<'a> {
    root.refuse_other_keys("a graph", GRAPH_KEYS, problems);
    if let Some(about) = root.get("about").filter(|about| about.text().is_none()) {
        problems.push(about.mismatch("`about`", "text"));
    }
    let (stages, hosts) = (read_stages(root, problems), Hosts::read(root, problems));
    let entries = root.section("nodes", problems);
    let mut graph = Declared { stages, hosts, nodes: Vec::new(), entries, left_out: Vec::new() };
    let mut every_type_is_known = true;
    for entry in graph.entries.iter().filter(|entry| !matches!(entry.item.content, Content::Removed)) {
        match graph.read_node(entry, registry, problems) {
            Ok(node) => graph.nodes.push(node),
            Err(problem) => {
                problems.push(problem);
                every_type_is_known = false;
            }
        }
    }
    graph.nodes.sort_by_key(|node| node.name);
    if every_type_is_known {
        problems.extend(graph.missing_source(root));
    }
    graph
}

fn read_stages<'a>(root: &'a Item, problems: &mut Vec<Problem>) -> Vec<&'a str> {
    let mut stages = Vec::new();
    for item in root.get("stages").map_or(&[][..], Item::one_or_many) {
        match item.text().filter(|name| is_name(name)) {
            Some(EVERY_STAGE) => problems.push(
                item.origin.problem("a stage cannot be called `all`").help("`stage: all` means every stage"),
            ),
            Some(name) if stages.contains(&name) => {
                problems.push(item.origin.problem(format!("the stage `{name}` is listed twice")));
            }
            Some(name) => stages.push(name),
            None => problems.push(item.mismatch("a stage", "a name of letters, digits, `_` and `-`")),
        }
    }
    if stages.is_empty() { vec![DEFAULT_STAGE] } else { stages }
}

impl<'a> Declared<'a> {
    /// The names of the nodes that have a `use`.
    pub fn names(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.entries.iter().filter(|entry| entry.item.get("use").is_some()).map(|entry| &*entry.key)
    }

    /// Fails if the node's type cannot be known. Lesser faults go to `problems`.
    fn read_node(
        &self,
        entry: &'a Entry,
        registry: &'a Registry,
        problems: &mut Vec<Problem>,
    ) -> Result<Node<'a>, Problem> {
        let Entry { key: name, item, .. } = entry;
        if !is_name(name) {
            let problem = entry.origin.problem(format!("a node cannot be called `{name}`"));
            problems.push(problem.help("a name is made of letters, digits, `_` and `-`"));
        }
        item.refuse_other_keys(&format!("node `{name}`"), NODE_KEYS, problems);
        let chosen = item.get("use").ok_or_else(|| self.untyped(entry))?;
        let type_name = chosen.text().ok_or_else(|| chosen.mismatch("`use`", "the name of a node type"))?;
        let node_type = registry
            .get(type_name)
            .map_err(|error| chosen.origin.problem(error).help(registry.advice(type_name)))?;
        let given = item.section("params", problems);
        let factory = registry.factory(type_name);
        Ok(Node {
            name,
            node_type,
            origin: &chosen.origin,
            params: params::resolve(name, node_type, &*factory, given, &chosen.origin, problems),
            factory,
            inputs: item.section("inputs", problems),
            stage: self.read_stage(item, node_type, problems),
            host: self.hosts.of_node(entry, problems),
        })
    }

    /// An entry without `use` is most often meant to change an inherited node, and misspells it.
    fn untyped(&self, Entry { key: name, origin, item }: &Entry) -> Problem {
        let others = hint(name, "nodes", self.names());
        let is_slip = closest(name, self.names()).is_some();
        match item.content {
            Content::Null => origin.problem(format!("there is no node `{name}` to remove")).help(others),
            Content::Map(_) if origin.is_flag || is_slip => origin
                .problem(format!("the graph has no node `{name}`"))
                .help(format!("{others} A new node needs `use`")),
            Content::Map(_) => origin
                .problem(format!("node `{name}` has no `use`"))
                .help("add `use: TYPE`; `smalti nodes` lists the types"),
            _ => item.mismatch(&format!("node `{name}`"), "a map with `use: TYPE`, or null to remove it"),
        }
    }

    fn read_stage(&self, node: &Item, node_type: &NodeType, problems: &mut Vec<Problem>) -> Option<usize> {
        let default = (!node_type.inputs.is_empty()).then_some(self.stages.len() - 1);
        let Some(item) = node.get("stage") else { return default };
        let name = item.text().unwrap_or_default();
        let stage = self.stages.iter().position(|&stage| stage == name);
        if stage.is_none() && name != EVERY_STAGE {
            let help = hint(name, "choices", self.stages.iter().copied().chain([EVERY_STAGE]));
            problems.push(item.mismatch("`stage`", "one of the graph's `stages`").help(help));
            return default;
        }
        stage
    }

    fn missing_source(&self, root: &Item) -> Option<Problem> {
        let has_source =
            |stage| self.nodes.iter().any(|node| node.node_type.inputs.is_empty() && node.runs_in(stage));
        let stage = (0..self.stages.len()).find(|&stage| !has_source(stage))?;
        let subject = match self.stages.len() {
            1 => "the graph".into(),
            _ => format!("stage `{}`", self.stages[stage]),
        };
        let nodes = root.entries().iter().find(|entry| entry.key == "nodes");
        let problem =
            nodes.map_or(&root.origin, |entry| &entry.origin).problem(format!("{subject} has no source"));
        Some(problem.help("add a node whose type has no inputs, such as `source: { use: source.recording }`"))
    }
}
