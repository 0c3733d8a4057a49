//! Nodes that estimate depth, and make it ready for tracking and fusion.

mod multiview;
mod prepare;
mod range;
mod stereo;
mod sweep;
mod velocity;

pub use multiview::{MultiView, Replay, Views};
pub use prepare::Prepare;
pub use stereo::{BlockMatching, DisparityFile, Rectify, SemiGlobal, Triangulate};
pub use sweep::Sweep;

smalti_sdk::export_nodes!(
    Prepare,
    Rectify,
    SemiGlobal,
    BlockMatching,
    Triangulate,
    DisparityFile,
    Sweep,
    Views,
    MultiView,
    Replay
);
