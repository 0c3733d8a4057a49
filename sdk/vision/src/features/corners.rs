//! Corners as peaks of the structure tensor's smaller eigenvalue (Shi and Tomasi).
//!
//! Unlike a segment test, this needs no sharp step in brightness, so it survives blur. The image is
//! streamed through a few rows that stay in cache, in loops that the compiler vectorises.

use super::smoothed::{Smoothed, UNIT};
use crate::Pixel;

/// The side of the square over which gradients are summed.
const WINDOW: usize = 5;
/// This part of the larger eigenvalue is taken off, so that ripples along a strong edge are no corners.
const EDGE_PENALTY: f32 = 0.04;

#[derive(Clone, Copy)]
pub(super) struct Corner {
    pub x: usize,
    pub y: usize,
    /// The position to a fraction of a pixel.
    pub refined: Pixel,
    pub strength: f32,
}

/// A row each of `gx²`, `gx gy` and `gy²`.
type TensorRow = [Vec<f32>; 3];

/// Every peak at least `margin` pixels inside the image. The margin must cover the blur and the window.
#[inline(always)]
pub(super) fn find(image: &Smoothed, margin: usize, min_gradient: f32) -> Vec<Corner> {
    let threshold = (min_gradient * 2.0 * UNIT * WINDOW as f32).powi(2);
    // Peaks need a ring of strengths around them, and strengths a ring of gradients.
    let (first, reach) = (margin - 1 - WINDOW / 2, WINDOW / 2);
    let length = image.width - 2 * first;
    let blank = || -> TensorRow { std::array::from_fn(|_| vec![0.0; length]) };
    let (mut recent, mut sums): ([TensorRow; WINDOW], _) = (std::array::from_fn(|_| blank()), blank());
    let mut strengths: [Vec<f32>; 3] = std::array::from_fn(|_| vec![0.0; length - 2 * reach]);
    let (mut corners, mut is_peak) = (Vec::new(), vec![0; (length - 2 * reach - 2).next_multiple_of(8)]);
    for y in first..image.height - first {
        gradient_products(image, first, y, &mut recent[y % WINDOW]);
        sum_rows(&recent, &mut sums);
        strengths.rotate_left(1);
        corner_strengths(&sums, &mut strengths[2]);
        if y > margin + reach {
            mark_peaks(&strengths, threshold, &mut is_peak);
            for (eight, first) in is_peak.as_chunks().0.iter().zip((0..).step_by(8)) {
                let mut marks = u64::from_le_bytes(*eight);
                while marks != 0 {
                    let index = first + marks.trailing_zeros() as usize / 8;
                    corners.push(corner(&strengths, index, margin + index, y - reach - 1));
                    marks &= marks - 1;
                }
            }
        }
    }
    corners
}

#[inline(always)]
fn gradient_products(image: &Smoothed, first: usize, y: usize, [xx, xy, yy]: &mut TensorRow) {
    let length = xx.len();
    let run = |x: usize, y: usize| &image.row(y)[x..][..length];
    let (left, right, above, below) =
        (run(first - 1, y), run(first + 1, y), run(first, y - 1), run(first, y + 1));
    let (xy, yy) = (&mut xy[..length], &mut yy[..length]);
    for x in 0..length {
        let (gx, gy) = (f32::from(right[x]) - f32::from(left[x]), f32::from(below[x]) - f32::from(above[x]));
        (xx[x], xy[x], yy[x]) = (gx * gx, gx * gy, gy * gy);
    }
}

#[inline(always)]
fn sum_rows(rows: &[TensorRow; WINDOW], sums: &mut TensorRow) {
    for (part, sums) in sums.iter_mut().enumerate() {
        let [a, b, c, d, e] = rows.each_ref().map(|row| &row[part]);
        for (sum, ((((a, b), c), d), e)) in sums.iter_mut().zip(a.iter().zip(b).zip(c).zip(d).zip(e)) {
            *sum = a + b + c + d + e;
        }
    }
}

#[inline(always)]
fn corner_strengths([xx, xy, yy]: &TensorRow, strengths: &mut [f32]) {
    let windows = xx.array_windows().zip(xy.array_windows()).zip(yy.array_windows());
    let sum = |[a, b, c, d, e]: &[f32; WINDOW]| a + b + c + d + e;
    for (strength, ((xx, xy), yy)) in strengths.iter_mut().zip(windows) {
        let (xx, xy, yy) = (sum(xx), sum(xy), sum(yy));
        let (mean, half_gap) = (0.5 * (xx + yy), (0.25 * (xx - yy) * (xx - yy) + xy * xy).sqrt());
        *strength = (mean - half_gap) - EDGE_PENALTY * (mean + half_gap);
    }
}

/// Of two equal neighbours, the earlier is the peak.
#[inline(always)]
fn mark_peaks([above, level, below]: &[Vec<f32>; 3], threshold: f32, is_peak: &mut [u8]) {
    // `f32::max` would spend instructions on NaN, which cannot occur.
    let max = |a: f32, b: f32| if a > b { a } else { b };
    let highest = |&[a, b, c]: &[f32; 3]| max(max(a, b), c);
    let windows = above.array_windows().zip(level.array_windows()).zip(below.array_windows());
    for (is_peak, ((above, &[left, centre, right]), below)) in is_peak.iter_mut().zip(windows) {
        *is_peak = u8::from(
            (centre > max(highest(above), max(left, threshold))) & (centre >= max(highest(below), right)),
        );
    }
}

fn corner([above, level, below]: &[Vec<f32>; 3], index: usize, x: usize, y: usize) -> Corner {
    let strength = level[index + 1];
    let vertex = |before: f32, after: f32| {
        f64::from(0.5 * (after - before) / ((strength - before) + (strength - after)))
    };
    let refined = Pixel::new(
        x as f64 + vertex(level[index], level[index + 2]),
        y as f64 + vertex(above[index + 1], below[index + 1]),
    );
    Corner { x, y, refined, strength }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::synthetic::render;

    #[test]
    fn a_spot_is_found_where_it_is() {
        let centre = Pixel::new(31.3, 22.8);
        let pyramid = render(63, 51, |at| 250.0 * (-(at - centre).norm_squared() / 2.0).exp());
        let corners = find(&Smoothed::new(&pyramid.levels[0].image, [1, 4, 6, 4, 1]), 14, 1.0);
        assert_eq!(corners.len(), 1);
        assert!((corners[0].refined - centre).norm() < 0.15, "{}", corners[0].refined);
    }
}
