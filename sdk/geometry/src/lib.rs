//! Poses, cameras and least squares for smalti. Nothing here does I/O or touches the GPU.
//!
//! Units are metres, seconds and radians. A transform is named for the frames it joins, so that
//! `world_from_camera * point_in_camera` reads correctly.
//!
//! The modules `least_squares` and `pose_graph` need the feature `least-squares`.

pub mod alignment;
mod camera;
#[cfg(feature = "least-squares")]
pub mod least_squares;
mod lens;
pub mod metrics;
#[cfg(feature = "least-squares")]
pub mod pose_graph;
pub mod se3;
mod statistics;

pub use camera::Camera;
pub use lens::{Distortion, Lens};
pub use nalgebra;
pub use statistics::median;

/// A rigid transform.
pub type Pose = nalgebra::Isometry3<f64>;
/// A rotation in space.
pub type Rotation = nalgebra::UnitQuaternion<f64>;
/// A position in space.
pub type Point = nalgebra::Point3<f64>;
/// A direction or displacement in space.
pub type Vector = nalgebra::Vector3<f64>;
/// A small rigid motion: translation, then rotation vector.
pub type Twist = nalgebra::Vector6<f64>;
