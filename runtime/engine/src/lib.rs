//! The smalti runtime: graph files, plugin loader and scheduler.

mod graph;

pub use graph::{Edge, Plan, PlanNode, Stage};
