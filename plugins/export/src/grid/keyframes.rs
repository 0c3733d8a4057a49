//! Coarse depth of keyframes, in bounded memory, until their poses are final.

use smalti_sdk::geometry::nalgebra::Point2;
use smalti_sdk::geometry::{Camera, Point, Vector};
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{PoseHistory, Texel, View};
use smalti_sdk::prelude::*;

/// The coarsest level of a view that has this many pixels is kept. A Kinect's pixel is then 2 cm wide at 3 m.
const USUAL_PIXELS: usize = 12_000;
/// When memory is short, images shrink as far as this before any is dropped.
const LEAST_PIXELS: usize = 3000;
/// A frame is a keyframe once the camera has turned this far, or moved by the grid's spacing.
const TURN_DEG: f64 = 5.0;

#[derive(Clone, Copy)]
struct Pixel {
    /// Zero where there is none.
    depth_m: f32,
    /// In thousandths of the depth.
    sigma: u8,
    normal: [i8; 3],
}

/// One depth reading, in the camera's frame.
pub struct Reading {
    pub point: Point,
    pub normal: Vector,
    /// The standard deviation of the point along its ray, as a share of the ray.
    pub sigma: f64,
}

pub struct DepthKeyframe {
    pub tick: u64,
    camera: Camera,
    pixels: Vec<Pixel>,
}

impl DepthKeyframe {
    fn of(view: &View, gpu: &Gpu) -> Result<Self> {
        let level = view.levels.iter().rfind(|it| it.texels.len() >= USUAL_PIXELS).unwrap_or(&view.levels[0]);
        let pixel = |texel: Texel| {
            let sample = texel.sample();
            Pixel {
                depth_m: if sample.depth.is_finite() { sample.depth } else { 0.0 },
                sigma: (1000.0 * sample.sigma / sample.depth).round() as u8,
                normal: sample.normal.map(|axis| (axis * 127.0).round() as i8).into(),
            }
        };
        let pixels = gpu.download(&level.texels)?.iter().copied().map(pixel).collect();
        Ok(Self { tick: view.stamp.tick, camera: level.camera, pixels })
    }

    /// The readings of every `stride`th row and column.
    pub fn readings(&self, stride: usize) -> impl Iterator<Item = Reading> {
        self.thinned(stride).filter(|(_, pixel)| pixel.depth_m > 0.0).map(|(at, pixel)| Reading {
            point: self.camera.unproject(at, pixel.depth_m.into()),
            normal: Vector::from(pixel.normal.map(f64::from)) / 127.0,
            sigma: f64::from(pixel.sigma) / 1000.0,
        })
    }

    /// The largest stride that leaves enough rays to clear space with.
    pub fn coarse_stride(&self) -> usize {
        (self.pixels.len() / LEAST_PIXELS).isqrt().max(1)
    }

    fn thinned(&self, stride: usize) -> impl Iterator<Item = (Point2<f64>, Pixel)> {
        let rows = self.pixels.chunks(self.camera.width as usize).enumerate().step_by(stride);
        rows.flat_map(move |(y, row)| {
            row.iter().enumerate().step_by(stride).map(move |(x, &it)| (Point2::new(x as f64, y as f64), it))
        })
    }

    /// Picks pixels, since a mean across an edge would lie in mid-air.
    fn shrink(&mut self) {
        let stride = self.coarse_stride();
        let mut pixels = Vec::from_iter(self.thinned(stride).map(|(_, pixel)| pixel));
        pixels.shrink_to_fit();
        let Camera { width, height, fx, fy, cx, cy } = self.camera;
        let [width, height] = [width, height].map(|side| side.div_ceil(stride as u32));
        let [fx, fy, cx, cy] = [fx, fy, cx, cy].map(|length| length / stride as f64);
        (self.camera, self.pixels) = (Camera { width, height, fx, fy, cx, cy }, pixels);
    }
}

pub struct DepthKeyframes {
    pub kept: Vec<DepthKeyframe>,
    /// How many times further apart than at first they are, for lack of memory.
    pub thinning: f64,
    shift_m: f64,
    most_bytes: usize,
    is_shrunk: bool,
}

impl DepthKeyframes {
    pub fn new(shift_m: f64, most_bytes: usize) -> Self {
        Self { kept: Vec::new(), thinning: 1.0, shift_m, most_bytes, is_shrunk: false }
    }

    /// Keeps a view that has a pose, unless it is too like the last. Says whether it did.
    pub fn offer(&mut self, view: &View, history: &PoseHistory, gpu: &Gpu) -> Result<bool> {
        if !self.is_due(view.stamp.tick, history) {
            return Ok(false);
        }
        let mut keyframe = DepthKeyframe::of(view, gpu)?;
        if self.is_shrunk {
            keyframe.shrink();
        }
        self.kept.push(keyframe);
        while self.bytes() > self.most_bytes && self.kept.len() > 1 {
            self.make_room();
        }
        Ok(true)
    }

    fn bytes(&self) -> usize {
        self.kept.iter().map(|it| size_of_val(&it.pixels[..])).sum()
    }

    fn is_due(&self, tick: u64, history: &PoseHistory) -> bool {
        let Some(now) = history.get(tick) else { return false };
        self.kept.last().and_then(|last| history.get(last.tick)).is_none_or(|then| {
            let motion = then.world_from_camera.inv_mul(&now.world_from_camera);
            now.segment != then.segment
                || motion.translation.vector.norm() >= self.shift_m * self.thinning
                || motion.rotation.angle() >= (TURN_DEG * self.thinning).min(30.0).to_radians()
        })
    }

    fn make_room(&mut self) {
        if std::mem::replace(&mut self.is_shrunk, true) {
            self.kept = std::mem::take(&mut self.kept).into_iter().step_by(2).collect();
            self.thinning *= 2.0;
        } else {
            self.kept.iter_mut().for_each(DepthKeyframe::shrink);
        }
    }
}
