//! Finds and removes what rectification has left of the difference between the two images' rows.
//!
//! A rig that has bent a little, or an imperfect model of its lenses, leaves up to a pixel or two. Half a pixel is
//! enough to spoil matches on fine texture. So patches are matched up and down too, and a quadratic in the
//! position is fitted to their offsets.

use smalti_kernels::stereo::Search;
use smalti_sdk::geometry::nalgebra::{Matrix6, Vector6};
use smalti_vision::lanes::{lerp, whole_and_rest};

use super::preview::Preview;

/// About this many patches are tried, each of this side.
const PATCHES: usize = 400;
const SIDE: usize = 8;
/// Each is searched for this far from where the preview puts it.
const REACH: usize = 3;
const TRIALS: usize = 2 * REACH + 1;
/// The variance of noise in grey levels, which keeps blank patches from correlating.
const NOISE: f32 = 1.0;
const LEAST_CORRELATION: f32 = 0.7;
/// A patch's mismatch is taken to be at least this, so that none outweighs all others.
const LEAST_MISMATCH: f32 = 0.05;
/// With fewer matched patches the rows are left as they are.
const LEAST_PATCHES: usize = 30;
/// A patch that is this far from the fit has half its weight.
const OUTLIER_PX: f32 = 0.2;
const ITERATIONS: usize = 8;
/// The weight, as of about one patch, that holds each coefficient at zero where patches are missing.
const DAMPING: f32 = 2.0;
/// Smaller offsets, as the patches' root mean square, do less harm than the blur of resampling.
const LEAST_OFFSET_PX: f32 = 0.12;

/// The right image on the left one's rows, if it is worth resampling.
pub fn realigned_right(search: &Search, preview: &Preview) -> Option<Vec<f32>> {
    let (width, height) = (search.width, search.height());
    let coefficients = fit(&patches(search, preview))?;
    let mut realigned = Vec::with_capacity(search.right.len());
    // Along a row the offset is a parabola.
    let across = Vec::from_iter((0..width).map(|x| terms(x, 0, search)[1]));
    let (right, last_row) = (&search.right[..width * height], (height - 1) as f32);
    for y in 0..height {
        let ([one, by_x, by_y, by_xy, by_xx, by_yy], down) = (coefficients.into(), terms(0, y, search)[2]);
        let (middle, slope) = (y as f32 + one + down * (by_y + down * by_yy), by_x + by_xy * down);
        realigned.extend(across.iter().enumerate().map(|(x, across)| {
            let (above, share) =
                whole_and_rest((middle + across * (slope + across * by_xx)).clamp(0.0, last_row));
            let at = above.max(0) as usize * width + x;
            lerp(right[at], right.get(at + width).copied().unwrap_or(right[at]), share)
        }));
    }
    Some(realigned)
}

/// The quadratic's terms at a pixel of the right image.
fn terms(x: usize, y: usize, search: &Search) -> Vector6<f32> {
    let [x, y] = [(x, search.width), (y, search.height())]
        .map(|(at, size)| at as i32 as f32 * (2.0 / size as f32) - 1.0);
    Vector6::new(1.0, x, y, x * y, x * x, y * y)
}

struct Patch {
    terms: Vector6<f32>,
    /// How far below its left row it is in the right image.
    offset_px: f32,
    weight: f32,
}

fn patches(search: &Search, preview: &Preview) -> Vec<Patch> {
    let (width, height) = (search.width, search.height());
    let step = (width * height / PATCHES).isqrt().max(SIDE);
    let [columns, rows] = [width, height].map(|size| REACH..size.saturating_sub(SIDE + REACH));
    let patch = |(x, y): (usize, usize)| {
        let disparity = preview.disparity(x + SIDE / 2, y + SIDE / 2)?;
        let partner = Some((x as f32 - disparity).round() as usize).filter(|it| columns.contains(it))?;
        let (offset_px, weight) = vertical_minimum(&mismatches(search, x, partner, y))?;
        Some(Patch { terms: terms(partner + SIDE / 2, y + SIDE / 2, search), offset_px, weight })
    };
    let corners = rows.step_by(step).flat_map(|y| columns.clone().step_by(step).map(move |x| (x, y)));
    corners.filter_map(patch).collect()
}

/// One minus the correlation of a left patch with each right one around `partner`, by rows.
fn mismatches(search: &Search, x: usize, partner: usize, y: usize) -> [[f32; TRIALS]; TRIALS] {
    const AREA: f32 = (SIDE * SIDE) as f32;
    let left: [&[f32]; SIDE] =
        std::array::from_fn(|row| &search.left[(y + row) * search.width + x..][..SIDE]);
    let mean = left.into_iter().flatten().sum::<f32>() / AREA;
    let variance = left.into_iter().flatten().map(|level| (level - mean).powi(2)).sum::<f32>() / AREA;
    std::array::from_fn(|down| {
        // All the trials of a row are summed side by side, and one more, which fills the vectors.
        let [mut products, mut sums, mut squares] = [[0.0; TRIALS + 1]; 3];
        for (row, left) in left.iter().enumerate() {
            let start = (y + row + down - REACH) * search.width + partner - REACH;
            for (left, right) in
                left.iter().zip(search.right[start..][..SIDE + TRIALS].array_windows::<{ TRIALS + 1 }>())
            {
                for (across, right) in right.map(|level| level - mean).into_iter().enumerate() {
                    products[across] += (left - mean) * right;
                    sums[across] += right;
                    squares[across] += right * right;
                }
            }
        }
        std::array::from_fn(|across| {
            let right_variance = squares[across] / AREA - (sums[across] / AREA).powi(2);
            1.0 - products[across] / AREA / ((variance + NOISE) * (right_variance + NOISE)).sqrt()
        })
    })
}

/// The row of the least mismatch to a fraction, and its weight. An edge can slide along itself, and weighs little.
fn vertical_minimum(mismatches: &[[f32; TRIALS]; TRIALS]) -> Option<(f32, f32)> {
    let (best, &least) = mismatches.as_flattened().iter().enumerate().min_by(|a, b| a.1.total_cmp(b.1))?;
    let (x, y) = (best % TRIALS, best / TRIALS);
    if least > 1.0 - LEAST_CORRELATION || [x, y].iter().any(|at| !(1..TRIALS - 1).contains(at)) {
        return None;
    }
    let [above, level, below] = [y - 1, y, y + 1].map(|y| &mismatches[y][x - 1..=x + 1]);
    let (across, down) = ((level[2] - level[0]) / 2.0, (below[1] - above[1]) / 2.0);
    let (xx, yy) = (level[0] + level[2] - 2.0 * least, above[1] + below[1] - 2.0 * least);
    let xy = (above[0] + below[2] - above[2] - below[0]) / 4.0;
    let curvature = yy - xy * xy / xx;
    let shift = (xy * across / xx - down) / curvature;
    (curvature > 0.0 && shift.abs() <= 1.0)
        .then(|| (y as f32 - REACH as f32 + shift, curvature / (least + LEAST_MISMATCH)))
}

/// The quadratic's coefficients, by least squares with Cauchy's weights.
fn fit(patches: &[Patch]) -> Option<Vector6<f32>> {
    let mut coefficients = Vector6::zeros();
    for _ in 0..ITERATIONS {
        let (mut normal, mut pull) = (Matrix6::identity() * DAMPING, Vector6::zeros());
        for Patch { terms, offset_px, weight } in patches {
            let weight = weight / (1.0 + ((offset_px - coefficients.dot(terms)) / OUTLIER_PX).powi(2));
            normal += weight * terms * terms.transpose();
            pull += weight * offset_px * terms;
        }
        coefficients = normal.cholesky()?.solve(&pull);
    }
    let squares: f32 = patches.iter().map(|patch| coefficients.dot(&patch.terms).powi(2)).sum();
    let is_worthwhile = squares >= LEAST_OFFSET_PX * LEAST_OFFSET_PX * patches.len() as f32;
    (patches.len() >= LEAST_PATCHES && is_worthwhile).then_some(coefficients)
}
