//! `--mask`, which some node must read.

use miette::ensure;
use serde_json::Value;
use smalti_engine::{Plan, Wire};
use smalti_sdk::Message;
use smalti_sdk::messages::Mask;

use crate::source;

/// The name of the source's parameter, and of its output.
const MASK: &str = "mask";
/// It only shows masks.
const PHOTOS_TYPE: &str = "output.photos";

/// Fails if the source has a mask that would be passed over in silence.
pub fn check_is_read(plan: &Plan, has_flag: bool) -> miette::Result<()> {
    let is_used = |wire: &Wire| plan.stages[wire.stage].nodes[wire.consumer].node_type.name != PHOTOS_TYPE;
    let sources = plan.nodes().map(|(.., node)| node).filter(|node| node.node_type.inputs.is_empty());
    for node in sources {
        let sends_masks =
            node.node_type.outputs.iter().any(|it| it.name == MASK && it.type_name == Mask::TYPE);
        let is_set = serde_json::from_str(&node.params).is_ok_and(|params: Value| !params[MASK].is_null());
        let output = format!("{}.{MASK}", node.name);
        let has_mask = (sends_masks && is_set) || (has_flag && node.name == source::NODE);
        ensure!(
            !has_mask || plan.edges().any(|wire| plan.edge_text(wire.from) == output && is_used(&wire)),
            help = "leave --mask out, or use a graph for a depth camera, such as `rgbd`",
            "a mask is given, but no node of this graph reads `{output}`"
        );
    }
    Ok(())
}
