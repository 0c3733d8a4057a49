//! Output nodes: trajectories, maps, meshes, pictures and recordings.
//!
//! Those that follow fusion write in `finish`, when every correction is in.

mod depth;
mod map;
mod mesh;
mod picture;
mod recording;
#[cfg(test)]
mod tests;
mod trajectory;
mod verdict;

pub use depth::DepthImages;
pub use map::MapFile;
pub use mesh::MeshFile;
pub use picture::Picture;
pub use recording::RecordingFolder;
pub use trajectory::TrajectoryFile;
pub use verdict::Verdict;

smalti_sdk::export_nodes!(TrajectoryFile, MapFile, MeshFile, Picture, DepthImages, RecordingFolder, Verdict);
