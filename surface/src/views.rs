//! What the pass is given, and how it spreads its work.

use bytemuck::Pod;
use parking_lot::Mutex;
use smalti_sdk::geometry::nalgebra::Matrix3;
use smalti_sdk::geometry::{Camera, Pose, Twist};
use smalti_sdk::messages::{Frame, SensorCalibration};
use smalti_sdk::{Array, Result};

use crate::Vec3;

/// This many views are in memory at a time.
const VIEWS_AT_ONCE: usize = 8;
/// Under a memory budget, one view is prepared at a time for each so many bytes.
const SPARE_BYTES_PER_VIEW: usize = 48 << 20;
/// Work is cut into this many parts, so that threads end together.
const PARTS: usize = 64;

/// Where a view was taken from.
#[derive(Clone, Copy)]
pub struct Viewpoint {
    /// At the moment of its depth image, and at that of its colour image.
    pub world_from_depth: Pose,
    pub world_from_colour: Pose,
    /// In the camera's own axes, per second.
    pub velocity: Twist,
}

/// A view's images.
pub struct Shot {
    pub frame: Frame,
    /// Those of a [`Mask`](smalti_sdk::messages::Mask) for each pixel. It may be empty.
    pub flags: Array<u8>,
}

/// The keyframes of a scan, and the caller's threads.
pub trait Views: Sync {
    fn viewpoints(&self) -> &[Viewpoint];

    fn load(&self, view: usize) -> Result<Shot>;

    /// What remains to be corrected in their depth.
    fn calibration(&self) -> SensorCalibration;

    /// Calls `work` once with each number below `count`.
    fn each(&self, count: usize, work: &(dyn Fn(usize) + Sync));

    /// Hears what is being done, and what share of that is.
    fn progress(&self, step: &str, share: f64);

    /// The memory that the pass may take, if that is limited.
    fn spare_bytes(&self) -> Option<usize> {
        None
    }
}

impl Shot {
    /// The same in another camera at the same pose. Each pixel is the nearest of the old ones.
    pub fn through(self, camera: Camera) -> Self {
        fn pick<T: Pod>(image: &[T], [columns, rows]: &[Vec<usize>; 2]) -> Array<T> {
            let rows = &rows[..if image.is_empty() { 0 } else { rows.len() }];
            Array::build(rows.len() * columns.len(), |picked| {
                for (row, first) in picked.chunks_mut(columns.len()).zip(rows) {
                    row.iter_mut().zip(columns).for_each(|(pixel, column)| *pixel = image[first + column]);
                }
            })
        }
        let (Self { frame, flags }, own) = (&self, self.frame.camera);
        let nearest = |axis: usize, count: u32, last: u32, stride: u32| {
            let source = |at: u32| own.project(&camera.unproject([f64::from(at); 2].into(), 1.0))[axis];
            Vec::from_iter((0..count).map(|at| (((source(at) + 0.5) as u32).min(last) * stride) as usize))
        };
        let places = [
            nearest(0, camera.width, own.width - 1, 1),
            nearest(1, camera.height, own.height - 1, own.width),
        ];
        let [depth, sigma] =
            [&frame.depth, &frame.sigma].map(|image| image.as_ref().map(|it| pick(it, &places)));
        let colour = frame.colour.as_ref().map(|it| pick(it, &places));
        Self { frame: Frame { camera, depth, sigma, colour, ..frame.clone() }, flags: pick(flags, &places) }
    }

    pub(crate) fn has(&self, pixel: usize, flags: u8) -> bool {
        self.flags.get(pixel).is_some_and(|own| own & flags != 0)
    }
}

impl dyn Views + '_ {
    /// The results in order.
    pub(crate) fn map<T: Send>(&self, count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
        let results = Vec::from_iter((0..count).map(|_| Mutex::new(None)));
        self.each(count, &|index| *results[index].lock() = Some(work(index)));
        results.into_iter().filter_map(Mutex::into_inner).collect()
    }

    pub(crate) fn each_mut<T: Send>(&self, items: &mut [T], work: impl Fn(&mut T) + Sync) {
        let size = items.len().div_ceil(PARTS).max(1);
        let parts = Vec::from_iter(items.chunks_mut(size).map(Mutex::new));
        self.each(parts.len(), &|index| parts[index].lock().iter_mut().for_each(&work));
    }

    /// Prepares a few views side by side, hands them to `take` in order, and so on through all of them.
    pub(crate) fn in_batches<T: Send>(
        &self,
        step: &str,
        prepare: impl Fn(usize, Shot) -> Option<T> + Sync,
        mut take: impl FnMut(Vec<T>),
    ) -> Result<()> {
        let count = self.viewpoints().len();
        let at_once = self
            .spare_bytes()
            .map_or(VIEWS_AT_ONCE, |it| (it / SPARE_BYTES_PER_VIEW).clamp(1, VIEWS_AT_ONCE));
        for first in (0..count).step_by(at_once) {
            self.progress(step, first as f64 / count as f64);
            let prepared = |at: usize| self.load(first + at).map(|shot| prepare(first + at, shot));
            let batch = self.map(at_once.min(count - first), prepared);
            take(batch.into_iter().filter_map(Result::transpose).collect::<Result<_>>()?);
        }
        Ok(())
    }
}

/// A camera at a pose, in single precision.
#[derive(Clone, Copy)]
pub(crate) struct Projector {
    pub rotation: Matrix3<f32>,
    pub centre: Vec3,
    pub focal: [f32; 2],
    middle: [f32; 2],
    pub size: [usize; 2],
}

impl Projector {
    pub fn new(camera: &Camera, world_from_camera: &Pose) -> Self {
        Self {
            rotation: world_from_camera.rotation.inverse().to_rotation_matrix().into_inner().cast(),
            centre: world_from_camera.translation.vector.cast(),
            focal: [camera.fx as f32, camera.fy as f32],
            middle: [camera.cx as f32, camera.cy as f32],
            size: [camera.width as usize, camera.height as usize],
        }
    }

    #[inline]
    pub fn in_camera(&self, point_in_world: &Vec3) -> Vec3 {
        self.rotation * (point_in_world - self.centre)
    }

    #[inline]
    pub fn project(&self, point: &Vec3) -> [f32; 2] {
        let inverse = point.z.recip();
        [0, 1].map(|axis| self.focal[axis] * point[axis] * inverse + self.middle[axis])
    }

    /// The pixel that shows a point of the camera's frame.
    #[inline]
    pub fn index_of(&self, point: &Vec3) -> Option<usize> {
        let [x, y] = self.project(point).map(|at| at + 0.5);
        let is_inside =
            point.z > 0.0 && x >= 0.0 && y >= 0.0 && x < self.size[0] as f32 && y < self.size[1] as f32;
        is_inside.then(|| y as u32 as usize * self.size[0] + x as u32 as usize)
    }

    /// Through a pixel, with a z of one.
    #[inline]
    pub fn ray(&self, column: usize, row: usize) -> Vec3 {
        Vec3::new(
            (column as f32 - self.middle[0]) / self.focal[0],
            (row as f32 - self.middle[1]) / self.focal[1],
            1.0,
        )
    }

    /// Whether any of a ball may be in view.
    pub fn meets(&self, centre: &Vec3, radius: f32) -> bool {
        let point = self.in_camera(centre);
        let is_within = |axis: usize| {
            let edges = [-self.middle[axis] - 1.0, self.size[axis] as f32 - self.middle[axis]];
            let [low, high] = edges.map(|edge| edge / self.focal[axis]);
            point[axis] - low * point.z >= -radius * low.hypot(1.0)
                && point[axis] - high * point.z <= radius * high.hypot(1.0)
        };
        point.z > -radius && is_within(0) && is_within(1)
    }
}
