//! Tracks one camera in six degrees of freedom, up to scale, against landmarks that it triangulates as it goes.

mod features;
mod focal;
mod node;
mod observed;
mod params;
mod recognition;
mod start;
#[cfg(test)]
mod tests;
mod tracking;

pub use features::MonoFeatures;
pub use focal::FocalLength;
pub use node::MonoTracker;

smalti_sdk::export_nodes!(MonoTracker, MonoFeatures, FocalLength);
