//! The last pass over a scan's keyframes, with their final poses: a signed-distance field, a cleaned and simplified
//! mesh, and its texture. Keyframes are read one after another, so memory does not grow with their number.

#![allow(missing_docs, reason = "it serves the stock plugins and the command, and is no stable interface")]

mod files;
mod geometry;
#[cfg(test)]
mod tests;
mod texture;
mod views;

use smalti_sdk::Result;
use smalti_sdk::geometry::nalgebra::Vector3;

pub use files::companions;
pub use texture::TexturedMesh;
pub use views::{Shot, Viewpoint, Views};

type Vec3 = Vector3<f32>;

/// The default of [`Options::triangles`].
pub const USUAL_TRIANGLES: usize = 300_000;

#[derive(Clone, Copy)]
pub struct Options {
    /// The most triangles.
    pub triangles: usize,
    /// Without it, a size is chosen to suit the scene.
    pub voxel_m: Option<f64>,
    /// The least and the greatest corner of the box to keep.
    pub crop: Option<[[f64; 3]; 2]>,
}

/// The textured surface that the views show, unless they show none.
pub fn reconstruct(views: &dyn Views, options: &Options) -> Result<Option<TexturedMesh>> {
    let Some(surface) = geometry::surface(views, options)? else { return Ok(None) };
    texture::paint(views, surface).map(Some)
}
