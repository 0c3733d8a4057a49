//! Output nodes: trajectories, maps and pictures.
//!
//! Each follows fusion through the run and writes in `finish`, when every correction is in.

mod map;
mod picture;
mod scan;
#[cfg(test)]
mod tests;
mod trajectory;

pub use map::MapFile;
pub use picture::Picture;
pub use trajectory::TrajectoryFile;

smalti_sdk::export_nodes!(TrajectoryFile, MapFile, Picture);
