//! `--upright`: puts `output.upright` between fusion and the outputs.

use miette::Result;
use smalti_engine::{Edge, Graph, Plan, PlanNode};

pub const NODE: &str = "upright";
/// The saved map is never turned, and the verdict is of the map as it was made.
const UNTURNED_TYPES: [&str; 3] = ["maps.save", "output.verdict", "output.upright"];

/// Makes each output read from the node [`NODE`] whatever it read from the same place as that node does.
pub fn rewire(graph: &mut Graph, plan: &Plan) -> Result<()> {
    let Some((stage, _, upright)) = plan.nodes().filter(|(.., node)| node.name == NODE).last() else {
        return Ok(());
    };
    let nodes = &plan.stages[stage].nodes;
    for node in nodes.iter().filter(|node| is_output(node)) {
        for (input, edges) in node.node_type.inputs.iter().zip(&node.inputs) {
            let [edge @ Edge::Stream { delay, latest, optional, .. }] = edges[..] else { continue };
            let is_shared = upright.inputs.iter().flatten().any(|it| it.source(stage) == edge.source(stage));
            let turned = upright.node_type.outputs.iter().find(|it| it.type_name == input.type_name);
            if let Some(turned) = turned.filter(|_| is_shared) {
                let delay = if delay > 0 { format!(", delay: {delay}") } else { String::new() };
                let how = format!("latest: {latest}, optional: {optional}{delay}");
                graph.set(&format!(
                    "{}.inputs.{}={{from: {NODE}.{}, {how}}}",
                    node.name, input.name, turned.name
                ))?;
            }
        }
    }
    Ok(graph.set_param(NODE, "turn", true.into(), "--upright")?)
}

/// A third party's node counts if it feeds no other.
fn is_output(node: &PlanNode) -> bool {
    let name = node.node_type.name.as_str();
    (name.starts_with("output.") || node.node_type.outputs.is_empty()) && !UNTURNED_TYPES.contains(&name)
}
