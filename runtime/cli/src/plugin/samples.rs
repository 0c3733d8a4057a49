//! Finds a graph in which a node type gets inputs worth trying it on.

use std::path::Path;

use smalti_abi::{NodeType, Port};
use smalti_engine::{Graph, Plan, Registry, StockGraph};

/// The stock graphs that are looked at first, as they are the plainest.
const PLAINEST: [&str; 4] = ["icp-fusion", "elastic", "rgbd", "stereo"];
/// A message of the library's own may come from a chain of this many of its other nodes.
const LONGEST_CHAIN: usize = 3;

/// A graph with one node of the type, and without the nodes that only write files.
pub struct Setting {
    pub graph: Graph,
    pub node: String,
    /// What the graph is called.
    pub origin: String,
}

/// A graph of the user's, with its name.
pub fn checked(path: &Path, registry: &Registry) -> miette::Result<(String, Graph)> {
    let graph = Graph::load(path)?;
    graph.check(registry)?;
    Ok((path.display().to_string(), graph))
}

/// A graph that uses the type, or else one that can feed it. `siblings` are the types of its library.
pub fn setting(
    node_type: &NodeType,
    siblings: &[&NodeType],
    given: Option<&(String, Graph)>,
    registry: &Registry,
) -> Result<Setting, String> {
    let stock = PLAINEST.into_iter().chain(StockGraph::ALL.iter().map(|stock| stock.name));
    let stock = stock.filter_map(|name| Some((name.to_owned(), Graph::load(name).ok()?)));
    let candidates = Vec::from_iter(given.cloned().into_iter().chain(stock));
    let using = candidates.iter().find_map(|(origin, graph)| {
        let plan = graph.check(registry).ok()?;
        let (.., node) = plan.nodes().find(|(.., node)| node.node_type.name == node_type.name)?;
        Some((origin, graph.clone(), node.name.clone()))
    });
    let mut refusal = None;
    let feeding = || {
        candidates.iter().find_map(|(origin, graph)| {
            let mut graph = graph.clone();
            let node = add(&mut graph, node_type, siblings, registry, 0)
                .map_err(|it| refusal.get_or_insert(it))
                .ok()?;
            Some((origin, graph, node))
        })
    };
    let (origin, mut graph, node) = using.or_else(feeding).ok_or_else(|| refusal.unwrap_or_default())?;
    trim(&mut graph, &node, registry)?;
    Ok(Setting { graph, node, origin: origin.clone() })
}

/// Adds a node of the type, and gives its name.
fn add(
    graph: &mut Graph,
    node_type: &NodeType,
    siblings: &[&NodeType],
    registry: &Registry,
    depth: usize,
) -> Result<String, String> {
    let mut inputs = Vec::new();
    for input in &node_type.inputs {
        let plan = graph.check(registry).map_err(|error| error.to_string())?;
        let mut from = feed(&plan, input, node_type);
        if from.is_none() && input.arity.needs_edge() {
            let mut makers = siblings.iter().filter(|it| it.name != node_type.name && depth < LONGEST_CHAIN);
            let maker =
                makers.find_map(|it| Some((it, it.outputs.iter().find(|output| fits(output, input))?)));
            let (maker, output) =
                maker.ok_or_else(|| format!("no graph at hand has a {} for it", input.type_name))?;
            from = Some(format!("{}.{}", add(graph, maker, siblings, registry, depth + 1)?, output.name));
        }
        inputs.extend(from.map(|from| (&input.name, from)));
    }
    let name =
        (1..).map(|number| format!("checked{number}")).find(|name| !graph.has_node(name)).unwrap_or_default();
    let edges = inputs.iter().map(|(input, from)| format!("{name}.inputs.{input}={from}"));
    let mut assignments = [format!("{name}.use={}", node_type.name)].into_iter().chain(edges);
    let added =
        assignments.try_for_each(|assignment| graph.set(&assignment)).and_then(|()| graph.check(registry));
    added.map(|_| name).map_err(|error| error.to_string())
}

fn fits(output: &Port, input: &Port) -> bool {
    (&output.type_name, output.type_version) == (&input.type_name, input.type_version)
}

/// What feeds an input of the same name and type. Failing that, any output of the type will do for the first such input.
fn feed(plan: &Plan, input: &Port, node_type: &NodeType) -> Option<String> {
    let last = plan.stages.len() - 1;
    let namesake = plan.edges().filter(|wire| wire.stage == last).find(|wire| {
        let other = &plan.stages[last].nodes[wire.consumer].node_type.inputs[wire.input];
        other.name == input.name && fits(other, input) && wire.edge.delay() == 0
    });
    let delayed = || {
        let mut wires = plan.edges().filter(|wire| wire.stage == last && wire.edge.delay() > 0);
        let wire = wires.find(|wire| fits(plan.port(wire.from), input))?;
        Some(format!("{{ from: {}, delay: {} }}", plan.edge_text(wire.from), wire.edge.delay()))
    };
    let any = || plan.edges().find(|wire| wire.from.stage == last && fits(plan.port(wire.from), input));
    let is_first = node_type.inputs.iter().find(|it| fits(it, input)).is_some_and(|it| it.name == input.name);
    match namesake {
        Some(wire) => Some(plan.edge_text(wire.from)),
        None if input.arity.needs_edge() => any().map(|wire| plan.edge_text(wire.from)),
        None => delayed().or_else(|| any().map(|wire| plan.edge_text(wire.from))).filter(|_| is_first),
    }
}

/// Removes all that does not feed the node.
fn trim(graph: &mut Graph, node: &str, registry: &Registry) -> Result<(), String> {
    let plan = graph.check(registry).map_err(|error| error.to_string())?;
    let name = |stage: usize, node: usize| plan.stages[stage].nodes[node].name.as_str();
    let mut needed = vec![node];
    while let Some(more) = plan.edges().find_map(|wire| {
        let (from, to) = (name(wire.from.stage, wire.from.node), name(wire.stage, wire.consumer));
        (needed.contains(&to) && !needed.contains(&from)).then_some(from)
    }) {
        needed.push(more);
    }
    let mut trimmed = graph.clone();
    for (.., other) in plan.nodes().filter(|(.., it)| !needed.contains(&it.name.as_str())) {
        trimmed.set(&format!("{}=null", other.name)).map_err(|error| error.to_string())?;
    }
    // A stage may be left without a source.
    if trimmed.check(registry).is_ok() {
        *graph = trimmed;
    }
    Ok(())
}
