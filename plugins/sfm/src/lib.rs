//! Sparse, globally consistent poses as priors on dense odometry (Elastic Structure Fusion, chapter 4).
//!
//! In a first pass over the recording, [`Colmap`], [`ModelFolder`] or [`PoseFile`] supplies [`Priors`], and
//! [`Solve`] fits the odometry to them. In a second, [`Replay`] hands the [`Solution`] to fusion.

mod colmap;
mod landmarks;
mod messages;
mod model_folder;
mod offset;
mod ports;
mod pose_file;
mod replay;
mod series;
mod solve;
#[cfg(test)]
mod tests;

pub use colmap::Colmap;
pub use messages::{PriorSet, Priors, Scale, Solution, Uncertainty};
pub use model_folder::ModelFolder;
pub use pose_file::PoseFile;
pub use replay::Replay;
pub use solve::Solve;

smalti_sdk::export_nodes!(Colmap, ModelFolder, PoseFile, Solve, Replay);
