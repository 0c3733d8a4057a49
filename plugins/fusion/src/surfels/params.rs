//! The node's parameters.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// A frame that shows nothing new is not fused, up to this many in a row. At 0, all are.
    #[schemars(range(max = 8))]
    pub(super) max_skipped: u32,
    /// A surfel is stable from this confidence: about the number of fused frames that saw it.
    #[schemars(range(min = 1, max = 30))]
    pub(super) stable_confidence: f32,
    /// An unstable surfel in view is dropped when it has gone unseen for this many ticks.
    #[schemars(range(min = 1))]
    pub(super) forget_after: u32,
    /// A surfel becomes inactive when it has gone unseen for this many ticks; only a loop closure brings
    /// it back. By default none does, which suits a graph that closes no loops.
    #[schemars(range(min = 16))]
    pub(super) inactive_after: Option<u32>,
    /// The inactive surfels are drawn at the first fused frame after this many tracked ones.
    #[schemars(range(min = 1))]
    pub(super) inactive_every: u32,
    /// A snapshot is taken at one tracked frame in this many, so that a failure still leaves a map.
    #[schemars(range(min = 1))]
    pub(super) snapshot_every: u32,
}

impl Default for Params {
    fn default() -> Self {
        Self {
            max_skipped: 2,
            stable_confidence: 3.0,
            forget_after: 30,
            inactive_after: None,
            inactive_every: 5,
            snapshot_every: 60,
        }
    }
}
