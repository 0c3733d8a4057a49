//! The WGSL kernels of the stock smalti plugins, each beside its typed launcher.
//!
//! This crate serves the stock plugins, and is no stable interface: a plugin of your own compiles its
//! kernels with `smalti-wgsl` in the same way.

#[cfg(test)]
mod conformance;
pub mod heights;
pub mod stereo;
pub mod surfels;
pub mod sweep;
#[cfg(test)]
mod testing;
