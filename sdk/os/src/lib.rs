//! What smalti does differently on Linux, macOS and Windows. Other crates call this one, and name no system.
//!
//! It serves smalti's own crates, and is no part of the SDK's stable interface.
#![doc(hidden)]

pub mod file;
pub mod memory;
pub mod partial;
pub mod process;
#[cfg(feature = "signals")]
pub mod signals;
