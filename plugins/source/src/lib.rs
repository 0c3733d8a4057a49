//! Source nodes: recordings and the simulator, and the edges of another odometry that they carry.

#[cfg(test)]
mod camera_tests;
mod odometry;
mod params;
mod read_ahead;
mod recording;
mod simulated;
#[cfg(test)]
mod tests;

pub use odometry::OdometryEdges;
pub use params::Params;
pub use recording::Recording;

smalti_sdk::export_nodes!(Recording, OdometryEdges);
