//! Where a plan is cut between its hosts. Every host works this out for itself: no graph crosses the network.

use std::collections::BTreeMap;

use crate::{Edge, OutputId, Plan};

/// The packets of one output, on their way to one other host.
#[derive(Clone, Copy)]
pub(super) struct Stream {
    pub output: OutputId,
    pub from: usize,
    pub to: usize,
    /// Whether all its readers there may miss packets.
    pub latest: bool,
}

/// In an order that depends on names alone, since a host may have outputs that the others do not know of.
pub(super) fn streams(plan: &Plan) -> Vec<Stream> {
    let host = |stage: usize, node: usize| plan.stages[stage].nodes[node].host;
    let mut streams = BTreeMap::new();
    for wire in plan.edges() {
        let (output, from, to) =
            (wire.from, host(wire.from.stage, wire.from.node), host(wire.stage, wire.consumer));
        if from != to {
            let stream = streams.entry((plan.output_name(output), to)).or_insert(Stream {
                output,
                from,
                to,
                latest: true,
            });
            stream.latest &= matches!(wire.edge, Edge::Stream { latest: true, .. });
        }
    }
    streams.into_values().collect()
}

/// Of all that the hosts must agree on: their names, the stages, the streams, and every edge that could be part of
/// a cycle. Parameters and node types are each host's own affair, and so are the nodes that feed nothing.
pub(super) fn fingerprint(plan: &Plan) -> u32 {
    let mut lines = Vec::from_iter(plan.hosts.iter().map(|host| format!("host {}", host.name)));
    lines
        .extend(plan.stages.iter().enumerate().map(|(index, stage)| format!("stage {index} {}", stage.name)));
    for Stream { output, from, to, .. } in streams(plan) {
        let (name, port) = (plan.output_name(output), plan.port(output));
        lines.push(format!("stream {name} {} {} {from} {to}", port.type_name, port.type_version));
    }
    for wire in plan.edges() {
        if !plan.is_sink((wire.stage, wire.consumer)) || wire.edge.delay() > 0 {
            let consumer = &plan.stages[wire.stage].nodes[wire.consumer];
            let (from, to) = (plan.output_name(wire.from), plan.qualified(wire.stage, &consumer.name));
            lines.push(format!("edge {from} {to} {} {}", consumer.host, wire.edge.delay()));
        }
    }
    lines.sort();
    crc32fast::hash(lines.join("\n").as_bytes())
}
