//! Checks a graph's edges.

use smalti_abi::{Arity, Port};

use super::declaration::{Declared, Node};
use super::optional::{is_dropped, is_optional};
use super::problem::{Origin, Problem};
use super::shortcuts::KEYS;
use super::suggest::{closest, hint};
use super::tree::{Content, Entry, Item};

/// The longest delay, in ticks. An edge holds that many packets, and a packet can be a whole frame.
pub(super) const MAX_DELAY: u32 = 1000;
const EDGE_KEYS: &[&str] = &["from", "delay", "latest", "optional", KEYS[0], KEYS[1]];

/// An edge between two of the declared nodes.
pub(super) struct Link<'a> {
    pub producer: usize,
    pub output: usize,
    pub consumer: usize,
    pub input: usize,
    pub delay: u32,
    pub latest: bool,
    pub optional: bool,
    pub origin: &'a Origin,
}

/// An edge as it was written.
struct Written<'a> {
    node: &'a str,
    port: &'a str,
    delay: u32,
    latest: bool,
    optional: bool,
    origin: &'a Origin,
}

/// Every sound edge. Those into one input keep the order in which they were written.
pub(super) fn connect<'a>(graph: &Declared<'a>, problems: &mut Vec<Problem>) -> Vec<Link<'a>> {
    let mut links = Vec::new();
    for (consumer, node) in graph.nodes.iter().enumerate() {
        check_input_names(node, problems);
        for (input, port) in node.node_type.inputs.iter().enumerate() {
            for item in edges_into(node, port, problems) {
                item.refuse_other_keys("an edge", EDGE_KEYS, problems);
                let linked = read_edge(item).and_then(|edge| match is_dropped(graph, item, port) {
                    true => Ok(None),
                    false => link(graph, &edge, consumer, input),
                });
                match linked {
                    Ok(link) => links.extend(link),
                    Err(problem) => problems.push(problem),
                }
            }
        }
    }
    problems.extend(links.iter().filter_map(|link| check_stages(graph, link).err()));
    problems.extend(links.iter().filter_map(|link| check_latest(graph, link, &links).err()));
    links
}

fn names(ports: &[Port]) -> impl Iterator<Item = &str> {
    ports.iter().map(|port| port.name.as_str())
}

fn port_help(typed: &str, plural: &str, ports: &[Port], node: &Node) -> String {
    format!("{} `smalti nodes {}` lists its ports", hint(typed, plural, names(ports)), node.node_type.name)
}

fn unknown_inputs<'a>(node: &Node<'a>) -> impl Iterator<Item = &'a Entry> {
    let ports = &node.node_type.inputs;
    let is_gone = |item: &Item| match item.one_or_many() {
        [] => false,
        edges => matches!(item.content, Content::Removed) || edges.iter().all(is_optional),
    };
    node.inputs
        .iter()
        .filter(move |entry| !is_gone(&entry.item) && names(ports).all(|name| name != entry.key))
}

fn check_input_names(node: &Node, problems: &mut Vec<Problem>) {
    problems.extend(unknown_inputs(node).map(|Entry { key, origin, .. }| {
        let problem = origin.problem(format!("node `{}` has no input `{key}`", node.name));
        problem.help(port_help(key, "inputs", &node.node_type.inputs, node))
    }));
}

/// The edges written for one input, of which there must be as many as it takes.
fn edges_into<'a>(node: &Node<'a>, port: &Port, problems: &mut Vec<Problem>) -> &'a [Item] {
    let name = port.name.as_str();
    let entry = node.inputs.iter().find(|entry| entry.key == name);
    let edges = entry.filter(|entry| !entry.item.is_null()).map_or(&[][..], |entry| entry.item.one_or_many());
    let origin = entry.map_or(node.origin, |entry| &entry.origin);
    // A misspelt input has been reported already.
    let is_misspelt =
        || unknown_inputs(node).any(|entry| closest(&entry.key, names(&node.node_type.inputs)) == Some(name));
    if edges.is_empty() && port.arity.needs_edge() && !is_misspelt() {
        let help = format!("add `{name}: NODE.PORT` to its `inputs`, from an output of {}", port.type_name);
        problems.push(origin.problem(format!("node `{}` needs its input `{name}`", node.name)).help(help));
    }
    if edges.len() > 1 && port.arity != Arity::List {
        let message = format!("input `{}.{name}` takes one edge, but has {}", node.name, edges.len());
        problems.push(origin.problem(message).help("keep one of them"));
    }
    edges
}

fn read_edge(item: &Item) -> Result<Written<'_>, Problem> {
    let from = item.get("from").unwrap_or(item);
    let (node, port) =
        from.text().map(|text| text.split_once('.').unwrap_or((text, ""))).ok_or_else(|| {
            from.mismatch("an edge", "`NODE.PORT`, or a map with `from`")
                .help("for example `{ from: a.out, delay: 1 }`")
        })?;
    let delay = item.get("delay").map_or(Ok(0), |delay| {
        let ticks = if let Content::Number(number) = &delay.content { number.as_u64() } else { None };
        let ticks = ticks.and_then(|ticks| u32::try_from(ticks).ok()).filter(|&ticks| ticks <= MAX_DELAY);
        ticks.ok_or_else(|| {
            delay.mismatch("`delay`", &format!("a whole number of ticks from 0 to {MAX_DELAY}"))
        })
    })?;
    let switch = |key: &str| {
        item.get(key).map_or(Ok(false), |value| match value.content {
            Content::Bool(value) => Ok(value),
            _ => Err(value.mismatch(&format!("`{key}`"), "true or false")),
        })
    };
    Ok(Written {
        node,
        port,
        delay,
        latest: switch("latest")?,
        optional: switch("optional")?,
        origin: &from.origin,
    })
}

/// Finds an edge's producer. There is no link if that was removed, or is faulty and reported already.
fn link<'a>(
    graph: &Declared<'a>,
    edge: &Written<'a>,
    consumer: usize,
    input: usize,
) -> Result<Option<Link<'a>>, Problem> {
    let &Written { node: from, port, delay, latest, optional, origin } = edge;
    let (reader, wanted) = (graph.nodes[consumer].name, &graph.nodes[consumer].node_type.inputs[input]);
    let Some(producer) = graph.nodes.iter().position(|node| node.name == from) else {
        return match graph.entries.iter().find(|entry| entry.key == from).map(|entry| &entry.item) {
            None => Err(origin.problem(format!("the graph has no node `{from}`")).help(hint(
                from,
                "nodes",
                graph.names(),
            ))),
            Some(item) if matches!(item.content, Content::Removed) && wanted.arity.needs_edge() => {
                Err(origin
                    .problem(format!(
                        "`{reader}.{}` needs node `{from}`, which {} removed",
                        wanted.name, item.origin
                    ))
                    .help(format!("remove `{reader}` too, or wire this input to another node")))
            }
            Some(_) if graph.left_out.contains(&from) && wanted.arity.needs_edge() => Err(origin
                .problem(format!("`{reader}.{}` needs node `{from}`, which is left out", wanted.name))
                .help(format!("an optional edge that `{from}` needs was dropped: wire that input again"))),
            Some(_) => Ok(None),
        };
    };
    let outputs = &graph.nodes[producer].node_type.outputs;
    let Some(output) = names(outputs).position(|name| name == port) else {
        let message = match port {
            "" => format!("this edge names no output of `{from}`: write `{from}.PORT`"),
            _ => format!("node `{from}` has no output `{port}`"),
        };
        return Err(origin.problem(message).help(port_help(
            port,
            "outputs",
            outputs,
            &graph.nodes[producer],
        )));
    };
    if !fits(&outputs[output], wanted) {
        return Err(mismatch(graph, edge, &outputs[output], reader, wanted));
    }
    Ok(Some(Link { producer, output, consumer, input, delay, latest, optional, origin }))
}

fn fits(output: &Port, input: &Port) -> bool {
    output.type_name == input.type_name && output.type_version == input.type_version
}

fn mismatch(graph: &Declared, edge: &Written, output: &Port, reader: &str, input: &Port) -> Problem {
    let (from, to) = (format!("{}.{}", edge.node, edge.port), format!("{reader}.{}", input.name));
    let (given, wanted) = (&output.type_name, &input.type_name);
    if given == wanted {
        let (given, wanted_version) = (output.type_version, input.type_version);
        let message = format!(
            "`{from}` carries version {given} of {wanted}, but `{to}` takes version {wanted_version}"
        );
        return edge.origin.problem(message).help("build both plugins with the same version of this message");
    }
    let mut fitting = Vec::new();
    for node in graph.nodes.iter().filter(|node| node.name != reader) {
        let ports = node.node_type.outputs.iter().filter(|port| fits(port, input));
        fitting.extend(ports.map(|port| format!("`{}.{}`", node.name, port.name)));
    }
    let help = match fitting.is_empty() {
        true => format!("no other node in this graph emits {wanted}"),
        false => format!("{wanted} comes from {}", fitting.join(", ")),
    };
    edge.origin.problem(format!("`{from}` carries {given}, but `{to}` takes {wanted}")).help(help)
}

fn check_stages(graph: &Declared, link: &Link) -> Result<(), Problem> {
    let (producer, consumer) = (&graph.nodes[link.producer], &graph.nodes[link.consumer]);
    let (Some(written), first_read) = (producer.stage, consumer.stage.unwrap_or(0)) else { return Ok(()) };
    if written > first_read {
        let (from, to, stage) = (producer.name, consumer.name, graph.stages[first_read]);
        let message =
            format!("`{to}` runs in stage `{stage}`, before `{from}` in stage `{}`", graph.stages[written]);
        return Err(link
            .origin
            .problem(message)
            .help(format!("give `{from}` `stage: {stage}` or `stage: all`")));
    }
    if written < first_read && (link.delay > 0 || link.latest) {
        let problem = link.origin.problem("an edge from an earlier stage can have no `delay` or `latest`");
        return Err(problem.help("it carries that output's last packet at every tick"));
    }
    Ok(())
}

/// What a node with a `latest` input sees depends on timing, and no other node's result may.
fn check_latest(graph: &Declared, link: &Link, links: &[Link]) -> Result<(), Problem> {
    if !link.latest {
        return Ok(());
    }
    if link.delay > 0 {
        return Err(link.origin.problem("an edge cannot have both `latest` and a `delay`").help("keep one"));
    }
    let Some(onward) = links.iter().find(|onward| onward.producer == link.consumer) else { return Ok(()) };
    let (node, fed) = (graph.nodes[link.consumer].name, graph.nodes[onward.consumer].name);
    let message =
        format!("a `latest` edge must end in a node that feeds nothing, but `{node}` feeds `{fed}`");
    Err(link
        .origin
        .problem(message)
        .help("remove `latest`: dropped packets would make results depend on timing"))
}
