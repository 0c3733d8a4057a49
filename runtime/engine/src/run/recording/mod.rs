//! `edges.mcap`: the packets of some outputs, tick by tick. docs/reference/own-formats.md describes the file.

mod player;
mod reader;
mod recorder;

pub(super) use player::play;
pub(super) use reader::{Channel, channels};
pub(super) use recorder::Recorder;

use super::offset::Figures;

/// The name of the recording in the output folder.
pub const FILE: &str = "edges.mcap";

const PROFILE: &str = "smalti";
/// The encoding of the channels that hold packets.
const PACKETS: &str = "smalti.packet.v1";
/// The keys of their metadata.
const TYPE: &str = "type";
const VERSION: &str = "version";
const MAKER: &str = "maker";

/// What ends each tick, on the stage's channel of ticks.
#[derive(serde::Serialize, serde::Deserialize)]
struct Mark {
    tick: u64,
    closing: bool,
    /// The offset of georeferenced poses.
    #[serde(default, skip_serializing_if = "Figures::is_empty")]
    offset: Figures,
}

/// It has no dot, as every output's name has.
fn ticks_topic(plan: &crate::Plan, stage: usize) -> String {
    plan.qualified(stage, "ticks")
}

/// The type of an output's node and a checksum of its parameters, by which a replay sees that it was changed.
/// A source has none, since a replay is not told its input.
pub(super) fn maker(plan: &crate::Plan, output: crate::OutputId) -> Option<String> {
    let node = &plan.stages[output.stage].nodes[output.node];
    let sum = crc32fast::hash(node.params.as_bytes());
    (!node.inputs.is_empty()).then(|| format!("{} {sum:08x}", node.node_type.name))
}
