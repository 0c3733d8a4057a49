//! Depth from a stereo rig: rectify, match, triangulate.

mod calibration_check;
mod cleaning;
mod file;
mod filling;
mod matcher;
mod outlines;
mod preview;
mod rectify;
mod refinement;
mod rig;
mod rounding;
mod row_offsets;
mod semi_global;
mod sky;
#[cfg(test)]
mod tests;
mod triangulate;

pub use file::DisparityFile;
pub use matcher::{BlockMatching, SemiGlobal};
pub use rectify::Rectify;
use smalti_sdk::messages::{Disparity, RectifiedPair, RectifiedRig};
pub use triangulate::Triangulate;
