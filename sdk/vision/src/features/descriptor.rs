//! Binary descriptors: 256 comparisons of brightness, turned to a corner's own direction.

use std::f64::consts::TAU;
use std::sync::LazyLock;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use smalti_geometry::nalgebra::{Rotation2, Vector2};

use super::smoothed::Smoothed;

/// The radius of the disc that is described, in a level's pixels.
const RADIUS: usize = 13;
/// How far a corner must be from the image's edge: the disc, and the reach of the blur.
pub(super) const MARGIN: usize = RADIUS + 3;
const BITS: usize = 256;
/// The pattern is prepared at this many angles, which moves its rim by under a pixel.
const ANGLES: usize = 64;
/// Changing this, or the way the pattern is drawn, makes stored descriptors useless.
const PATTERN_SEED: u64 = 0x736d_616c_7469;
/// The most that the ends of a pair differ along the corner's direction. The patch brightens that way by
/// construction, so a pair along it would give the same bit for every corner.
const MAX_PAIR_SKEW: f64 = 2.0;
/// How far apart the ends of a pair are across that direction. Closer ones see the same blurred pixel.
const PAIR_SPAN: std::ops::Range<f64> = 3.0..14.0;

/// All ones at the disc's pixels, in rows that fill whole vectors.
const DISC: [[u16; DISC_WIDTH]; 2 * RADIUS + 1] = {
    let (mut disc, mut at) = ([[0; DISC_WIDTH]; 2 * RADIUS + 1], 0);
    while at < disc.len() * DISC_WIDTH {
        let (column, row) = (at % DISC_WIDTH, at / DISC_WIDTH);
        if column.abs_diff(RADIUS).pow(2) + row.abs_diff(RADIUS).pow(2) <= RADIUS * RADIUS {
            disc[row][column] = u16::MAX;
        }
        at += 1;
    }
    disc
};
const DISC_WIDTH: usize = (2 * RADIUS + 1).next_multiple_of(16);

/// The ends of each comparison, as column and row in the square around the disc.
type Pattern = [[[u8; 2]; 2]; BITS];

static PATTERNS: LazyLock<Vec<Pattern>> = LazyLock::new(|| {
    let mut random = Pcg64::seed_from_u64(PATTERN_SEED);
    let pairs: [_; BITS] = std::array::from_fn(|_| draw_pair(&mut random));
    let turned = |step: usize| {
        let turn = Rotation2::new(TAU * step as f64 / ANGLES as f64);
        pairs.map(|pair| {
            pair.map(|end| (turn * end).map(|value| (value + RADIUS as f64).round() as u8).into())
        })
    };
    (0..ANGLES).map(turned).collect()
});

/// The look of a corner's surroundings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Descriptor(pub [u64; 4]);

impl Descriptor {
    /// The number of bits that differ: about 128 for unrelated corners.
    #[inline]
    pub fn distance(&self, other: &Self) -> u32 {
        self.0.iter().zip(other.0).map(|(own, other)| (own ^ other).count_ones()).sum()
    }
}

/// The direction and descriptor of the corner at a pixel at least [`MARGIN`] inside the image.
#[inline(always)]
pub(super) fn describe(image: &Smoothed, x: usize, y: usize) -> (f64, Descriptor) {
    let square = &image.values[(y - RADIUS) * image.width + x - RADIUS..];
    let angle_rad = direction(square, image.width);
    let pattern = &PATTERNS[(angle_rad / TAU * ANGLES as f64 + ANGLES as f64).round() as usize % ANGLES];
    let value = |[x, y]: [u8; 2]| square[usize::from(y) * image.width + usize::from(x)];
    let word = |pairs: &[[[u8; 2]; 2]]| {
        pairs.iter().fold(0, |bits, &[a, b]| bits << 1 | u64::from(value(a) < value(b)))
    };
    (angle_rad, Descriptor(std::array::from_fn(|index| word(&pattern[64 * index..][..64]))))
}

/// The direction from the disc's centre to its centroid of brightness.
#[inline(always)]
fn direction(square: &[u16], stride: usize) -> f64 {
    let (mut by_column, mut by_row) = ([0; DISC_WIDTH], [0; DISC_WIDTH]);
    for (row, inside) in DISC.iter().enumerate() {
        let values = &square[row * stride..][..DISC_WIDTH];
        for column in 0..DISC_WIDTH {
            by_column[column] += i32::from(values[column] & inside[column]);
            // A sum of the sums so far counts each row once for itself and each that follows.
            by_row[column] += by_column[column];
        }
    }
    let moment_x: i32 = by_column.iter().zip(-(RADIUS as i32)..).map(|(sum, x)| x * sum).sum();
    let moment_y: i32 =
        by_column.iter().zip(by_row).map(|(sum, sums)| (RADIUS as i32 + 1) * sum - sums).sum();
    f64::from(moment_y).atan2(f64::from(moment_x))
}

fn draw_pair(random: &mut Pcg64) -> [Vector2<f64>; 2] {
    let radius = RADIUS as f64;
    loop {
        let middle = Vector2::from_fn(|_, _| random.random_range(-radius..radius));
        let half =
            Vector2::new(random.random_range(-MAX_PAIR_SKEW..MAX_PAIR_SKEW), random.random_range(PAIR_SPAN))
                / 2.0;
        let pair = [middle - half, middle + half];
        if pair.iter().all(|end| end.norm() <= radius) {
            return pair;
        }
    }
}
