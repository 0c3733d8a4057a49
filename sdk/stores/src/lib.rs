//! What the nodes of a back end remember: keyframes with their images, and the pose graph.

mod keyframes;
mod pose_graph;

pub use keyframes::KeyframeStore;
pub use pose_graph::{PoseGraphStore, SegmentGraph, Vertex, join, scale_of};
