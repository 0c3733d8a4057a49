//! The file formats that smalti reads and writes.
//!
//! Every failure is an [`Error`] that names the file and the cause, and every file is written through
//! [`atomic::write`], so that it is whole or absent.

pub mod atomic;
pub mod calibration;
#[doc(hidden)]
pub mod clock;
pub mod colmap;
mod error;
pub mod image;
pub mod imu;
#[doc(hidden)]
pub mod json;
pub mod k4a;
pub mod klg;
pub mod limits;
pub mod listing;
mod number;
pub mod pfm;
pub mod ply;
pub mod poses;
mod rigid;
#[doc(hidden)]
pub mod stray;
mod table;
#[cfg(test)]
mod testing;
pub mod text;
mod timed_pose;
mod timestamps;
pub mod trajectory;
#[doc(hidden)]
pub mod transforms;
mod tum_writer;

pub use error::{Error, Result};
pub use tum_writer::TumWriter;
