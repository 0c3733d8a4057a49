//! The one feature pipeline of the stock plugins: visual [`Odometry`] on landmarks whose depth may or may not have
//! been measured, and the recognition of [`places`].

#![allow(missing_docs, reason = "it serves the stock plugins, and is no stable interface")]

mod background;
pub mod cells;
pub mod depth;
pub mod map;
mod odometry;
mod optics;
pub mod picture;
pub mod places;
pub mod pose_fit;
pub mod search;
pub mod solution;
pub mod stereo;
pub mod surface;

pub use odometry::{Odometry, velocity};
