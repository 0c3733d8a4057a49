//! Sharpens disparities against the grey levels, and says how sure each is.
//!
//! Near a pixel's disparity `d`, the right image `R` with slope `g` gives `R(x - d) - L(x) + g d = g d* + b`,
//! where `d*` is the true disparity and `b` the local difference in brightness. Regressing the left side on
//! `g` over a window yields `d*` and its variance. That is then weighed against the matcher's own value.

// Loops over lanes index several arrays at once, which is the form that compiles to vectors.
#![allow(clippy::needless_range_loop)]

use std::ops::Range;

use smalti_vision::lanes::{each, vectorised, whole_and_rest};

use super::RectifiedPair;

/// The window reaches this far from its centre.
const REACH: usize = 4;
const SIDE: usize = 2 * REACH + 1;
/// The standard deviation of a matcher's disparity where texture adds nothing to it.
const MATCHER_SIGMA_PX: f32 = 0.5;
/// Calibration and resampling leave this much error, however good the texture.
const LEAST_SIGMA_PX: f32 = 0.08;
/// The variance of the difference of two rounded and slightly noisy grey levels.
const LEAST_NOISE: f32 = 1.0;
/// A window whose fit is farther than this from its centre's disparity spans an edge.
const MAX_SHIFT_PX: f32 = 1.0;

/// A disparity and its standard deviation, in pixels. A hole's disparity is NaN.
#[derive(Clone, Copy)]
pub struct Refined {
    pub disparity: f32,
    pub sigma: f32,
}

/// The pixels of a row that are worked on side by side.
const TILE: usize = 32;

/// For each pixel of a tile: 1, `g`, `g²`, the left side `t`, `g t`, and the squared residual; or their sums.
type Terms = [[f32; TILE]; TERMS];
const TERMS: usize = 6;

/// Refines some `rows` of a disparity map.
pub fn refine(pair: &RectifiedPair, measured: &[f32], rows: Range<usize>) -> Vec<Refined> {
    let (width, height) = (pair.rig.camera.width as usize, pair.rig.camera.height as usize);
    let (tiles, mut refined) = (width.div_ceil(TILE), Vec::with_capacity(rows.len() * width + TILE));
    // For each tile the window's rows, each at its number modulo the side.
    let mut windows = vec![[[[0.0; TILE]; TERMS]; SIDE]; tiles];
    let mut columns = [(); TERMS].map(|()| vec![0.0; tiles * TILE + 2 * REACH]);
    let (mut left, mut disparities) = (vec![0.0; tiles * TILE + 2], vec![f32::NAN; tiles * TILE]);
    vectorised(
        #[inline(always)]
        || {
            for newest in rows.start.saturating_sub(REACH)..rows.end + REACH {
                let span = newest.min(height - 1) * width..(newest.min(height - 1) + 1) * width;
                left[1..=width].copy_from_slice(&pair.left[span.clone()]);
                disparities[..width].copy_from_slice(&measured[span.clone()]);
                if newest >= height {
                    disparities.fill(f32::NAN);
                }
                for (tile, (window, disparities)) in
                    windows.iter_mut().zip(disparities.as_chunks().0).enumerate()
                {
                    window[newest % SIDE] = terms(&left, &pair.right[span.clone()], tile * TILE, disparities);
                    for (term, column) in columns.iter_mut().enumerate() {
                        column[REACH + tile * TILE..][..TILE]
                            .copy_from_slice(&window_sum(|row, x| window[row][term][x]));
                    }
                }
                if newest >= rows.start + REACH {
                    let length = refined.len() + width;
                    disparities[..width].copy_from_slice(&measured[(newest - REACH) * width..][..width]);
                    for (tile, centres) in disparities.as_chunks().0.iter().enumerate() {
                        refined.extend_from_slice(&fit_tile(&columns, tile * TILE, centres));
                    }
                    refined.truncate(length);
                }
            }
        },
    );
    refined
}

/// For each pixel of a tile, the sum over the window's rows or columns.
#[inline(always)]
fn window_sum(term: impl Fn(usize, usize) -> f32) -> [f32; TILE] {
    let mut sums = [0.0; TILE];
    for step in 0..SIDE {
        sums = each(|x| sums[x] + term(step, x));
    }
    sums
}

/// The terms of the tile from column `first` on, which are zero where there is no match. `left` has one more pixel
/// before its row, and fills whole tiles.
#[inline(always)]
fn terms(left: &[f32], right: &[f32], first: usize, disparities: &[f32; TILE]) -> Terms {
    let (left, width) = (&left[first..][..TILE + 2], right.len() as i32);
    let (mut columns, mut shares) = ([0; TILE], [0.0; TILE]);
    for at in 0..TILE {
        let x = first as i32 + at as i32;
        let partner = x as f32 - disparities[at];
        (columns[at], shares[at]) = whole_and_rest(partner);
        let is_inside = (partner > 1.0) & (partner < (width - 2) as f32) & (x > 0) & (x < width - 1);
        columns[at] = if is_inside { columns[at] } else { 0 };
    }
    let mut taps = [[0.0; 4]; TILE];
    for (taps, column) in taps.iter_mut().zip(columns) {
        *taps = right
            .get(column.max(1) as usize - 1..)
            .and_then(<[f32]>::first_chunk)
            .copied()
            .unwrap_or_default();
    }
    let mut terms = [[0.0; TILE]; TERMS];
    for at in 0..TILE {
        let ([a, b, c, d], share) = (taps[at], shares[at]);
        // A Catmull-Rom spline: a straight line would blur most at half pixels, and so favour them.
        let bend = 2.0 * a - 5.0 * b + 4.0 * c - d + share * (3.0 * (b - c) + d - a);
        let residual = b + 0.5 * share * (c - a + share * bend) - left[at + 1];
        let slope = 0.25 * (left[at + 2] - left[at] + (c - a) * (1.0 - share) + (d - b) * share);
        let target = residual + slope * disparities[at];
        let own = [1.0, slope, slope * slope, target, slope * target, residual * residual];
        for term in 0..TERMS {
            terms[term][at] = if columns[at] > 0 { own[term] } else { 0.0 };
        }
    }
    terms
}

/// Refines the tile from column `first` on, given the sums of each term over the window's rows.
#[inline(always)]
fn fit_tile(columns: &[Vec<f32>; TERMS], first: usize, centres: &[f32; TILE]) -> [Refined; TILE] {
    let mut sums = [[0.0; TILE]; TERMS];
    for (sums, columns) in sums.iter_mut().zip(columns) {
        let columns = &columns[first..][..TILE + 2 * REACH];
        *sums = window_sum(|step, x| columns[x + step]);
    }
    let [counts, slopes, squares, targets, products, residuals] = &sums;
    let mut refined = [Refined { disparity: f32::NAN, sigma: 0.0 }; TILE];
    for (x, &centre) in centres.iter().enumerate() {
        let share = counts[x].max(1.0).recip();
        let (texture, offset) =
            (squares[x] - slopes[x] * slopes[x] * share, (targets[x] - slopes[x] * centre) * share);
        let pull = products[x] - slopes[x] * targets[x] * share - texture * centre;
        let noise = (residuals[x] * share - offset * offset).max(LEAST_NOISE);
        let precision = texture.max(0.0) + noise / (MATCHER_SIGMA_PX * MATCHER_SIGMA_PX);
        let (shift, sigma) = (pull / precision, (noise / precision + LEAST_SIGMA_PX * LEAST_SIGMA_PX).sqrt());
        let fits = shift.abs() <= MAX_SHIFT_PX;
        refined[x].disparity = if fits { centre + shift } else { f32::NAN };
        refined[x].sigma = if fits { sigma } else { 0.0 };
    }
    refined
}
