//! Source nodes: recordings and the simulator, the edges of another odometry that they carry, and their camera's file.

mod camera_file;
#[cfg(test)]
mod camera_tests;
mod odometry;
mod params;
mod read_ahead;
mod recording;
mod simulated;
#[cfg(test)]
mod tests;

pub use camera_file::CameraFile;
pub use odometry::OdometryEdges;
pub use params::Params;
pub use recording::Recording;

smalti_sdk::export_nodes!(Recording, OdometryEdges, CameraFile);
