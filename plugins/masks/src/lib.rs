//! Finds the pixels that do not show the still scene: things that move, and light that travels with the camera.

mod lighting;
mod moving;

pub use lighting::Lighting;
pub use moving::Moving;

smalti_sdk::export_nodes!(Moving, Lighting);
