//! Graph files: reading, merging and checking them.

mod plan;

pub use plan::{Edge, Plan, PlanNode, Stage};
