//! The meaning of a plan of probes, worked out one node at a time on one thread.

use std::collections::BTreeMap;

use smalti_abi::Arity;

use super::probe::{Entry, OUTPUTS, Script};
use crate::run::clock::closing_cap;
use crate::{Edge, Plan, Stage};

/// Every output of a stage, by node and tick.
type History = Vec<Vec<[Option<u64>; OUTPUTS]>>;

/// What each probe should see, by its name.
pub fn diaries(plan: &Plan) -> BTreeMap<String, Vec<Entry>> {
    let (mut diaries, mut earlier) = (BTreeMap::new(), Vec::new());
    for stage in &plan.stages {
        earlier.push(run_stage(stage, &earlier, &mut diaries));
    }
    diaries
}

fn run_stage(stage: &Stage, earlier: &[History], diaries: &mut BTreeMap<String, Vec<Entry>>) -> History {
    let scripts: Vec<Script> =
        stage.nodes.iter().map(|node| serde_json::from_str(&node.params).unwrap()).collect();
    let sources = stage.nodes.iter().zip(&scripts).filter(|(node, _)| node.inputs.is_empty());
    let frames = sources.map(|(_, script)| script.frames).max().unwrap();
    let streams = stage.nodes.iter().flat_map(|node| &node.inputs).flatten().filter_map(|edge| match *edge {
        Edge::Stream { node, port, delay, .. } => Some((node, port, delay as usize)),
        Edge::Constant { .. } => None,
    });
    let cap = closing_cap(streams.clone().map(|(.., delay)| delay as u64).sum());

    let mut history: History = vec![Vec::new(); scripts.len()];
    for tick in 0..frames + cap {
        for (index, (node, script)) in stage.nodes.iter().zip(&scripts).enumerate() {
            let carried = |edge: &Edge| match *edge {
                Edge::Stream { node, port, delay, .. } => {
                    history[node][tick.checked_sub(delay.into())? as usize][port]
                }
                Edge::Constant { stage, node, port, .. } => {
                    earlier[stage][node].iter().rev().find_map(|all| all[port])
                }
            };
            let inputs: Vec<Vec<_>> =
                node.inputs.iter().map(|edges| edges.iter().map(carried).collect()).collect();
            let mut ports = node.node_type.inputs.iter().zip(&inputs);
            let is_starved = ports.any(|(port, slots)| port.arity == Arity::Required && slots[0].is_none());
            let diary = diaries.entry(script.name.clone()).or_default();
            if is_starved || (inputs.is_empty() && tick >= script.frames) {
                history[index].push([None; OUTPUTS]);
            } else {
                diary.push(Entry { tick, closing: tick >= frames, inputs });
                history[index].push(script.answer(diary));
            }
        }
        let holds_packet = |(node, port, delay): (usize, usize, usize)| {
            history[node].iter().rev().take(delay).any(|outputs| outputs[port].is_some())
        };
        if tick >= frames && !streams.clone().any(holds_packet) {
            break;
        }
    }
    history
}
