//! Loop detectors: they notice a place that was mapped before, and leave the mending to a deformer.

mod ferns;
mod local;
mod outline;
#[cfg(test)]
mod tests;

pub use ferns::Ferns;
pub use local::Local;

/// The weight of colour against shape when a loop is verified.
const PHOTOMETRIC_WEIGHT: f64 = 10.0;

smalti_sdk::export_nodes!(Local, Ferns);
