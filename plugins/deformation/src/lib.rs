//! Deformation nodes: they close loops, join segments and level the map.
//!
//! All three are one [`Deformer`]. The pose graph of `smalti-stores` bends the camera's path to fit a loop and
//! gravity, and judges whether drift could explain that. The deformer's method then says how the surface moves.
//!
//! Each solve takes the present map as the best fit to all earlier evidence. So odometry, old loops and old
//! gravity readings only resist change, and no measurement is counted twice.

mod closed_loops;
mod method;
mod node;
mod params;
mod past;
mod path;
mod plan;
mod refusal;
mod segment;
#[cfg(test)]
mod tests;
mod warp;

pub use method::{Graph, Landmarks, Poses};
pub use node::Deformer;

smalti_sdk::export_nodes!(Deformer<Graph>, Deformer<Poses>, Deformer<Landmarks>);
