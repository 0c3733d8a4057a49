//! How well a finished map agrees with the depth images that it was made from.
//!
//! A surface that was mapped twice, or in the wrong place, stands in space that some image shows to be empty.

use smalti_formats::ply::Surfel;
use smalti_sdk::geometry::{Camera, Point, Pose, Vector, median};
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{Stamp, Texel, View};
use smalti_sdk::prelude::*;

/// No more images are kept than this, and of a long run at least half as many.
const MOST_IMAGES: usize = 64;
/// The coarsest level of a view that has this many pixels is kept.
const LEAST_PIXELS: usize = 3000;
/// A surfel is in empty space if it is nearer than the image's surface by this many of the depth's sigmas,
const TOLERANCE_SIGMAS: f32 = 3.0;
/// and by this share of the depth, which covers a sensor's distortion.
const TOLERANCE_SHARE: f32 = 0.05;
/// It must be so for all the pixels this near, which allows for edges, for slopes, and for a pose a degree or two off.
const REACH: isize = 2;
/// An image says nothing unless this many surfels are in it.
const LEAST_SURFELS: usize = 100;
/// An image's usual depth is that of one pixel in this many.
const SAMPLED_EVERY: usize = 17;

/// Coarse depth images, evenly spread over the run so far.
#[derive(Default)]
pub struct DepthImages {
    pub images: Vec<DepthImage>,
    /// How many were offered.
    offered: usize,
    /// One in two to the power of this is kept.
    halvings: u32,
}

pub struct DepthImage {
    pub stamp: Stamp,
    camera: Camera,
    /// For each pixel, the depths between which the surface lies around it. There are none beside a hole.
    bounds: Vec<Option<[f32; 2]>>,
}

impl DepthImages {
    /// The usual depth of the latest.
    pub fn depth_m(&self) -> Option<f64> {
        let bounds = self.images.last()?.bounds.iter().step_by(SAMPLED_EVERY).flatten();
        median(bounds.map(|[near_m, far_m]| f64::from(near_m + far_m) / 2.0))
    }

    pub fn offer(&mut self, view: &View, gpu: &Gpu) -> Result<()> {
        if self.offered.is_multiple_of(1 << self.halvings) {
            self.images.push(DepthImage::of(view, gpu)?);
        }
        self.offered += 1;
        if self.images.len() > MOST_IMAGES {
            self.images = std::mem::take(&mut self.images).into_iter().step_by(2).collect();
            self.halvings += 1;
        }
        Ok(())
    }
}

impl DepthImage {
    fn of(view: &View, gpu: &Gpu) -> Result<Self> {
        let level =
            view.levels.iter().rfind(|level| level.texels.len() >= LEAST_PIXELS).unwrap_or(&view.levels[0]);
        let own = |texel: Texel| {
            let sample = texel.sample();
            let tolerance = TOLERANCE_SIGMAS * sample.sigma + TOLERANCE_SHARE * sample.depth;
            (sample.depth > 0.0).then_some([sample.depth - tolerance, sample.depth + tolerance])
        };
        let own = Vec::from_iter(gpu.download(&level.texels)?.into_iter().map(own));
        let bounds = (0..own.len()).map(|index| widened(&own, level.camera.width as usize, index)).collect();
        Ok(Self { stamp: view.stamp, camera: level.camera, bounds })
    }

    /// Of the map that this image does not hide, the share that it sees through, by area in the image.
    pub fn share_seen_through(&self, surfels: &[Surfel], world_from_camera: &Pose) -> Option<f64> {
        let camera_from_world = world_from_camera.inverse().to_matrix();
        let (mut through, mut visible, mut count) = (0.0, 0.0, 0);
        for surfel in surfels {
            let point = camera_from_world.transform_point(&Point::from(surfel.position.map(f64::from)));
            let bounds = self.camera.index_of(&point).and_then(|index| self.bounds[index]);
            let Some([near, _]) = bounds.filter(|&[_, far]| point.z <= far.into()) else {
                continue;
            };
            let normal = camera_from_world.transform_vector(&Vector::from(surfel.normal.map(f64::from)));
            let cosine = normal.dot(&point.coords.normalize()).abs();
            // A surfel that touches the lens must not outweigh all others.
            let area = cosine * (f64::from(surfel.radius) / point.z).min(1.0 / self.camera.fx).powi(2);
            through += if point.z < near.into() { area } else { 0.0 };
            visible += area;
            count += 1;
        }
        (count >= LEAST_SURFELS && visible > 0.0).then(|| through / visible)
    }
}

/// A pixel's bounds, widened to those within `REACH` of it. Depth next to a hole or the border is not trusted.
fn widened(bounds: &[Option<[f32; 2]>], width: usize, index: usize) -> Option<[f32; 2]> {
    let at = |right: isize, down: isize| {
        let column = (index % width).checked_add_signed(right).filter(|&column| column < width)?;
        *bounds.get((index / width).checked_add_signed(down)? * width + column)?
    };
    let within = |reach: isize| {
        (-reach..=reach).flat_map(move |down| (-reach..=reach).map(move |right| at(right, down)))
    };
    let widest = within(REACH).flatten().reduce(|[near, far], other| [near.min(other[0]), far.max(other[1])]);
    widest.filter(|_| within(1).all(|it| it.is_some()))
}
