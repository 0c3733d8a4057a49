//! Edges with `unless_read`, by which a stock graph saves work that none of its own nodes needs.

use super::problem::Problem;
use super::tree::{Content, Item};

pub(super) const KEY: &str = "unless_read";

/// The graph without that key, and without each edge whose listed outputs something from outside the stock graphs reads.
pub(super) fn resolve(root: &Item, problems: &mut Vec<Problem>) -> Item {
    let (read, mut resolved) = (foreign_reads(root), root.clone());
    let inputs = named(&mut resolved, "nodes").flat_map(values).flat_map(|node| named(node, "inputs"));
    for input in inputs.flat_map(values) {
        let mut is_kept = |edge: &mut Item| {
            let outputs = edge.get(KEY).map_or(&[][..], Item::one_or_many);
            let mut misspelt = outputs.iter().filter(|it| !it.text().is_some_and(|text| text.contains('.')));
            problems
                .extend(misspelt.next().map(|it| it.mismatch(&format!("`{KEY}`"), "a list of `NODE.PORT`")));
            let is_read = outputs.iter().filter_map(Item::text).any(|output| read.contains(&output));
            if let Content::Map(entries) = &mut edge.content {
                entries.retain(|entry| entry.key != KEY);
            }
            !is_read
        };
        if let Content::List(edges) = &mut input.content {
            edges.retain_mut(is_kept);
        } else if !is_kept(input) {
            input.content = Content::Removed;
        }
    }
    resolved
}

/// The outputs that are read by an edge which a user has written, or by a node whose type a user has chosen.
fn foreign_reads(root: &Item) -> Vec<&str> {
    let mut read = Vec::new();
    for node in root.get("nodes").map(Item::entries).unwrap_or_default().iter().map(|entry| &entry.item) {
        let is_stock = node.get("use").is_some_and(|it| it.origin.is_stock());
        let inputs = node.get("inputs").map(Item::entries).unwrap_or_default();
        let edges = inputs.iter().flat_map(|input| input.item.one_or_many());
        let sources = edges.map(|edge| edge.get("from").unwrap_or(edge));
        read.extend(sources.filter(|from| !(is_stock && from.origin.is_stock())).filter_map(Item::text));
    }
    read
}

fn values(map: &mut Item) -> impl Iterator<Item = &mut Item> {
    let entries = if let Content::Map(entries) = &mut map.content { &mut entries[..] } else { &mut [] };
    entries.iter_mut().map(|entry| &mut entry.item)
}

fn named<'a>(map: &'a mut Item, key: &'a str) -> impl Iterator<Item = &'a mut Item> {
    let entries = if let Content::Map(entries) = &mut map.content { &mut entries[..] } else { &mut [] };
    entries.iter_mut().filter(move |entry| entry.key == key).map(|entry| &mut entry.item)
}
