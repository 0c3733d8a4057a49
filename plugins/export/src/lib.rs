//! Output nodes for other programs: a ROS 2 bag, a COLMAP model, g2o's pose graph, a textured mesh, and trajectories as KITTI and EuRoC have them.
//!
//! Each holds the poses of `trajectory.txt`, so it is completed in `finish`, when every correction is in.

mod colmap;
mod g2o;
mod mcap;
#[cfg(test)]
mod tests;
mod textured;
mod trajectory;

pub use colmap::ColmapModel;
pub use g2o::G2oFile;
pub use mcap::McapFile;
use smalti_sdk::Optional;
use smalti_sdk::messages::Frame;
pub use textured::TexturedFiles;
pub use trajectory::{EurocFile, KittiFiles};

const FRAME: Optional<Frame> = Optional::new("frame", "The images whose poses `pose` gives.");

smalti_sdk::export_nodes!(McapFile, ColmapModel, KittiFiles, EurocFile, G2oFile, TexturedFiles);
