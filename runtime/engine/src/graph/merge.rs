//! Lays one graph over another: a file over those it extends, or a flag over the result.

use super::tree::{Content, Entry, Item};

/// Maps merge, `null` removes, and anything else replaces.
pub(super) fn merge(base: &mut Item, overlay: Item) {
    merge_at(&[], base, overlay);
}

fn merge_at(path: &[&str], base: &mut Item, overlay: Item) {
    match path {
        // Commenting out the last line of a section must not remove all that it inherits.
        ["nodes" | "hosts"] | ["nodes", _, "params" | "inputs"] if is_blank(&overlay) => return,
        ["nodes", _] if changes_type(base, &overlay) => forget_inherited_params(base),
        // `{delay: 2}` amends an edge that was written in the short form too.
        ["nodes", _, "inputs", _] if base.text().is_some() => *base = base.clone().nested_in(&["from"]),
        // An edge that a user points at an output is no longer optional, so that a typing mistake is reported.
        ["nodes", _, "inputs", _] if overlay.get("from").is_some() => {
            ["optional"].into_iter().chain(super::shortcuts::KEYS).for_each(|key| forget(base, key));
        }
        _ => {}
    }
    match (&mut base.content, overlay.content) {
        (Content::Map(entries), Content::Map(changes)) => {
            for change in changes {
                match entries.iter_mut().find(|entry| entry.key == change.key) {
                    Some(entry) => {
                        entry.origin = change.origin;
                        merge_at(&[path, &[&*change.key]].concat(), &mut entry.item, change.item);
                    }
                    None => entries.push(change),
                }
            }
            base.spelling = overlay.spelling;
        }
        (Content::Null, Content::Null) => {}
        (_, Content::Null) => *base = Item::new(Content::Removed, &overlay.origin),
        (_, content) => *base = Item { content, ..overlay },
    }
}

fn forget(item: &mut Item, key: &str) {
    if let Content::Map(entries) = &mut item.content {
        entries.retain(|entry| entry.key != key);
    }
}

fn is_blank(item: &Item) -> bool {
    item.is_null() && item.spelling.as_deref() == Some("")
}

fn changes_type(node: &Item, overlay: &Item) -> bool {
    matches!((node.get("use"), overlay.get("use")), (Some(old), Some(new)) if old.text() != new.text())
}

/// One type's parameters mean nothing to another. Those from flags stay, whichever flag came first.
fn forget_inherited_params(node: &mut Item) {
    fn keep_flags(item: &mut Item) {
        if let Content::Map(entries) = &mut item.content {
            entries.retain(|entry| entry.origin.is_flag);
            entries.iter_mut().for_each(|entry| keep_flags(&mut entry.item));
        }
    }
    if let Content::Map(entries) = &mut node.content {
        entries
            .iter_mut()
            .filter(|entry| entry.key == "params")
            .for_each(|Entry { item, .. }| keep_flags(item));
    }
}
