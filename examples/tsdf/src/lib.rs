//! Fusion into a truncated signed distance field (Curless and Levoy, 1996), as a smalti plugin.
//!
//! docs/guides/tutorial.md walks through it.

mod field;
mod fusion;
mod surface;
#[cfg(test)]
mod tests;
mod volume;

pub use fusion::Fusion;
pub use surface::Surface;
pub use volume::{Volume, Voxel};

smalti_sdk::export_nodes!(Fusion, Surface);
