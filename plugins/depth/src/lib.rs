//! Nodes that estimate depth, and make it ready for tracking and fusion.

mod prepare;
mod stereo;
mod velocity;

pub use prepare::Prepare;
pub use stereo::{
    BlockMatching, Disparity, DisparityFile, RectifiedPair, RectifiedRig, Rectify, SemiGlobal, Triangulate,
};

smalti_sdk::export_nodes!(Prepare, Rectify, SemiGlobal, BlockMatching, Triangulate, DisparityFile);
