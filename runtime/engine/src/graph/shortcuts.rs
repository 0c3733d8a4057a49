//! Edges with `unless_read` or `unless_rewired`. They are shortcuts that hold only for a stock graph's own wiring, so
//! they are dropped where a user's graph has changed it.

use super::problem::Problem;
use super::tree::{Content, Entry, Item};

pub(super) const KEYS: [&str; 2] = ["unless_read", "unless_rewired"];

/// The graph without those keys, and without each edge for which one of them holds.
pub(super) fn resolve(root: &Item, is_all_read: bool, problems: &mut Vec<Problem>) -> Item {
    let (changes, mut resolved) = (Changes::of(root), root.clone());
    let mut is_kept = |edge: &mut Item| {
        let [read, rewired] = KEYS.map(|key| ports(edge, key, problems));
        let is_dropped = read.iter().any(|output| is_all_read || changes.read.contains(output))
            || rewired.iter().any(|input| changes.rewired.iter().any(|it| it == input));
        if let Content::Map(entries) = &mut edge.content {
            entries.retain(|entry| !KEYS.contains(&entry.key.as_str()));
        }
        !is_dropped
    };
    let nodes = under(&mut resolved, Some("nodes")).flat_map(|nodes| under(nodes, None));
    for input in nodes.flat_map(|node| under(node, Some("inputs"))).flat_map(|inputs| under(inputs, None)) {
        if let Content::List(edges) = &mut input.content {
            edges.retain_mut(&mut is_kept);
        } else if !is_kept(input) {
            input.content = Content::Removed;
        }
    }
    resolved
}

fn ports<'a>(edge: &'a Item, key: &str, problems: &mut Vec<Problem>) -> Vec<&'a str> {
    let port = |item: &'a Item| {
        let text = item.text().filter(|text| text.contains('.'));
        problems.extend(text.is_none().then(|| item.mismatch(&format!("`{key}`"), "a list of `NODE.PORT`")));
        text
    };
    edge.get(key).map_or(&[][..], Item::one_or_many).iter().filter_map(port).collect()
}

/// The inputs whose edges a user has written or removed, or whose node's type a user has chosen, and what they read;
/// and the parameters that a user has set.
#[derive(Default)]
struct Changes<'a> {
    rewired: Vec<String>,
    read: Vec<&'a str>,
}

impl<'a> Changes<'a> {
    fn of(root: &'a Item) -> Self {
        let mut changes = Self::default();
        for Entry { key: name, item: node, .. } in root.get("nodes").map(Item::entries).unwrap_or_default() {
            let is_stock = node.get("use").is_some_and(|it| it.origin.is_stock());
            for Entry { key: port, item, .. } in node.get("inputs").map(Item::entries).unwrap_or_default() {
                let edges = item.one_or_many();
                let sources = edges.iter().map(|edge| edge.get("from").unwrap_or(edge));
                let changed = Vec::from_iter(sources.filter(|from| !(is_stock && from.origin.is_stock())));
                changes
                    .rewired
                    .extend((edges.is_empty() || !changed.is_empty()).then(|| format!("{name}.{port}")));
                changes.read.extend(changed.into_iter().filter_map(Item::text));
            }
            let params = node.get("params").map(Item::entries).unwrap_or_default();
            let set = params.iter().filter(|param| !param.item.origin.is_stock());
            changes.rewired.extend(set.map(|param| format!("{name}.{}", param.key)));
        }
        changes
    }
}

/// A map's values: all, or that of one key.
fn under<'a>(map: &'a mut Item, key: Option<&'a str>) -> impl Iterator<Item = &'a mut Item> {
    let entries = if let Content::Map(entries) = &mut map.content { &mut entries[..] } else { &mut [] };
    entries
        .iter_mut()
        .filter(move |entry| key.is_none_or(|key| entry.key == key))
        .map(|entry| &mut entry.item)
}
