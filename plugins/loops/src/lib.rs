//! Loop detectors: they notice a place that was mapped before, and leave the correction to a deformer.

mod atlas;
mod ferns;
mod local;
mod outline;
mod saved;
mod saved_heights;
#[cfg(test)]
mod tests;

pub use ferns::Ferns;
pub use local::Local;
pub use saved::Saved;
pub use saved_heights::SavedHeights;

/// The weight of colour against shape when a loop is verified.
const PHOTOMETRIC_WEIGHT: f64 = 10.0;

smalti_sdk::export_nodes!(Local, Ferns, Saved, SavedHeights);
