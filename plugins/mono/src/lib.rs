//! Tracks one camera in six degrees of freedom, up to scale, against landmarks that it triangulates as it goes.

mod node;
mod recognition;
mod start;
#[cfg(test)]
mod tests;
mod tracking;

pub use node::MonoTracker;

smalti_sdk::export_nodes!(MonoTracker);
