//! Puts nodes in the order of their edges, and shares them out among the stages.

use std::collections::BTreeSet;

use super::declaration::Declared;
use super::plan::{Edge, PlanNode, Stage};
use super::problem::Problem;
use super::wiring::Link;

/// For each stage, its nodes with producers first and ties by name. Undelayed cycles go to `problems`.
pub(super) fn sort(graph: &Declared, links: &[Link], problems: &mut Vec<Problem>) -> Vec<Vec<usize>> {
    let mut reported: Vec<&Link> = Vec::new();
    let mut stages = Vec::new();
    for stage in 0..graph.stages.len() {
        // Nodes are numbered by name, so the set's order breaks the ties.
        let mut waiting: BTreeSet<_> =
            (0..graph.nodes.len()).filter(|&n| graph.nodes[n].runs_in(stage)).collect();
        let mut blockers: Vec<Vec<&Link>> = vec![Vec::new(); graph.nodes.len()];
        for link in links.iter().filter(|link| link.delay == 0 && waiting.contains(&link.producer)) {
            blockers[link.consumer].push(link);
        }
        let mut order = Vec::new();
        while let Some(&first) = waiting.first() {
            if let Some(&ready) = waiting.iter().find(|&&node| blockers[node].is_empty()) {
                waiting.remove(&ready);
                blockers.iter_mut().for_each(|links| links.retain(|link| link.producer != ready));
                order.push(ready);
                continue;
            }
            // Cutting the edge that is reported lets the search go on to other cycles.
            let cycle = find_cycle(first, &blockers, graph, links);
            blockers[cycle[0].consumer].retain(|&link| !std::ptr::eq(link, cycle[0]));
            if !reported.iter().any(|&link| std::ptr::eq(link, cycle[0])) {
                reported.push(cycle[0]);
                problems.push(describe_cycle(graph, &cycle));
            }
        }
        stages.push(order);
    }
    stages
}

/// Walks upstream from `start`, where every node is blocked, until a node repeats. The cycle's edges come
/// in the direction of flow, starting with the one that most likely wants the delay.
fn find_cycle<'a>(
    start: usize,
    blockers: &[Vec<&'a Link<'a>>],
    graph: &Declared,
    links: &[Link],
) -> Vec<&'a Link<'a>> {
    let mut walked = vec![blockers[start][0]];
    let mut cycle = loop {
        let upstream = walked[walked.len() - 1].producer;
        match walked.iter().position(|link| link.consumer == upstream) {
            Some(repeat) => break walked.split_off(repeat),
            None => walked.push(blockers[upstream][0]),
        }
    };
    cycle.reverse();
    // Feedback ends in an input that can do without a packet, since the first tick has none to give it.
    let likeliest = (0..cycle.len()).min_by_key(|&index| {
        let link = cycle[index];
        let arity = graph.nodes[link.consumer].node_type.inputs[link.input].arity;
        let edges_in = links.iter().filter(|other| other.consumer == link.consumer).count();
        (arity.needs_edge(), !link.origin.is_flag, edges_in)
    });
    cycle.rotate_left(likeliest.unwrap_or(0));
    cycle
}

fn describe_cycle(graph: &Declared, cycle: &[&Link]) -> Problem {
    let producer = &graph.nodes[cycle[0].producer];
    let mut names = vec![producer.name];
    names.extend(cycle.iter().map(|link| graph.nodes[link.consumer].name));
    let from = format!("{}.{}", producer.name, producer.node_type.outputs[cycle[0].output].name);
    let problem = cycle[0].origin.problem(format!("this cycle has no delay: {}", names.join(" -> ")));
    problem.help(format!(
        "let one of its edges carry the previous tick's packet: `{{ from: {from}, delay: 1 }}`"
    ))
}

/// Builds the stages of a graph that has passed every check.
pub(super) fn lay_out(graph: &Declared, links: &[Link], orders: &[Vec<usize>]) -> Vec<Stage> {
    let mut positions = vec![vec![0; graph.nodes.len()]; orders.len()];
    for (stage, order) in orders.iter().enumerate() {
        order.iter().enumerate().for_each(|(position, &node)| positions[stage][node] = position);
    }
    let edge = |link: &Link, stage: usize| {
        let &Link { producer, output: port, delay, latest, optional, .. } = link;
        match graph.nodes[producer].stage {
            Some(earlier) if earlier < stage => {
                Edge::Constant { stage: earlier, node: positions[earlier][producer], port, optional }
            }
            _ => Edge::Stream { node: positions[stage][producer], port, delay, latest, optional },
        }
    };
    let plan_node = |index: usize, stage: usize| {
        let node = &graph.nodes[index];
        let mut inputs = vec![Vec::new(); node.node_type.inputs.len()];
        for link in links.iter().filter(|link| link.consumer == index) {
            inputs[link.input].push(edge(link, stage));
        }
        PlanNode {
            name: node.name.into(),
            node_type: node.node_type.clone(),
            factory: node.factory.clone(),
            params: node.params.clone(),
            host: node.host,
            inputs,
        }
    };
    let stage = |(stage, order): (usize, &Vec<usize>)| Stage {
        name: graph.stages[stage].into(),
        nodes: order.iter().map(|&node| plan_node(node, stage)).collect(),
    };
    orders.iter().enumerate().map(stage).collect()
}
