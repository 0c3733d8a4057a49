//! Output nodes for other programs: a ROS 2 bag, a COLMAP model, a transforms.json, g2o's pose graph, trajectories as KITTI and EuRoC have them,
//! a textured mesh, and an occupancy grid. `output.upright` finds that grid's floor, and turns the result for every output.
//!
//! Each holds the poses of `trajectory.txt`, so it is completed in `finish`, when every correction is in.

mod colmap;
mod g2o;
mod grid;
mod mcap;
mod nerfstudio;
mod selection;
#[cfg(test)]
mod tests;
mod textured;
mod trajectory;
mod upright;

pub use colmap::ColmapModel;
pub use g2o::G2oFile;
pub use grid::GridFiles;
pub use mcap::McapFile;
pub use nerfstudio::NerfstudioFiles;
use smalti_sdk::Optional;
use smalti_sdk::messages::Frame;
pub use textured::TexturedFiles;
pub use trajectory::{EurocFile, KittiFiles};
pub use upright::Upright;

const FRAME: Optional<Frame> = Optional::new("frame", "The images whose poses `pose` gives.");
const FLOOR: Optional<upright::FoundFloor> = Optional::new("floor", "What `output.upright` has found.");

smalti_sdk::export_nodes!(
    McapFile,
    ColmapModel,
    NerfstudioFiles,
    KittiFiles,
    EurocFile,
    G2oFile,
    GridFiles,
    TexturedFiles,
    Upright
);
