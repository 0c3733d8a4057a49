//! Saving a map as `map.smalti`, loading maps to go on from, and merging them.

mod load;
mod merge;
mod save;
mod set;

pub use load::Load;
pub use merge::{Merge, Replay};
pub use save::Save;

/// A few words on a map for the run's summary.
fn about(runs: usize, keyframes: usize) -> String {
    let count = |count: usize, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
    format!("the map for --map: {}, {}", count(runs, "run"), count(keyframes, "keyframe"))
}

smalti_sdk::export_nodes!(Load, Save, Replay, Merge);
