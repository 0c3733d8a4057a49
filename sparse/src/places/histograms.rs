//! The stock descriptor for places: histograms of gradients, as in SIFT (Lowe, 2004), reduced to 256 bits.
//!
//! Where there is depth, a corner's surroundings are first turned to face the camera. So they look the same from any side.

use std::array::from_fn;
use std::f32::consts::FRAC_1_SQRT_2;
use std::sync::LazyLock;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use smalti_sdk::geometry::Vector;
use smalti_sdk::geometry::nalgebra::{Matrix2, Rotation2};
use smalti_sdk::messages::{Descriptors, Features, Keypoint};
use smalti_vision::lanes::{dot, each, offsets, vectorised};
use smalti_vision::{Descriptor, Feature, Pixel};

use crate::depth::DepthImage;
use crate::picture::Picture;

/// The finest corners beyond this many are left out: blur and distance lose them first.
const MAX_FEATURES: usize = 1000;
/// The samples across a patch, and the pixels of the corner's level between two.
const SIDE: usize = 17;
const STEP: f64 = 1.5;
/// A patch has this many cells each way, and a cell this many directions.
const CELLS: usize = 4;
const DIRECTIONS: usize = 8;
/// A slanted surface is not taken to be shortened by more than this.
const LEAST_FACING: f64 = 0.35;

type Patch = [[f32; SIDE]; SIDE];
/// A few differences, each in one direction between two cells, by their places in the histograms.
type Bit = [[u8; 2]; 3];
type Histograms = [[f32; DIRECTIONS]; CELLS * CELLS];

/// What each gradient of a row counts for in each cell of that row.
const WEIGHTS: [[f32; SIDE - 1]; CELLS] = {
    let (mut weights, mut at) = ([[0.0; SIDE - 1]; CELLS], 0);
    while at < CELLS * (SIDE - 1) {
        let (cell, x) = (at % CELLS, at / CELLS);
        let place = (x as f32 + 0.5) * CELLS as f32 / (SIDE - 1) as f32 - 0.5;
        weights[cell][x] = (1.0 - (place - cell as f32).abs()).max(0.0);
        at += 1;
    }
    weights
};

/// Each bit is the sign of the sum of its differences. Changing them changes every descriptor.
static DIFFERENCES: LazyLock<[Bit; 256]> = LazyLock::new(|| {
    let (mut random, cells) = (Pcg64::seed_from_u64(0), CELLS * CELLS);
    from_fn(|_| {
        from_fn(|_| {
            let first = random.random_range(0..cells);
            let direction = random.random_range(0..DIRECTIONS);
            [first, (first + random.random_range(1..cells)) % cells]
                .map(|cell| (cell * DIRECTIONS + direction) as u8)
        })
    })
});

/// The weights of a patch's first moments along x and y, which fade to nothing at its rim.
static MOMENTS: LazyLock<[Patch; 2]> = LazyLock::new(|| {
    let (reach, [x, y]) = ((SIDE / 2) as f32, offsets::<SIDE>());
    let fading =
        |row: usize, at: usize| (1.0 - (x[row][at].powi(2) + y[row][at].powi(2)) / (reach * reach)).max(0.0);
    [x, y].map(|offsets| from_fn(|row| from_fn(|at| offsets[row][at] * fading(row, at))))
});

/// The corners of a picture with their descriptors, less those that are faint or too near its edge.
pub fn features_of(picture: &Picture, depth: Option<&DepthImage>) -> Features {
    let described = |&Feature { pixel, scale, .. }: &Feature| {
        let normal = depth.and_then(|depth| depth.normal(pixel, STEP * scale * (SIDE / 2) as f64));
        let axes =
            normal.map_or(Matrix2::identity(), |normal| facing(picture, pixel, &normal)) * STEP * scale;
        let turn = Rotation2::new(direction(&picture.pyramid.sample(pixel, &axes)?));
        let patch = picture.pyramid.sample(pixel, &(axes * turn))?;
        Some((
            Keypoint { pixel, sigma_px: scale },
            bits(&vectorised(
                #[inline(always)]
                || histograms(&patch),
            )),
        ))
    };
    let (keypoints, descriptors): (_, Vec<_>) = picture
        .features()
        .iter()
        .filter(|it| picture.has_contrast(it.pixel, it.scale))
        .filter_map(described)
        .take(MAX_FEATURES)
        .unzip();
    let bytes = descriptors.iter().flat_map(|it| it.0).flat_map(u64::to_le_bytes);
    Features { stamp: picture.stamp, keypoints, descriptors: Descriptors::Binary(bytes.collect()) }
}

/// The offsets in the image, of unit area, that make a square on a surface.
fn facing(picture: &Picture, pixel: Pixel, normal: &Vector) -> Matrix2<f64> {
    let ray = picture.camera.unproject(pixel, 1.0).coords.normalize();
    let (cosine, across) = (normal.dot(&ray), normal - ray * normal.dot(&ray));
    let Some(slope) = (across.xy() - ray.xy() * across.z / ray.z).try_normalize(1e-6) else {
        return Matrix2::identity();
    };
    let (along, shortening) = (slope * slope.transpose(), cosine.abs().max(LEAST_FACING).sqrt());
    along * shortening + (Matrix2::identity() - along) / shortening
}

/// The angle towards a patch's centroid of brightness.
fn direction(patch: &Patch) -> f64 {
    let [x, y] = MOMENTS.each_ref().map(|weights| dot(weights.as_flattened(), patch.as_flattened()));
    y.atan2(x).into()
}

/// Each gradient counts in the four cells around it, and in the directions within 60° of its own.
#[inline(always)]
fn histograms(patch: &Patch) -> Histograms {
    const DIAGONAL: f32 = FRAC_1_SQRT_2;
    const COSINES: [f32; DIRECTIONS] = [1.0, DIAGONAL, 0.0, -DIAGONAL, -1.0, -DIAGONAL, 0.0, DIAGONAL];
    const SINES: [f32; DIRECTIONS] = [0.0, DIAGONAL, 1.0, DIAGONAL, 0.0, -DIAGONAL, -1.0, -DIAGONAL];
    let mut histograms = Histograms::default();
    for (y, [upper, lower]) in patch.array_windows().enumerate() {
        let (falling, rising) = (|x: usize| lower[x + 1] - upper[x], |x: usize| upper[x + 1] - lower[x]);
        let right: [f32; SIDE - 1] = each(|x| falling(x) + rising(x));
        let down: [f32; SIDE - 1] = each(|x| falling(x) - rising(x));
        let half: [f32; SIDE - 1] = each(|x| 0.5 * (right[x] * right[x] + down[x] * down[x]).sqrt());
        let mut shares = [[0.0; DIRECTIONS]; SIDE - 1];
        for (x, shares) in shares.iter_mut().enumerate() {
            *shares = each(|at| {
                let share = right[x] * COSINES[at] + down[x] * SINES[at] - half[x];
                if share > 0.0 { share } else { 0.0 }
            });
        }
        for column in 0..CELLS {
            let mut sums = [0.0; DIRECTIONS];
            for (shares, weight) in shares.iter().zip(&WEIGHTS[column]) {
                sums = each(|at| sums[at] + weight * shares[at]);
            }
            for (row, weights) in WEIGHTS.iter().enumerate() {
                let cell = &mut histograms[row * CELLS + column];
                *cell = each(|at| cell[at] + weights[y] * sums[at]);
            }
        }
    }
    // The root keeps one strong edge from deciding every bit.
    histograms.as_flattened_mut().iter_mut().for_each(|sum| *sum = sum.sqrt());
    histograms
}

fn bits(histograms: &Histograms) -> Descriptor {
    let sums = histograms.as_flattened();
    let sum = |at: u8| sums[usize::from(at) % sums.len()];
    let difference = |&[first, second]: &[u8; 2]| sum(first) - sum(second);
    let word = |bits: &[Bit]| {
        bits.iter()
            .fold(0, |word, terms| word << 1 | u64::from(terms.iter().map(difference).sum::<f32>() > 0.0))
    };
    Descriptor(from_fn(|at| word(&DIFFERENCES[64 * at..][..64])))
}
