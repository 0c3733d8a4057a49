//! Sharpens disparities against the grey levels, and says how sure each is.
//!
//! Near a pixel's disparity `d`, the right image `R` with slope `g` gives `R(x - d) - L(x) + g d = g d* + b`,
//! where `d*` is the true disparity and `b` the local difference in brightness. Regressing the left side on
//! `g` over a window yields `d*` and its variance. That is then weighed against the matcher's own value.

use std::ops::Range;

use smalti_sdk::geometry::nalgebra::Vector6;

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

/// Sums of 1, `g`, `g²`, the left side `t`, `g t`, and the squared residual.
type Sums = Vector6<f32>;

/// Refines some `rows` of a disparity map.
pub fn refine(pair: &RectifiedPair, measured: &[f32], rows: Range<usize>) -> Vec<Refined> {
    let (width, height) = (pair.rig.camera.width as usize, pair.rig.camera.height as usize);
    let mut refined = Vec::with_capacity(rows.len() * width);
    // The window's rows, each at its number modulo the side.
    let mut window = vec![vec![Sums::zeros(); width]; SIDE];
    let mut columns = vec![Sums::zeros(); width + 2 * REACH];
    for newest in rows.start.saturating_sub(REACH)..rows.end + REACH {
        let terms = &mut window[newest % SIDE];
        terms.fill(Sums::zeros());
        if newest < height {
            let [left, right, measured] =
                [&pair.left[..], &pair.right, measured].map(|all| &all[newest * width..][..width]);
            for (x, terms) in terms.iter_mut().enumerate() {
                *terms = pixel_terms(left, right, x, measured[x]).unwrap_or_default();
            }
        }
        if newest >= rows.start + REACH {
            for (x, column) in columns[REACH..][..width].iter_mut().enumerate() {
                *column = window.iter().map(|row| row[x]).sum();
            }
            let centres = &measured[(newest - REACH) * width..][..width];
            refined.extend(
                columns.windows(SIDE).zip(centres).map(|(near, &centre)| fit(near.iter().sum(), centre)),
            );
        }
    }
    refined
}

fn pixel_terms(left: &[f32], right: &[f32], x: usize, disparity: f32) -> Option<Sums> {
    let at = Some(x as f32 - disparity).filter(|&at| at >= 1.0)?;
    let (column, share) = (at as usize, at - at as i32 as f32);
    let (&[a, b, c, d], &[before, here, after]) =
        (right.get(column - 1..)?.first_chunk()?, left.get(x.checked_sub(1)?..)?.first_chunk()?);
    // A Catmull-Rom spline: a straight line would blur most at half pixels, and so favour them.
    let bend = 2.0 * a - 5.0 * b + 4.0 * c - d + share * (3.0 * (b - c) + d - a);
    let residual = b + 0.5 * share * (c - a + share * bend) - here;
    let slope = 0.25 * (after - before + (c - a) * (1.0 - share) + (d - b) * share);
    let target = residual + slope * disparity;
    Some(Sums::new(1.0, slope, slope * slope, target, slope * target, residual * residual))
}

fn fit(sums: Sums, centre: f32) -> Refined {
    let [count, slopes, squares, targets, products, residuals] = sums.into();
    let share = count.max(1.0).recip();
    let (texture, offset) = (squares - slopes * slopes * share, (targets - slopes * centre) * share);
    let pull = products - slopes * targets * share - texture * centre;
    let noise = (residuals * share - offset * offset).max(LEAST_NOISE);
    let precision = texture.max(0.0) + noise / (MATCHER_SIGMA_PX * MATCHER_SIGMA_PX);
    let shift = pull / precision;
    if shift.abs() <= MAX_SHIFT_PX {
        Refined {
            disparity: centre + shift,
            sigma: (noise / precision + LEAST_SIGMA_PX * LEAST_SIGMA_PX).sqrt(),
        }
    } else {
        Refined { disparity: f32::NAN, sigma: 0.0 }
    }
}
