//! The stock descriptor for places: histograms of gradients, as in SIFT (Lowe, 2004), reduced to 256 bits.
//!
//! Where there is depth, a corner's surroundings are first turned to face the camera. So they look the same from any side.

use std::array::from_fn;
use std::f32::consts::FRAC_1_SQRT_2;
use std::sync::LazyLock;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use smalti_sdk::geometry::Vector;
use smalti_sdk::geometry::nalgebra::{Matrix2, Rotation2, Vector2};
use smalti_sdk::messages::{Descriptors, Features, Keypoint};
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
/// A few differences, each in one direction between two cells.
type Bit = [(usize, [usize; 2]); 3];
type Histograms = [[f32; DIRECTIONS]; CELLS * CELLS];

/// Each bit is the sign of the sum of its differences. Changing them changes every descriptor.
static DIFFERENCES: LazyLock<[Bit; 256]> = LazyLock::new(|| {
    let (mut random, cells) = (Pcg64::seed_from_u64(0), CELLS * CELLS);
    from_fn(|_| {
        from_fn(|_| {
            let first = random.random_range(0..cells);
            (random.random_range(0..DIRECTIONS), [first, (first + random.random_range(1..cells)) % cells])
        })
    })
});

/// The corners of a picture with their descriptors, less those that are faint or too near its edge.
pub fn features_of(picture: &Picture, depth: Option<&DepthImage>) -> Features {
    let described = |&Feature { pixel, scale, .. }: &Feature| {
        let normal = depth.and_then(|depth| depth.normal(pixel, STEP * scale * (SIDE / 2) as f64));
        let axes =
            normal.map_or(Matrix2::identity(), |normal| facing(picture, pixel, &normal)) * STEP * scale;
        let turn = Rotation2::new(direction(&picture.pyramid.sample(pixel, &axes)?));
        Some((
            Keypoint { pixel, sigma_px: scale },
            bits(&histograms(&picture.pyramid.sample(pixel, &(axes * turn))?)),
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
    let (reach, mut moment) = ((SIDE / 2) as f32, Vector2::zeros());
    for (y, row) in patch.iter().enumerate() {
        for (x, value) in row.iter().enumerate() {
            let offset = Vector2::new(x as f32 - reach, y as f32 - reach);
            moment += offset * *value * (1.0 - offset.norm_squared() / (reach * reach)).max(0.0);
        }
    }
    moment.y.atan2(moment.x).into()
}

/// Each gradient counts in the four cells around it, and in the directions within 60° of its own.
fn histograms(patch: &Patch) -> Histograms {
    const DIAGONAL: f32 = FRAC_1_SQRT_2;
    const COSINES: [f32; DIRECTIONS] = [1.0, DIAGONAL, 0.0, -DIAGONAL, -1.0, -DIAGONAL, 0.0, DIAGONAL];
    const SINES: [f32; DIRECTIONS] = [0.0, DIAGONAL, 1.0, DIAGONAL, 0.0, -DIAGONAL, -1.0, -DIAGONAL];
    let add = |sums: &mut [f32; DIRECTIONS], more: &[f32; DIRECTIONS], at: usize, cell: usize| {
        let weight =
            (1.0 - ((at as f32 + 0.5) * CELLS as f32 / (SIDE - 1) as f32 - 0.5 - cell as f32).abs()).max(0.0);
        *sums = from_fn(|at| sums[at] + weight * more[at]);
    };
    let mut histograms = Histograms::default();
    for (y, [upper, lower]) in patch.array_windows().enumerate() {
        let mut row = [[0.0; DIRECTIONS]; CELLS];
        for x in 0..SIDE - 1 {
            let (falling, rising) = (lower[x + 1] - upper[x], upper[x + 1] - lower[x]);
            let (right, down) = (falling + rising, falling - rising);
            let half = 0.5 * (right * right + down * down).sqrt();
            let shares = from_fn(|at| (right * COSINES[at] + down * SINES[at] - half).max(0.0));
            row.iter_mut().enumerate().for_each(|(cell, sums)| add(sums, &shares, x, cell));
        }
        histograms
            .iter_mut()
            .enumerate()
            .for_each(|(cell, sums)| add(sums, &row[cell % CELLS], y, cell / CELLS));
    }
    // The root keeps one strong edge from deciding every bit.
    histograms.map(|cell| cell.map(f32::sqrt))
}

fn bits(histograms: &Histograms) -> Descriptor {
    let difference = |&(direction, [first, second]): &(usize, [usize; 2])| {
        histograms[first][direction] - histograms[second][direction]
    };
    let word = |bits: &[Bit]| {
        bits.iter()
            .fold(0, |word, terms| word << 1 | u64::from(terms.iter().map(difference).sum::<f32>() > 0.0))
    };
    Descriptor(from_fn(|at| word(&DIFFERENCES[64 * at..][..64])))
}
