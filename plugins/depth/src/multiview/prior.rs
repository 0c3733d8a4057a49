//! Fills a depth map from a guess of it, such as a network's, once that is bent to fit what was measured.

use smalti_sdk::geometry::median;
use smalti_sdk::geometry::nalgebra::{Matrix2, Vector2};

/// A prior is fitted to at least this many depths, in this many rounds.
const LEAST_ANCHORS: usize = 20;
const ROUNDS: usize = 5;
/// A depth that is off by this share counts half.
const OUTLYING: f64 = 0.05;
/// What is left is interpolated over about these shares of the image's width, one after the other.
const WIDTHS: [f64; 3] = [0.25, 0.1, 0.04];
/// It fades to nothing where it rests on less than about this many depths.
const FEW: f64 = 2.0;
/// A prior that is usually off by more than this share in the end is of no use.
const MOST_ERROR: f64 = 0.05;
/// The standard deviation of a filled depth, as a share of it.
const SIGMA_SHARE: f32 = 0.025;

/// The `prior` is an inverse depth for each cell, or zero. The `landmarks` are cells with their inverse depths. It says
/// whether the prior fitted.
pub fn fill(cells: &mut [[f32; 2]], prior: &[f32], landmarks: &[(usize, f32)], width: usize) -> bool {
    let measured = cells.iter().enumerate().filter(|it| it.1[1].is_finite()).map(|(at, cell)| (at, cell[0]));
    let known = measured
        .chain(landmarks.iter().copied())
        .filter(|&(at, _)| prior.get(at).is_some_and(|it| *it > 0.0));
    let anchors = Vec::from_iter(known.map(|(at, inverse_depth)| (at, f64::from(inverse_depth))));
    let Some(line) = affine(prior, &anchors) else { return false };
    let mut fitted =
        Vec::from_iter(prior.iter().map(|&it| if it > 0.0 { line.x * f64::from(it) + line.y } else { 0.0 }));
    for share in WIDTHS {
        let mut sums = vec![Vector2::zeros(); fitted.len()];
        for &(at, inverse_depth) in anchors.iter().filter(|it| fitted[it.0] > 0.0) {
            let error = (inverse_depth / fitted[at]).ln();
            sums[at] += Vector2::new(error, 1.0) * weight(error);
        }
        let reach = share * width as f64;
        blur(&mut sums, width, (-reach.recip()).exp());
        fitted.iter_mut().zip(sums).for_each(|(it, sum)| *it *= (sum.x / (sum.y + FEW)).exp());
    }
    let fits = median(anchors.iter().map(|&(at, it)| (fitted[at] / it - 1.0).abs()))
        .is_some_and(|it| it <= MOST_ERROR);
    for (cell, &fitted) in
        cells.iter_mut().zip(&fitted).filter(|it| fits && it.0[1].is_infinite() && *it.1 > 0.0)
    {
        *cell = [fitted as f32, SIGMA_SHARE * fitted as f32];
    }
    fits
}

fn weight(error: f64) -> f64 {
    (1.0 + (error / OUTLYING).powi(2)).recip()
}

/// The factor and the offset that take the prior to the anchors. A network's inverse depth has both unknown.
fn affine(prior: &[f32], anchors: &[(usize, f64)]) -> Option<Vector2<f64>> {
    let ratios = anchors.iter().map(|&(at, inverse_depth)| inverse_depth / f64::from(prior[at]));
    let first = Vector2::x() * median(ratios).filter(|_| anchors.len() >= LEAST_ANCHORS)?;
    let refit = |line: Vector2<f64>| {
        // Anchors that are all at one depth leave the offset open, so it is held near zero.
        let mut squares = Matrix2::new(0.0, 0.0, 0.0, anchors[0].1.powi(-2));
        let mut products = Vector2::zeros();
        for &(at, inverse_depth) in anchors {
            let row = Vector2::new(prior[at].into(), 1.0) / inverse_depth;
            let weighted = row * weight(row.dot(&line) - 1.0);
            (squares, products) = (squares + weighted * row.transpose(), products + weighted);
        }
        Some(squares.try_inverse()? * products).filter(|line| line.x > 0.0)
    };
    (0..ROUNDS).try_fold(first, |line, _| refit(line))
}

/// Sums each value's surroundings, with weights that fall by `decay` from cell to cell.
fn blur(values: &mut [Vector2<f64>], width: usize, decay: f64) {
    let height = values.len() / width;
    for (lines, line_step, length, step) in [(height, width, width, 1), (width, 1, height, width)] {
        for first in (0..lines).map(|line| line * line_step) {
            let (own, mut running) =
                (Vec::from_iter((0..length).map(|at| values[first + at * step])), [Vector2::zeros(); 2]);
            for at in 1..length {
                running = [(running[0] + own[at - 1]) * decay, (running[1] + own[length - at]) * decay];
                values[first + at * step] += running[0];
                values[first + (length - 1 - at) * step] += running[1];
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::check::NOTHING;
    use super::*;

    const WIDTH: usize = 81;
    const CELLS: usize = WIDTH * 61;

    /// The inverse depth of a slanted wall, with a box before it.
    fn truth(at: usize) -> f32 {
        let (x, y) = (at % WIDTH, at / WIDTH);
        if x > 60 && y > 40 { 0.8 } else { 0.3 + 0.002 * x as f32 + 0.001 * y as f32 }
    }

    fn is_blank(at: usize) -> bool {
        (15..50).contains(&(at % WIDTH)) && (10..40).contains(&(at / WIDTH))
    }

    fn measured() -> Vec<[f32; 2]> {
        (0..CELLS).map(|at| if is_blank(at) { NOTHING } else { [truth(at), 0.001] }).collect()
    }

    #[test]
    fn true_depth_that_is_bent_rescaled_and_blurred_fills_a_blank_wall() {
        let bend =
            |at: usize| 1.0 + 0.15 * ((at % WIDTH) as f32 / 30.0).sin() * ((at / WIDTH) as f32 / 40.0).cos();
        let mut sums =
            Vec::from_iter((0..CELLS).map(|at| Vector2::new(7.0 * truth(at) * bend(at) + 0.6, 1.0).cast()));
        blur(&mut sums, WIDTH, 0.6);
        let (prior, mut cells) = (Vec::from_iter(sums.iter().map(|it| (it.x / it.y) as f32)), measured());
        assert!(fill(&mut cells, &prior, &[], WIDTH));
        for (at, (cell, before)) in cells.iter().zip(measured()).enumerate() {
            assert!(
                if is_blank(at) { (cell[0] - truth(at)).abs() < cell[1] } else { *cell == before },
                "{at}: {cell:?}"
            );
        }
    }

    #[test]
    fn a_prior_of_something_else_or_none_fills_nothing() {
        let upside_down = Vec::from_iter((0..CELLS).map(|at| 1.0 - truth(at)));
        let noise = Vec::from_iter((0..CELLS).map(|at| 1.0 + 0.9 * (at as f32 * 12.9898).sin()));
        for prior in [upside_down, noise, vec![0.0; CELLS], Vec::new()] {
            let mut cells = measured();
            assert!(!fill(&mut cells, &prior, &[], WIDTH) && cells == measured());
        }
    }
}
