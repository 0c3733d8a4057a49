//! How well a window of one image matches the others, if it lies on a given plane.

use std::array::from_fn;

use smalti_sdk::geometry::nalgebra::{Matrix3, Vector2, Vector3};
use smalti_sdk::geometry::{Camera, Pose};

/// A plane's inverse depth along a ray is its product with that ray, whose z is one.
pub type Plane = Vector3<f32>;

pub const SIDE: usize = 8;
const AREA: usize = SIDE * SIDE;
const HALF: f32 = (SIDE - 1) as f32 / 2.0;
/// A pixel that differs from the window's middle by this many grey levels counts half: it may be of another surface.
const ALIKE_LEVELS: f32 = 30.0;
/// The variance of an image's noise, in grey levels squared.
const NOISE: f32 = 0.5;
/// A view's cost is half its most where the correlation falls this far short of one. So a view in which the window is
/// hidden has little say.
const HALF_COST: f32 = 0.3;
/// The cost of a view that cannot show the window, which is about that of a chance match.
pub const UNSEEN: f32 = 0.68;

/// A grey image. Each word holds a pixel with those to its right and below, so one load serves an interpolation.
pub struct Image {
    pub camera: Camera,
    quads: Vec<u32>,
}

/// Another image, and the way to its pixels from a ray and an inverse depth of the reference.
pub struct Neighbour<'a> {
    image: &'a Image,
    by_ray: Matrix3<f32>,
    by_inverse_depth: Vector3<f32>,
}

pub struct Window {
    /// Through its middle.
    pub ray: Vector3<f32>,
    pixel_size: [f32; 2],
    weights: [f32; AREA],
    /// Weighted, without their mean, and over their standard deviation.
    values: [f32; AREA],
}

impl Image {
    pub fn new(camera: Camera, grey: &[u8]) -> Self {
        let (width, last) = (camera.width as usize, grey.len().saturating_sub(1));
        let quad =
            |at: usize| u32::from_le_bytes([0, 1, width, width + 1].map(|step| grey[(at + step).min(last)]));
        Self { camera, quads: (0..grey.len()).map(quad).collect() }
    }

    pub fn halved(&self) -> Self {
        let (camera, stride) = (self.camera.binned(2), 2 * self.camera.width);
        let mean = |at: u32| {
            let quad = self.quads[(at / camera.width * stride + at % camera.width * 2) as usize];
            ((quad.to_le_bytes().map(u32::from).iter().sum::<u32>() + 2) / 4) as u8
        };
        Self::new(camera, &Vec::from_iter((0..camera.pixels() as u32).map(mean)))
    }

    pub fn grey(&self) -> impl Iterator<Item = u8> {
        self.quads.iter().map(|quad| *quad as u8)
    }
}

impl<'a> Neighbour<'a> {
    pub fn new(image: &'a Image, own_from_reference: &Pose) -> Self {
        let Camera { fx, fy, cx, cy, .. } = image.camera;
        let pinhole = Matrix3::new(fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0);
        let by_ray = (pinhole * own_from_reference.rotation.to_rotation_matrix()).cast();
        Self { image, by_ray, by_inverse_depth: (pinhole * own_from_reference.translation.vector).cast() }
    }

    /// How many pixels a point moves for each unit of inverse depth.
    #[inline(always)]
    pub fn parallax(&self, ray: &Vector3<f32>, inverse_depth: f32) -> f32 {
        let point = self.by_ray * ray + self.by_inverse_depth * inverse_depth;
        (self.by_inverse_depth.xy() - point.xy() * self.by_inverse_depth.z / point.z).norm() / point.z.abs()
    }
}

/// In lanes, so that it compiles to vectors.
#[inline(always)]
fn sum(term: impl Fn(usize) -> f32) -> f32 {
    let mut lanes = [0.0; SIDE];
    for row in 0..SIDE {
        for (column, lane) in lanes.iter_mut().enumerate() {
            *lane += term(row * SIDE + column);
        }
    }
    let halves: [f32; 4] = from_fn(|at| lanes[at] + lanes[at + 4]);
    (halves[0] + halves[2]) + (halves[1] + halves[3])
}

impl Window {
    /// Around the corner after a pixel, or as near to that as fits. The image must be as large as a window.
    #[inline(always)]
    pub fn new(image: &Image, pixel: [usize; 2]) -> Self {
        let Camera { width, height, fx, fy, cx, cy } = image.camera;
        let [left, top] = [(0, width), (1, height)]
            .map(|(axis, size)| pixel[axis].saturating_sub(SIDE / 2 - 1).min(size as usize - SIDE));
        let mut grey = [0.0; AREA];
        for (y, row) in (top..).zip(grey.as_chunks_mut::<SIDE>().0) {
            let quads = &image.quads[y * width as usize + left..][..SIDE];
            *row = from_fn(|x| (quads[x] & 255) as i32 as f32);
        }
        let middle = image.quads[pixel[1] * width as usize + pixel[0]]
            .to_le_bytes()
            .map(f32::from)
            .iter()
            .sum::<f32>()
            / 4.0;
        let mut weights = [0.0; AREA];
        weights
            .iter_mut()
            .zip(&grey)
            .for_each(|(weight, it)| *weight = (1.0 + ((it - middle) / ALIKE_LEVELS).powi(2)).recip());
        let total = sum(|at| weights[at]).recip();
        weights.iter_mut().for_each(|weight| *weight *= total);
        let mean = sum(|at| weights[at] * grey[at]);
        let norm = (sum(|at| weights[at] * (grey[at] - mean).powi(2)) + NOISE).sqrt().recip();
        grey.iter_mut().zip(&weights).for_each(|(it, weight)| *it = weight * (*it - mean) * norm);
        let ray = Vector3::new(
            (left as f32 + HALF - cx as f32) / fx as f32,
            (top as f32 + HALF - cy as f32) / fy as f32,
            1.0,
        );
        Self { ray, pixel_size: [fx, fy].map(|focal| focal.recip() as f32), weights, values: grey }
    }

    /// From 0 for a perfect match to under 1.
    #[inline(always)]
    pub fn cost(&self, neighbour: &Neighbour, plane: &Plane) -> f32 {
        let Neighbour { image, by_ray, by_inverse_depth } = neighbour;
        let point = by_ray * self.ray + by_inverse_depth * plane.dot(&self.ray);
        let inverse = point.z.recip();
        let middle = point.xy() * inverse;
        let step = |axis: usize| -> Vector2<f32> {
            let change = (by_ray.column(axis) + by_inverse_depth * plane[axis]) * self.pixel_size[axis];
            (change.xy() - middle * change.z) * inverse
        };
        let (across, down) = (step(0), step(1));
        let (reach, Camera { width, height, .. }) = ((across.abs() + down.abs()) * HALF, image.camera);
        let fits = |axis: usize, size: u32| {
            middle[axis] >= reach[axis] && middle[axis] + reach[axis] < (size - 1) as f32
        };
        if !(point.z > 0.0 && fits(0, width) && fits(1, height) && across.perp(&down) > 0.0) {
            return UNSEEN;
        }
        let seen = image.sample(middle - (across + down) * HALF, across, down);
        let mean = sum(|at| self.weights[at] * seen[at]);
        let variance = sum(|at| self.weights[at] * seen[at] * seen[at]) - mean * mean;
        let shortfall =
            (1.0 - sum(|at| self.values[at] * seen[at]) / (variance.max(0.0) + NOISE).sqrt()).max(0.0);
        shortfall / (shortfall + HALF_COST)
    }
}

impl Image {
    /// A slanted window, all of which is inside.
    #[inline(always)]
    fn sample(&self, first: Vector2<f32>, across: Vector2<f32>, down: Vector2<f32>) -> [f32; AREA] {
        /// Positions are stepped in integers, with this many bits of fraction.
        const BITS: i32 = 16;
        const ONE: f32 = (1 << BITS) as f32;
        let [first, across, down] =
            [first, across, down].map(|it| [(it.x * ONE) as i32, (it.y * ONE) as i32]);
        let (width, Some(last)) = (self.camera.width as i32, self.quads.len().checked_sub(1)) else {
            return [0.0; AREA];
        };
        let (mut places, mut shares) = ([0_u32; AREA], [[0.0_f32; AREA]; 2]);
        for at in 0..AREA {
            let (column, row) = ((at % SIDE) as i32, (at / SIDE) as i32);
            let (x, y) = (
                first[0] + column * across[0] + row * down[0],
                first[1] + column * across[1] + row * down[1],
            );
            places[at] = ((y >> BITS) * width + (x >> BITS)) as u32;
            (shares[0][at], shares[1][at]) = ((x & 0xffff) as f32 / ONE, (y & 0xffff) as f32 / ONE);
        }
        for place in &mut places {
            *place = self.quads[(*place as usize).min(last)];
        }
        let mut values = [0.0; AREA];
        for (at, value) in values.iter_mut().enumerate() {
            let level = |shift: u32| (places[at] >> shift & 255) as i32 as f32;
            let (upper, lower) = (
                level(0) + (level(8) - level(0)) * shares[0][at],
                level(16) + (level(24) - level(16)) * shares[0][at],
            );
            *value = upper + (lower - upper) * shares[1][at];
        }
        values
    }
}
