//! The vector code against the method as the paper states it.

use rand::{RngExt, SeedableRng};

use super::costs::{MAX_SLOPE_COST, UNSEEN_COST};
use super::features::{COARSE_SPACING, NEIGHBOURS};
use super::paths::{DISCOUNT_PER_LEVEL, JUMP_PENALTY, LEAST_JUMP_PENALTY, STEP_PENALTY};
use super::*;

const WIDTH: i32 = 29;
/// One band, of three rows to a lane.
const ROWS_PER_LANE: i32 = 3;
const HEIGHT: i32 = ROWS_PER_LANE * LANES as i32;
const LEAST: i32 = -2;
const COUNT: usize = 11;

/// A random image, and the same four pixels to the left under noise.
fn images(height: usize, noise: u8) -> [Vec<f32>; 2] {
    let mut random = rand_pcg::Pcg64::seed_from_u64(1);
    let left = Vec::from_iter((0..WIDTH as usize * height).map(|_| f32::from(random.random_range(0..40_u8))));
    let moved = left.iter().cycle().skip(4).take(left.len());
    let right = moved.map(|grey| grey + f32::from(random.random_range(0..=noise))).collect();
    [left, right]
}

fn search([left, right]: &[Vec<f32>; 2]) -> Search<'_> {
    Search { left, right, width: WIDTH as usize, least: LEAST, disparities: COUNT, uniqueness: 0.2 }
}

fn at(x: i32, y: i32) -> usize {
    (y.clamp(0, HEIGHT - 1) * WIDTH + x.clamp(0, WIDTH - 1)) as usize
}

/// The sixteen bits of census, and the slope.
fn plain_features(grey: &[f32], x: i32, y: i32) -> (Vec<bool>, i32) {
    let sharp = |x, y| grey[at(x, y)];
    let column = |x, y| sharp(x, y - 1) + 2.0 * sharp(x, y) + sharp(x, y + 1);
    let blurred = |x, y| column(x - 1, y) + 2.0 * column(x, y) + column(x + 1, y);
    let bits = NEIGHBOURS.map(|place| {
        let ([across, down], far) = (place.map(|at| at as i32 - 1), COARSE_SPACING as i32);
        [sharp(x + across, y + down) < sharp(x, y), blurred(x + far * across, y + far * down) < blurred(x, y)]
    });
    let slope = 1.5 * (column(x + 1, y) - column(x - 1, y)) / 4.0;
    (bits.concat(), ((slope + 0.5).floor() as i32).clamp(-127, 126))
}

fn plain_cost(search: &Search, x: i32, y: i32, partner: i32) -> i32 {
    let nearest = partner.clamp(0, WIDTH - 1);
    let (left, right) = (plain_features(search.left, x, y), plain_features(search.right, nearest, y));
    let differing = left.0.iter().zip(right.0).filter(|(left, right)| *left != right).count() as i32;
    let cost = differing + (left.1 - right.1).abs().min(MAX_SLOPE_COST.into());
    if nearest == partner { cost } else { cost.min(UNSEEN_COST.into()) }
}

/// The summed cost of each disparity of each pixel.
fn plain_totals(search: &Search) -> Vec<[i32; COUNT]> {
    let own = |n: i32| {
        std::array::from_fn(|index| {
            plain_cost(search, n % WIDTH, n / WIDTH, n % WIDTH - LEAST - index as i32)
        })
    };
    let costs: Vec<[i32; COUNT]> = (0..WIDTH * HEIGHT).map(own).collect();
    let mut totals = Vec::from_iter(costs.iter().map(|costs| costs.map(|cost| 2 * cost)));
    for (sense, is_steep) in [(1, false), (1, true), (-1, false), (-1, true)] {
        let mut paths = costs.clone();
        let order =
            move |size: i32| (0..size).map(move |step| if sense > 0 { step } else { size - 1 - step });
        for (x, y) in order(WIDTH).flat_map(|x| order(HEIGHT).map(move |y| (x, y))) {
            let last_y = if is_steep { y - sense } else { y };
            let last_x = if is_steep && last_y / ROWS_PER_LANE == y / ROWS_PER_LANE { x } else { x - sense };
            if !(0..WIDTH).contains(&last_x) || !(0..HEIGHT).contains(&last_y) {
                continue;
            }
            let (here, there) = (at(x, y), at(last_x, last_y));
            let discount =
                (search.left[here] - search.left[there]).abs() as i32 * i32::from(DISCOUNT_PER_LEVEL);
            let jump = (i32::from(JUMP_PENALTY) - discount).max(LEAST_JUMP_PENALTY.into());
            let before = paths[there];
            for index in 0..COUNT {
                let change = |from: usize| [0, STEP_PENALTY.into(), jump][from.abs_diff(index).min(2)];
                let cheapest = (0..COUNT).map(|from| before[from] + change(from)).min().unwrap();
                let penalty = cheapest - before.iter().min().unwrap();
                paths[here][index] += penalty;
                totals[here][index] += penalty;
            }
        }
    }
    totals
}

fn matched(search: &Search) -> Vec<Found> {
    let mut scratch = Scratch::default();
    bands(search.height()).iter().map(|band| match_band(search, band, &mut scratch)).collect()
}

#[test]
fn winners_are_those_of_the_plain_recurrence() {
    let images = images(HEIGHT as usize, 70);
    let (Found { winners, matches }, totals) =
        (matched(&search(&images)).remove(0), plain_totals(&search(&images)));
    assert!((100..2000).contains(&matches.left.iter().filter(|disparity| disparity.is_nan()).count()));
    let best = |pixel: usize| (0..COUNT).min_by_key(|&index| totals[pixel][index]).unwrap();
    let is_inner = |pixel: usize| (1..COUNT - 1).contains(&best(pixel));
    for (pixel, costs) in totals.iter().enumerate() {
        let index = best(pixel);
        if is_inner(pixel) {
            let [lower, cost, higher] = [index - 1, index, index + 1].map(|index| costs[index] as f32);
            let expected =
                (LEAST + index as i32) as f32 + 0.5 * (lower - higher) / (lower.max(higher) - cost);
            assert!((winners[pixel] - expected).abs() < 1e-4, "{pixel}");
        } else {
            assert!(winners[pixel].is_nan(), "{pixel}");
        }
        let is_beaten =
            |other: usize| other.abs_diff(index) <= 1 || (costs[index] as f32) < 0.8 * costs[other] as f32;
        assert_eq!(
            matches.left[pixel] == winners[pixel],
            is_inner(pixel) && (0..COUNT).all(is_beaten),
            "{pixel}"
        );

        let claims = (0..COUNT).filter_map(|index| {
            let shift = LEAST + index as i32;
            let left = (0..WIDTH)
                .contains(&(pixel as i32 % WIDTH + shift))
                .then(|| (pixel as i32 + shift) as usize)?;
            (best(left).abs_diff(index) <= usize::from(is_inner(left)))
                .then_some((totals[left][index], shift))
        });
        if let Some((_, shift)) = claims.min() {
            assert_eq!(matches.right[pixel], shift as f32, "{pixel}");
        }
    }
}

#[test]
fn the_bands_cover_any_height_once() {
    for height in [1, 13, 95, 128, 129, 244, 245, 256, 257, 375, 1201] {
        let images = images(height, 0);
        let found = Vec::from_iter(matched(&search(&images)).into_iter().flat_map(|band| band.matches.left));
        assert_eq!(found.len(), images[0].len());
        assert!(found.chunks(WIDTH as usize).all(|row| (row[15] - 4.0).abs() < 0.5), "{height}");
    }
}

#[test]
fn a_winner_is_found_among_more_disparities_than_a_byte_counts() {
    let images = images(20, 0);
    let found = matched(&Search { least: -300, disparities: 600, ..search(&images) }).remove(0);
    assert!((found.matches.left[10 * WIDTH as usize + 15] - 4.0).abs() < 0.5);
}
