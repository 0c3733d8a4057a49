//! A frame reduced to a grid of cells, on which moving things are sought.

use smalti_sdk::geometry::Camera;
use smalti_sdk::geometry::nalgebra::Vector3;
use smalti_sdk::messages::{Frame, Mask, Stamp};

/// About this many cells cover an image. An arm at two metres is then three wide.
const CELLS: f64 = 12_288.0;
/// A first test for motion takes one cell in this many.
const SAMPLE_STRIDE: usize = 13;

pub struct Coarse {
    pub stamp: Stamp,
    /// Seconds since the first frame.
    pub clock_s: f64,
    pub camera: Camera,
    /// Of each cell's middle pixel. Zero is unknown.
    pub depth: Vec<f32>,
    pub grey: Vec<u8>,
    /// The least depth around each cell that has one.
    pub nearest: Vec<f32>,
    /// The depth of the background: three quarters of the cells are nearer.
    pub scene_m: f32,
    /// The standard deviation of inverse depth.
    pub noise: f32,
    /// The points of one cell in [`SAMPLE_STRIDE`], where it has a depth.
    pub samples: Vec<Vector3<f32>>,
    /// The camera's `fx`, `fy`, `cx` and `cy`.
    intrinsics: [f32; 4],
}

impl Coarse {
    /// There is none of a frame without a depth image.
    pub fn of(frame: &Frame, masks: &[Mask], clock_s: f64, noise: f32) -> Option<Self> {
        let (full, Camera { width, height, .. }) = (frame.depth.as_deref()?, frame.camera);
        let side = ((frame.camera.pixels() as f64 / CELLS).sqrt().round() as u32).clamp(1, width.min(height));
        let mut camera = frame.camera.binned(side);
        // The middle of an even block lies between pixels.
        let shift = f64::from(1 - side % 2) / f64::from(2 * side);
        (camera.cx, camera.cy) = (camera.cx - shift, camera.cy - shift);
        let mut depth =
            middles(full, &frame.camera, side, |it| if it.is_normal() { it.max(0.0) } else { 0.0 });
        for (depth_m, flags) in
            depth.iter_mut().zip(Mask::union(masks, frame.stamp, &camera).unwrap_or_default())
        {
            *depth_m *= f32::from(flags & !Mask::COLOURLESS == 0);
        }
        let grey = frame
            .colour
            .as_deref()
            .map_or(Vec::new(), |colour| middles(colour, &frame.camera, side, |it| it[1]));
        let mut known = Vec::from_iter(depth.iter().step_by(7).copied().filter(|&it| it > 0.0));
        let rank = 3 * known.len() / 4;
        let scene_m =
            if known.is_empty() { 1.0 } else { *known.select_nth_unstable_by(rank, f32::total_cmp).1 };
        let nearest = nearest_around(&depth, camera.width as usize);
        let intrinsics = [camera.fx, camera.fy, camera.cx, camera.cy].map(|it| it as f32);
        let (stamp, samples) = (frame.stamp, Vec::new());
        let coarse =
            Self { stamp, clock_s, camera, depth, grey, nearest, scene_m, noise, intrinsics, samples };
        let points = (0..coarse.depth.len()).step_by(SAMPLE_STRIDE).map(|cell| coarse.point(cell));
        Some(Self { samples: points.filter(|point| point.z > 0.0).collect(), ..coarse })
    }

    pub fn width(&self) -> usize {
        self.camera.width as usize
    }

    /// The column and the row of a cell.
    #[inline]
    pub fn place(&self, cell: usize) -> [u32; 2] {
        [cell as u32 % self.camera.width, cell as u32 / self.camera.width]
    }

    #[inline]
    pub fn point(&self, cell: usize) -> Vector3<f32> {
        let ([fx, fy, cx, cy], [x, y]) = (self.intrinsics, self.place(cell));
        Vector3::new((x as f32 - cx) / fx, (y as f32 - cy) / fy, 1.0) * self.depth[cell]
    }

    /// The cell that shows a point.
    #[inline]
    pub fn cell_of(&self, point: &Vector3<f32>) -> Option<usize> {
        let ([fx, fy, cx, cy], Camera { width, height, .. }) = (self.intrinsics, self.camera);
        let (x, y) = (fx * point.x / point.z + cx + 0.5, fy * point.y / point.z + cy + 0.5);
        (point.z > 0.0 && (0.0..width as f32).contains(&x) && (0.0..height as f32).contains(&y))
            .then(|| (y as u32 * width + x as u32) as usize)
    }

    /// The cell itself and those that are `step` columns or rows away, or both.
    pub fn around(&self, cell: usize, step: u32) -> impl Iterator<Item = usize> + use<> {
        let (Camera { width, height, .. }, [x, y]) = (self.camera, self.place(cell));
        let three = move |at: u32, size: u32| [at.saturating_sub(step), at, (at + step).min(size - 1)];
        three(y, height).into_iter().flat_map(move |y| three(x, width).map(|x| (y * width + x) as usize))
    }

    /// By how much two readings of one surface may differ: by their noise, and by a share of the depth.
    #[inline]
    pub fn tolerance_m(&self, depth_m: f32, share: f32) -> f32 {
        const SIGMAS: f32 = 4.0;
        depth_m * (share + SIGMAS * self.noise * depth_m)
    }
}

pub fn marked(marks: &[bool]) -> impl Iterator<Item = usize> {
    /// Marks are rare, so this many cells are passed over at once.
    const RUN: usize = 64;
    let runs =
        marks.chunks(RUN).enumerate().filter(|(_, run)| run.iter().fold(false, |any, mark| any | mark));
    runs.flat_map(|(at, run)| {
        (at * RUN..).zip(run).filter(|(_, is_marked)| **is_marked).map(|(cell, _)| cell)
    })
}

/// The value of the middle pixel of each whole square of an image.
fn middles<T: Copy, U>(image: &[T], camera: &Camera, side: u32, value: impl Fn(T) -> U) -> Vec<U> {
    let (width, side) = (camera.width as usize, side as usize);
    let mut middles = Vec::with_capacity(image.len() / (side * side));
    for rows in image.chunks_exact(side * width) {
        middles.extend(rows[side / 2 * width..][..width].chunks_exact(side).map(|run| value(run[side / 2])));
    }
    middles
}

fn nearest_around(depth: &[f32], width: usize) -> Vec<f32> {
    let mut least = Vec::from_iter(depth.iter().map(|&it| if it > 0.0 { it } else { f32::MAX }));
    let mut spread = |step: usize, run: usize| {
        let before = least.clone();
        for (least, before) in least.chunks_mut(run).zip(before.chunks(run)) {
            least.iter_mut().zip(&before[step..]).for_each(|(least, after)| *least = least.min(*after));
            least[step..].iter_mut().zip(before).for_each(|(least, before)| *least = least.min(*before));
        }
    };
    spread(1, width);
    spread(width, depth.len());
    least.iter().zip(depth).map(|(&least, &own)| if own > 0.0 { least } else { 0.0 }).collect()
}
