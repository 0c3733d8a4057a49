//! Depth from several views of one moving camera, by a plane sweep (Zienkiewicz 2017, section 2.3).
//!
//! The sweep chooses a plane for each block of pixels, by census costs that CLMF-0 aggregates. Gauss-Newton
//! steps on the pixels themselves then give each a depth between the planes, and its uncertainty.

mod confirm;
mod picture;
#[cfg(test)]
mod tests;
mod volume;
mod warp;

pub use confirm::{Thresholds, confirm};
pub use picture::Picture;
use smalti_sdk::geometry::{Camera, Pose};
use smalti_sdk::gpu::{Buffer, Gpu};
use smalti_sdk::{Result, ensure};

use volume::Volume;

/// The most views that a sweep compares with its reference.
pub const VIEWS: usize = 4;
/// Planes come in groups of this many.
pub const PLANES_IN_GROUP: u32 = 8;
/// The second step starts from depths that are smooth, and so mends what the blocks' steps left.
const REFINEMENTS: usize = 2;

/// Another picture from the reference's camera.
#[derive(Clone, Copy)]
pub struct OtherView<'a> {
    /// What it shows.
    pub picture: &'a Picture,
    /// Where it was taken.
    pub view_from_reference: Pose,
}

/// Planes that are evenly spaced in inverse depth, which is in 1/m and taken on the optical axis.
#[derive(Clone, Copy, Debug)]
pub struct Planes {
    /// The farthest. Nothing is found at the first and the last.
    pub first: f64,
    /// From one to the next. It should be about a pixel of parallax in the farthest view.
    pub spacing: f64,
    /// How many groups of [`PLANES_IN_GROUP`] there are.
    pub groups: u32,
    /// Where most of the scene is. Windows match best there.
    pub typical: f64,
    /// What each plane's inverse depth gains with a ray's x/z and y/z. At zero, they face the reference.
    pub tilt: [f64; 2],
}

/// What a sweep finds for each pixel of its reference.
#[derive(Clone)]
pub struct InverseDepths {
    /// The reference's camera.
    pub camera: Camera,
    /// The [`Planes::tilt`] of the sweep.
    pub tilt: [f64; 2],
    /// In 1/m, without the part that the tilt explains. A point at infinity may be slightly negative.
    pub values: Buffer<f32>,
    /// Their standard deviations; zero where nothing was found.
    pub sigmas: Buffer<f32>,
}

/// Sweeps `planes` through up to [`VIEWS`] views. A plane is chosen only if its cost is lower than that of
/// any other minimum by the share `uniqueness`.
pub fn sweep(
    gpu: &Gpu,
    reference: &Picture,
    views: &[OtherView],
    planes: &Planes,
    uniqueness: f32,
) -> Result<InverseDepths> {
    ensure!((1..=VIEWS).contains(&views.len()), "a sweep takes 1 to {VIEWS} views, not {}", views.len());
    ensure!(views.iter().all(|view| view.picture.camera == reference.camera), "the views' cameras differ");
    let mut batch = gpu.batch();
    let views = std::array::from_fn(|index| views[index % views.len()]);
    let (warped, epipoles) = warp::align(&mut batch, reference, &views, planes)?;
    let volume = Volume::new(reference, epipoles, planes, uniqueness);
    let (codes, details) = volume.census(&mut batch, &warped)?;
    let (costs, arms) = (volume.costs(&mut batch, &codes)?, volume.arms(&mut batch)?);
    let coarse = volume.choose(&mut batch, costs, &arms)?;
    let rough = volume.enlarge(&mut batch, &coarse)?;
    let mut found = volume.refine(&mut batch, &details, &rough)?;
    for _ in 1..REFINEMENTS {
        found = volume.refine(&mut batch, &details, &found.values)?;
    }
    batch.run()?;
    Ok(found)
}
