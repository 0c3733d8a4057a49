//! A depth image as the field takes it: calibrated, binned, and with the slant and the weight of each pixel.

use smalti_sdk::geometry::Pose;
use smalti_sdk::messages::{Mask, SensorCalibration};

use crate::Vec3;
use crate::views::{Projector, Shot};

/// Binning stops short of this focal length in pixels. Depth cameras resolve no more.
const LEAST_FOCAL: f64 = 220.0;
/// The pixels of a block that differ from its middle one by more than this share are of another surface.
const SAME_SURFACE: f32 = 0.03;
/// The slant is taken over this many pixels to the side on which depth changes less.
const SLANT_STEP: usize = 2;
/// A surface seen at a smaller cosine is the smear between two others.
const LEAST_COSINE: f32 = 0.07;
/// The standard deviation of a Kinect's depth at one metre.
const USUAL_NOISE: f64 = 0.0015;

pub struct DepthMap {
    pub projector: Projector,
    pub readings: Vec<Reading>,
    pub farthest_m: f32,
}

/// All are zero where there is no depth.
#[derive(Clone, Copy, Default)]
pub struct Reading {
    pub depth_m: f32,
    pub sigma_m: f32,
    /// Turns a difference of depth into a distance from the surface.
    pub facing: f32,
}

impl DepthMap {
    /// Depth beyond `far_m` is dropped.
    pub fn new(
        shot: &Shot,
        world_from_camera: &Pose,
        calibration: &SensorCalibration,
        far_m: f32,
    ) -> Option<Self> {
        let (full, depth) = (shot.frame.camera, shot.frame.depth.as_deref()?);
        let side = ((full.fx.min(full.fy) / LEAST_FOCAL) as u32).clamp(1, full.width.min(full.height));
        let (camera, side, stride) = (full.binned(side), side as usize, full.width as usize);
        let noise = calibration.noise_at_1m.unwrap_or(USUAL_NOISE) as f32;
        // Self-calibration finds the distortion's shape, and no constant. So the mean depth stays as it was measured.
        let offset =
            |x: usize, y: usize| calibration.inverse_depth_offset(&camera, [x as f64, y as f64]) as f32;
        let width = camera.width as usize;
        let mean_offset = (0..camera.pixels()).map(|at| offset(at % width, at / width)).sum::<f32>()
            / camera.pixels() as f32;
        let bin = |at: usize| {
            let [x, y] = [at % width, at / width];
            let (first, middle) =
                ((y * stride + x) * side, (y * stride + x) * side + side / 2 * (stride + 1));
            let is_used = depth[middle] > 0.0
                && depth[middle] <= far_m
                && !shot.has(middle, Mask::UNTRUSTED | Mask::UNMAPPED);
            let block =
                (0..side * usize::from(is_used)).flat_map(|row| &depth[first + row * stride..][..side]);
            let alike = block.filter(|it| (**it - depth[middle]).abs() <= SAME_SURFACE * depth[middle]);
            let (sum, count) = alike.fold((0.0, 0.0), |(sum, count), it| (sum + it, count + 1.0));
            let inverse = count / sum - (offset(x, y) - mean_offset);
            let depth_m = if inverse > 0.0 { inverse.recip() } else { 0.0 };
            let sigma_m = shot.frame.sigma.as_ref().map_or(noise * depth_m * depth_m, |sigma| sigma[middle]);
            Reading { depth_m, sigma_m, facing: 0.0 }
        };
        let readings = Vec::from_iter((0..camera.pixels()).map(bin));
        let mut map =
            Self { projector: Projector::new(&camera, world_from_camera), readings, farthest_m: 0.0 };
        map.readings = (0..camera.pixels()).map(|at| map.slanted(at).unwrap_or_default()).collect();
        map.farthest_m = map.readings.iter().map(|it| it.depth_m).fold(0.0, f32::max);
        Some(map)
    }

    fn slanted(&self, at: usize) -> Option<Reading> {
        let ([width, height], own) =
            (self.projector.size, Some(self.readings[at]).filter(|it| it.depth_m > 0.0)?);
        let (x, y) = (at % width, at / width);
        let slope = |place: usize, size: usize, stride: usize| {
            let change = |other: usize| {
                Some(self.readings[other].depth_m)
                    .filter(|it| *it > 0.0)
                    .map(|it| it.recip() - own.depth_m.recip())
            };
            let before =
                (place >= SLANT_STEP).then(|| change(at - SLANT_STEP * stride)).flatten().map(|it| -it);
            let after = (place + SLANT_STEP < size).then(|| change(at + SLANT_STEP * stride)).flatten();
            // Something thin has a jump on both sides, and those have opposite signs.
            let lesser = |a: f32, b: f32| if a * b > 0.0 { a.abs().min(b.abs()).copysign(a) } else { 0.0 };
            before.into_iter().chain(after).reduce(lesser).map(|it| it / SLANT_STEP as f32)
        };
        let [across, down] = [
            slope(x, width, 1)? * self.projector.focal[0],
            slope(y, height, width)? * self.projector.focal[1],
        ];
        // The plane is `away · point = 1`.
        let ray = self.projector.ray(x, y);
        let away = Vec3::new(across, down, own.depth_m.recip() - across * ray.x - down * ray.y);
        let facing = (own.depth_m * away.norm()).recip();
        (facing >= LEAST_COSINE * ray.norm()).then_some(Reading { facing, ..own })
    }

    /// Whether it shows free space so far to any side of a point in the camera's frame.
    #[inline]
    pub fn sees_past(&self, point: &Vec3, aside_m: f32) -> bool {
        let aside_m = aside_m.max(point.z / self.projector.focal[0]);
        [[-aside_m, 0.0], [aside_m, 0.0], [0.0, -aside_m], [0.0, aside_m]].into_iter().any(|[right, down]| {
            let beside = self.projector.index_of(&(point + Vec3::new(right, down, 0.0)));
            beside.is_some_and(|at| self.readings[at].depth_m > point.z)
        })
    }

    /// Some of its points in the world, each with the unit ray to it.
    pub fn points(&self, step: usize) -> impl Iterator<Item = (Vec3, Vec3, Reading)> {
        let [width, height] = self.projector.size;
        let pixels =
            (0..height).step_by(step).flat_map(move |y| (0..width).step_by(step).map(move |x| (x, y)));
        pixels.filter_map(move |(x, y)| {
            let reading = Some(self.readings[y * width + x]).filter(|it| it.depth_m > 0.0)?;
            let ray = self.projector.rotation.tr_mul(&self.projector.ray(x, y));
            Some((self.projector.centre + ray * reading.depth_m, ray.normalize(), reading))
        })
    }
}
