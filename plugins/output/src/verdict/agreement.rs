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
const REACH: usize = 2;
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
        let bounds = widened(&own, level.camera.width as usize);
        Ok(Self { stamp: view.stamp, camera: level.camera, bounds })
    }

    /// Of the map that this image does not hide, the share that it sees through, by area in the image.
    pub fn share_seen_through(&self, surfels: &[Surfel], world_from_camera: &Pose) -> Option<f64> {
        let camera_from_world = world_from_camera.inverse();
        let (rotation, shift) =
            (camera_from_world.rotation.to_rotation_matrix(), camera_from_world.translation.vector);
        let (mut through, mut visible, mut count) = (0.0, 0.0, 0);
        for surfel in surfels {
            let point = rotation * Point::from(surfel.position.map(f64::from)) + shift;
            let bounds = self.camera.index_of(&point).and_then(|index| self.bounds[index]);
            let Some([near, _]) = bounds.filter(|&[_, far]| point.z <= far.into()) else {
                continue;
            };
            let normal = rotation * Vector::from(surfel.normal.map(f64::from));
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

/// Each pixel's bounds, widened to those within `REACH` of it. Depth next to a hole or the border is not trusted.
fn widened(bounds: &[Option<[f32; 2]>], width: usize) -> Vec<Option<[f32; 2]>> {
    let least = |reach: usize, outside: f32, value: fn([f32; 2]) -> f32| {
        least_within(bounds.iter().map(|it| it.map_or(outside, value)).collect(), width, reach, outside)
    };
    let (near, far) = (least(REACH, f32::MAX, |[near, _]| near), least(REACH, f32::MAX, |[_, far]| -far));
    let known = least(1, 0.0, |_| 1.0);
    (0..bounds.len()).map(|at| (known[at] > 0.0).then_some([near[at], -far[at]])).collect()
}

/// The least value in the square around each pixel, where all beyond the border is `outside`.
fn least_within(mut values: Vec<f32>, width: usize, reach: usize, outside: f32) -> Vec<f32> {
    let mut padded = Vec::new();
    for (step, length) in [(1, width), (width, values.len())] {
        for line in values.chunks_mut(length) {
            padded.clear();
            padded.resize(length + 2 * reach * step, outside);
            padded[reach * step..][..length].copy_from_slice(line);
            for shift in 0..=2 * reach {
                line.iter_mut()
                    .zip(&padded[shift * step..])
                    .for_each(|(least, other)| *least = least.min(*other));
            }
        }
    }
    values
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bounds_widen_to_their_neighbours_and_end_beside_a_hole_or_the_border() {
        const WIDTH: usize = 9;
        let mut bounds = vec![Some([2.0, 3.0]); WIDTH * 7];
        (bounds[2 * WIDTH + 2], bounds[5 * WIDTH + 7]) = (Some([1.0, 4.0]), None);
        let widened = widened(&bounds, WIDTH);
        let at = |[x, y]: [usize; 2]| widened[y * WIDTH + x];
        assert_eq!([[4, 4], [1, 1]].map(at), [Some([1.0, 4.0]); 2]);
        assert_eq!([[5, 4], [4, 5], [7, 3]].map(at), [Some([2.0, 3.0]); 3]);
        assert_eq!([[6, 4], [0, 3], [8, 2], [3, 0], [3, 6]].map(at), [None; 5]);
    }
}
