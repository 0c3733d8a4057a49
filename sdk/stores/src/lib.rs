//! What the nodes of a back end remember: keyframes with their images, and the pose graph.

mod keyframes;

pub use keyframes::KeyframeStore;
