//! The smalti runtime: graph files, plugin loader and scheduler.

mod graph;
mod plugins;

pub use graph::{Edge, Graph, GraphError, Parameter, Plan, PlanNode, Stage, StockGraph};
pub use plugins::{PluginError, Registry};
