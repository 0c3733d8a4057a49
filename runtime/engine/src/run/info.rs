//! The run so far as JSON, for the nodes. The SDK's `RunInfo` documents each key.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use smalti_abi::figures::SPARE_MEMORY_MIB;

use super::report::{Failure, NodeReport};
use super::shared::Shared;
use crate::{Plan, Wire};

pub(super) fn to_json(run: &Shared) -> Value {
    let progress = run.progress();
    let mut report = run.report(progress.frames);
    report.figures.extend(run.spare_bytes().map(|bytes| (SPARE_MEMORY_MIB.into(), (bytes >> 20) as f64)));
    json!({
        "version": env!("CARGO_PKG_VERSION"),
        "command": run.command,
        "about": run.plan.about,
        "device": report.device,
        "seconds": report.elapsed.as_secs_f64(),
        "peak_memory_mib": report.peak_memory_mib,
        "frames": report.frames,
        "expected_frames": progress.expected_frames,
        "interrupted": report.interrupted,
        "errors": Vec::from_iter(report.failures.iter().map(Failure::with_advice)),
        "warnings": report.warnings,
        "verdict": report.verdict,
        "figures": finite(&report.figures),
        "files": report.files,
        "nodes": Vec::from_iter(report.nodes.iter().map(node)),
        "edges": edges(&run.plan),
    })
}

fn node(node: &NodeReport) -> Value {
    json!({
        "name": node.name,
        "node_type": node.node_type,
        "ticks": node.ticks,
        "tick_seconds": node.ticking.as_secs_f64(),
        "longest_tick_seconds": node.longest_tick.as_secs_f64(),
        "build_seconds": node.building.as_secs_f64(),
        "finish_seconds": node.finishing.as_secs_f64(),
        "counters": finite(&node.counters),
    })
}

fn edges(plan: &Plan) -> Vec<Value> {
    let index = |stage, node| plan.stages[..stage].iter().map(|it| it.nodes.len()).sum::<usize>() + node;
    let edge = |Wire { from, stage, consumer, input, edge }| {
        json!({
            "from": index(from.stage, from.node),
            "output": plan.port(from).name.as_str(),
            "to": index(stage, consumer),
            "input": plan.stages[stage].nodes[consumer].node_type.inputs[input].name.as_str(),
            "delay": edge.delay(),
        })
    };
    plan.edges().map(edge).collect()
}

/// JSON has no other numbers.
fn finite(values: &BTreeMap<String, f64>) -> BTreeMap<&String, &f64> {
    values.iter().filter(|(_, value)| value.is_finite()).collect()
}
