//! What is compared of each pixel: census at two scales (Zabih and Woodfill, 1994), and the slope along the row.
//!
//! Census is blind to unequal lighting. Its windows are small, so that outlines stay thin, and the wider one is
//! taken of a blurred image, so that faint texture rises above the noise. The slope tells shading apart where
//! census sees only one ramp.

use super::{Band, LANES, Lanes};
use crate::stereo::rounding::nearest;

/// Grey is compared in steps of this fraction of a level, since rectification leaves fractions.
pub const STEPS_PER_LEVEL: f32 = 4.0;
/// The coarse census compares pixels that are this far apart.
pub const COARSE_SPACING: usize = 2;
/// The blur reaches one pixel further.
const REACH: usize = COARSE_SPACING + 1;
/// The blur's weights add up to 16, and its sums must not overflow.
const MAX_STEPS: f32 = (i16::MAX / 16) as f32;
/// The eight neighbours of the middle of a 3×3 grid, as column and row.
pub const NEIGHBOURS: [[usize; 2]; 8] = [[0, 0], [1, 0], [2, 0], [0, 1], [2, 1], [0, 2], [1, 2], [2, 2]];

/// Of one pixel in each lane.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
pub struct Features {
    /// Which neighbours are darker.
    pub fine: Lanes,
    /// The same in the blurred image.
    pub coarse: Lanes,
    /// Sobel's derivative along the row, about 128. A grey level across two pixels counts one and a half.
    pub slope: Lanes,
    pub grey: Lanes,
}

/// Sets `features[row * width + x]` for each row of the band's lanes. The image's border is repeated.
#[inline(always)]
pub fn describe(image: &[f32], width: usize, band: &Band, features: &mut Vec<Features>) {
    let (rows, stride) = (band.rows_per_lane * LANES, width + 2 * REACH);
    let sharp = padded(image, width, band.top, rows);
    // Each of these is indexed by the first pixel that it sums.
    let columns = binomial(&sharp, stride);
    let blurred = binomial(&columns, 1);
    features.resize(band.rows_per_lane * width, Features::default());
    let [mut fine, mut coarse, mut slopes] = [(); 3].map(|()| vec![0_u8; width]);
    for y in 0..rows {
        let centre = (y + REACH) * stride + REACH;
        census(&sharp[centre - stride - 1..], stride, 1, &mut fine);
        census(&blurred[y * stride..], stride, COARSE_SPACING, &mut coarse);
        let (before, after) = (&columns[centre - stride - 1..], &columns[centre - stride + 1..]);
        for (slope, (before, after)) in slopes.iter_mut().zip(before.iter().zip(after)) {
            *slope = ((((after - before).clamp(-1360, 1349) * 3 + 16) >> 5) + 128) as u8;
        }
        let (lane, row) = (y / band.rows_per_lane % LANES, y % band.rows_per_lane);
        let (features, greys) = (&mut features[row * width..][..width], &sharp[centre..][..width]);
        for x in 0..width {
            let features = &mut features[x];
            (features.fine[lane], features.coarse[lane]) = (fine[x], coarse[x]);
            features.slope[lane] = slopes[x];
            features.grey[lane] = (greys[x] / STEPS_PER_LEVEL as i16).clamp(0, 255) as u8;
        }
    }
}

/// Some rows in steps of grey, with [`REACH`] more pixels all round.
#[inline(always)]
fn padded(image: &[f32], width: usize, top: usize, rows: usize) -> Vec<i16> {
    let mut padded = vec![0; (rows + 2 * REACH) * (width + 2 * REACH)];
    for (y, steps) in padded.chunks_exact_mut(width + 2 * REACH).enumerate() {
        let y = (top + y).saturating_sub(REACH).min(image.len() / width - 1);
        for (steps, level) in steps[REACH..].iter_mut().zip(&image[y * width..][..width]) {
            *steps = nearest((level * STEPS_PER_LEVEL).clamp(-MAX_STEPS, MAX_STEPS));
        }
        let (first, last) = (steps[REACH], steps[REACH + width - 1]);
        steps[..REACH].fill(first);
        steps[REACH + width..].fill(last);
    }
    padded
}

/// The sums of three values that are `step` apart, weighted 1, 2 and 1.
#[inline(always)]
fn binomial(values: &[i16], step: usize) -> Vec<i16> {
    let mut sums = vec![0; values.len() - 2 * step];
    let terms = values.iter().zip(&values[step..]).zip(&values[2 * step..]);
    for (sum, ((first, middle), last)) in sums.iter_mut().zip(terms) {
        *sum = first + 2 * middle + last;
    }
    sums
}

/// The census of a row of pixels. `image` starts at the first one's upper left neighbour.
#[inline(always)]
fn census(image: &[i16], stride: usize, spacing: usize, census: &mut [u8]) {
    let centres = &image[spacing * (stride + 1)..];
    for [across, down] in NEIGHBOURS {
        let neighbours = &image[spacing * (down * stride + across)..];
        for (bits, (neighbour, centre)) in census.iter_mut().zip(neighbours.iter().zip(centres)) {
            *bits = *bits << 1 | u8::from(neighbour < centre);
        }
    }
}
