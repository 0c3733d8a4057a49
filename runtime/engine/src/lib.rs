//! The smalti runtime: graph files, plugin loader and scheduler.
//!
//! It serves the `smalti` command and the Python package, and is no stable interface.

mod graph;
mod packets;
mod plugins;
mod run;

pub use graph::{
    Edge, Graph, GraphError, Host, OutputId, Parameter, Plan, PlanNode, Stage, StockGraph, Wire,
};
pub use packets::Packer;
pub use plugins::{Factory, Library, Linked, LoadStatus, PluginError, Registry, Stock};
pub use run::{
    Activity, Failure, Grade, Inbox, NodeReport, OutputFolder, Progress, RECORDING_FILE, Report, Review, Run,
    RunOptions, Scope, Span, Tracer, Transport, Verdict, Warning,
};
