//! Source nodes: recordings and the simulator.

mod camera;
#[cfg(test)]
mod camera_tests;
mod damage;
mod depth_scale;
mod folder;
mod frame_list;
mod imu_units;
mod inertial;
mod layout;
mod loader;
mod mono;
mod params;
mod poses;
mod read_ahead;
mod recording;
mod remap;
mod rig;
mod simulated;
mod stereo;
#[cfg(test)]
mod tests;

pub use params::Params;
pub use recording::Recording;

smalti_sdk::export_nodes!(Recording);
