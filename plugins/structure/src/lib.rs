//! The sparse layer: a front end that follows landmarks, and a back end whose pose graph the dense map follows.

mod batch;
mod bundle;
mod calibration;
mod corners;
mod features;
mod keyframes;
mod loop_list;
mod places;
#[cfg(test)]
mod tests;
mod tracks;
mod verifier;

pub use batch::BatchSolver;
pub use bundle::BundleAdjuster;
pub use calibration::Calibrator;
pub use corners::Corners;
pub use features::Features;
pub use keyframes::KeyframeList;
pub use places::Places;
pub use smalti_sdk::messages::Keyframe;
pub use verifier::Verifier;

smalti_sdk::export_nodes!(
    Features,
    Calibrator,
    KeyframeList,
    Corners,
    Places,
    Verifier,
    BundleAdjuster,
    BatchSolver
);
