//! Fills a blank region of a depth map with the plane that the depths around it lie on.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;
use smalti_sdk::geometry::nalgebra::{Matrix3, Vector3};

/// Cells are of one blank region if their grey differs by at most this many levels and this share.
const BLANK_LEVELS: f32 = 2.0;
const BLANK_SHARE: f32 = 0.03;
/// A smaller region is left as it is.
const LEAST_CELLS: usize = 30;
/// A region's outline gives depth to cells this far from it, since windows are as large.
const REACH: isize = 3;
/// A plane must hold this many of those depths, and this share of them, each within this share.
const LEAST_SUPPORT: usize = 16;
const LEAST_SHARE: f32 = 0.4;
const ON_PLANE: f32 = 0.012;
const SAMPLES: usize = 100;
/// The plane is followed as far as a depth on it is at most this many times as unsure as those that it rests on.
const MOST_LEVERAGE: f32 = 12.0;
/// The standard deviation of a filled depth, as a share of it.
const SIGMA_SHARE: f32 = 0.015;

/// A cell's column and row with a one, and its inverse depth.
type Support = (Vector3<f32>, f32);

pub fn fill(cells: &mut [[f32; 2]], grey: &[u8], width: usize) {
    let (measured, mut is_taken, mut random) =
        (cells.to_vec(), vec![false; grey.len()], Pcg32::seed_from_u64(0));
    let place = |at: usize| Vector3::new((at % width) as f32, (at / width) as f32, 1.0);
    for seed in 0..grey.len() {
        let region = grow(seed, grey, width, &mut is_taken);
        if region.iter().filter(|&&at| measured[at][1].is_infinite()).count() < LEAST_CELLS {
            continue;
        }
        let mut near = Vec::from_iter(
            region.iter().flat_map(|&at| around(at, REACH, width, grey.len())).chain(region.iter().copied()),
        );
        near.retain(|&at| measured[at][1].is_finite());
        near.sort_unstable();
        near.dedup();
        let support = Vec::from_iter(near.into_iter().map(|at| (place(at), measured[at][0])));
        let Some((plane, leverage)) = dominant(&support, &mut random) else { continue };
        let rim = region.iter().flat_map(|&at| around(at, 1, width, grey.len()));
        for at in rim.filter(|&at| measured[at][1].is_infinite()) {
            let (place, inverse_depth) = (place(at), plane.dot(&place(at)));
            if inverse_depth > 0.0 && place.dot(&(leverage * place)) <= MOST_LEVERAGE {
                cells[at] = [inverse_depth, SIGMA_SHARE * inverse_depth];
            }
        }
    }
}

/// The cells that are so far from one along its row and its column.
fn around(at: usize, far: isize, width: usize, count: usize) -> impl Iterator<Item = usize> {
    [[-far, 0], [far, 0], [0, -far], [0, far]].into_iter().filter_map(move |[right, down]| {
        let (x, y) = ((at % width).checked_add_signed(right)?, (at / width).checked_add_signed(down)?);
        Some(y * width + x).filter(|other| x < width && *other < count)
    })
}

/// The region of a cell that is in none yet. Only cells that are blank all round belong, so that no region leaks
/// along a soft edge.
fn grow(seed: usize, grey: &[u8], width: usize, is_taken: &mut [bool]) -> Vec<usize> {
    let is_blank = |at: usize| {
        let most = BLANK_LEVELS + BLANK_SHARE * f32::from(grey[at]);
        around(at, 1, width, grey.len()).all(|other| f32::from(grey[at].abs_diff(grey[other])) <= most)
    };
    let (mut region, mut waiting) = (Vec::new(), vec![seed]);
    while let Some(at) = waiting.pop() {
        if !std::mem::replace(&mut is_taken[at], true) && is_blank(at) {
            region.push(at);
            waiting.extend(around(at, 1, width, grey.len()));
        }
    }
    region
}

/// The plane that most of the support is on, and the matrix whose quadratic form is a place's leverage.
fn dominant(support: &[Support], random: &mut Pcg32) -> Option<(Vector3<f32>, Matrix3<f32>)> {
    (support.len() >= LEAST_SUPPORT).then_some(())?;
    let on = |plane: Vector3<f32>| {
        support.iter().filter(move |(place, it)| (plane.dot(place) - it).abs() <= ON_PLANE * it)
    };
    let sample = |_| {
        let three = [(); 3].map(|()| support[random.random_range(0..support.len())]);
        let plane = Matrix3::from_rows(&three.map(|it| it.0.transpose())).try_inverse()?
            * Vector3::from(three.map(|it| it.1));
        Some((on(plane).count(), plane))
    };
    let (count, rough) = (0..SAMPLES).filter_map(sample).max_by_key(|it| it.0)?;
    (count >= LEAST_SUPPORT && count as f32 >= LEAST_SHARE * support.len() as f32).then_some(())?;
    let (mut squares, mut products) = (Matrix3::<f64>::zeros(), Vector3::<f64>::zeros());
    for (place, inverse_depth) in on(rough).map(|it| (it.0.cast::<f64>(), f64::from(it.1))) {
        (squares, products) = (squares + place * place.transpose(), products + place * inverse_depth);
    }
    let inverse = squares.try_inverse()?;
    Some(((inverse * products).cast(), (inverse * count as f64).cast()))
}

#[cfg(test)]
mod tests {
    use super::super::check::NOTHING;
    use super::*;

    #[test]
    fn a_blank_region_is_filled_only_if_its_outline_is_on_one_plane() {
        const WIDTH: usize = 61;
        let is_blank = |at: usize| (15..45).contains(&(at % WIDTH)) && (10..35).contains(&(at / WIDTH));
        let grey =
            Vec::from_iter((0..WIDTH * 45).map(|at| if is_blank(at) { 200 } else { (at % 2 * 90) as u8 }));
        let filled = |truth: fn(usize) -> f32| {
            let cell = |at: usize| if is_blank(at) { NOTHING } else { [truth(at), 0.001] };
            let mut cells = Vec::from_iter((0..grey.len()).map(cell));
            fill(&mut cells, &grey, WIDTH);
            let known = (0..grey.len()).filter(|&at| is_blank(at) && cells[at][1].is_finite());
            known.inspect(|&at| assert!((cells[at][0] - truth(at)).abs() < 1e-4)).count()
        };
        assert!(filled(|at| 0.3 + 0.004 * (at % WIDTH) as f32 - 0.002 * (at / WIDTH) as f32) > 740);
        assert_eq!(filled(|at| 0.5 + 0.3 * (at as f32 * 12.9898).sin()), 0);
    }
}
