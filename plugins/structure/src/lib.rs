//! The sparse layer of Elastic Structure Fusion: landmarks that start the dense tracker, and a bundle
//! adjustment that the dense map follows.

mod bundle;
mod features;
mod keyframe;
mod search;
mod surface;
#[cfg(test)]
mod tests;

pub use bundle::BundleAdjuster;
pub use features::Features;
pub use keyframe::Keyframe;

smalti_sdk::export_nodes!(Features, BundleAdjuster);
