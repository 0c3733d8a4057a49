//! Edges with `optional: true`, which are dropped where they do not fit, and the nodes that go with them.

use smalti_abi::Port;

use super::declaration::{Declared, Node};
use super::tree::{Content, Item};

/// Whether an edge, as it was written, is optional.
pub(super) fn is_optional(edge: &Item) -> bool {
    edge.get("optional").is_some_and(|optional| matches!(optional.content, Content::Bool(true)))
}

/// Whether `edge` is optional, and comes from no output that has the message which `input` takes.
pub(super) fn is_dropped(graph: &Declared, edge: &Item, input: &Port) -> bool {
    // An edge that is not even spelt as one is reported, optional or not.
    let from = edge.get("from").and_then(Item::text).and_then(|text| text.split_once('.'));
    let Some((node, port)) = from.filter(|_| is_optional(edge)) else { return false };
    let producer = graph.nodes.iter().find(|producer| producer.name == node);
    let mut outputs = producer.into_iter().flat_map(|producer| &producer.node_type.outputs);
    !outputs.any(|output| output.name == port && output.type_name == input.type_name)
}

/// Leaves out each node whose required input has lost its edge, and repeats that for the nodes that read from it.
pub(super) fn leave_out_unfed_nodes(graph: &mut Declared) {
    while let Some(index) = graph.nodes.iter().position(|node| is_unfed(graph, node)) {
        let node = graph.nodes.remove(index);
        graph.left_out.push(node.name);
    }
}

fn is_unfed(graph: &Declared, node: &Node) -> bool {
    node.node_type.inputs.iter().filter(|input| input.arity.needs_edge()).any(|input| {
        let entry = node.inputs.iter().find(|entry| entry.key == input.name.as_str());
        matches!(entry.map(|entry| entry.item.one_or_many()), Some([edge]) if is_dropped(graph, edge, input))
    })
}
