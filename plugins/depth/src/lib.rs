//! Nodes that make depth ready for tracking and fusion.

mod prepare;
mod velocity;

pub use prepare::Prepare;

smalti_sdk::export_nodes!(Prepare);
