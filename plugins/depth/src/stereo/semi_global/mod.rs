//! Semi-global matching (Hirschmüller, 2008) along four paths: level and steep, from both sides.
//!
//! The image is cut into bands, which threads share. A band is swept column by column, and each SIMD lane owns a
//! few consecutive rows. So no step has to compare the lanes of a vector, and any number of disparities fills them.
//! A steep path runs through a lane's rows, and enters the next lane at the next column.

// Loops over lanes index several arrays at once, which is the form that compiles to vectors.
#![allow(clippy::needless_range_loop)]

mod bands;
mod costs;
mod features;
mod paths;
mod winners;

pub use bands::{Band, bands};
use costs::costs_of_column;
use features::Features;
use paths::Sweep;
use smalti_kernels::stereo::Search;
use smalti_vision::lanes::vectorised;
use winners::{Winner, find_winners};

use super::cleaning::Found;

const LANES: usize = 32;

type Lanes = [u8; LANES];

/// Megabytes that a band works in. Fresh ones would cost more than the work.
#[derive(Default)]
pub struct Scratch {
    penalties: Vec<Lanes>,
    features: [Vec<Features>; 2],
    winners: Vec<Winner>,
}

/// Matches the rows of one of the [`bands`]. Their results, in order, make up the image.
pub fn match_band(search: &Search, band: &Band, scratch: &mut Scratch) -> Found {
    vectorised(
        #[inline(always)]
        || sweep_band(search, band, scratch),
    )
}

/// What this calls is inlined, and so compiled for the widest vectors that the processor has.
#[inline(always)]
fn sweep_band(search: &Search, band: &Band, scratch: &mut Scratch) -> Found {
    let Scratch { penalties, features: [left, right], winners } = scratch;
    let (Search { width, least, disparities, .. }, depth) = (*search, band.rows_per_lane);
    features::describe(search.left, width, band, left);
    features::describe(search.right, width, band, right);
    if penalties.len() < width * depth * disparities {
        *penalties = bytemuck::zeroed_vec(width * depth * disparities);
    }
    winners.resize(width * depth * LANES, Winner::default());
    let place = |x: usize, row: usize| (x * depth + row) * disparities;
    let mut costs = vec![[0; LANES]; disparities];

    let mut sweep = Sweep::new(true, depth, disparities, width);
    for x in 0..width {
        for row in 0..depth {
            let (here, partners) = (&left[row * width + x], &right[row * width..][..width]);
            costs_of_column(here, partners, x as isize - least as isize, &mut costs);
            let kept = &mut penalties[place(x, row)..][..disparities];
            sweep.advance(
                row,
                &here.grey,
                costs.iter().zip(kept),
                #[inline(always)]
                |kept, _, penalties| *kept = penalties,
            );
        }
    }

    let (mut sweep, mut totals) = (Sweep::new(false, depth, disparities, width), costs.clone());
    for x in (0..width).rev() {
        for row in (0..depth).rev() {
            // Computing the costs again is quicker than fetching them from memory.
            let (here, partners) = (&left[row * width + x], &right[row * width..][..width]);
            costs_of_column(here, partners, x as isize - least as isize, &mut costs);
            let from_left = &penalties[place(x, row)..][..disparities];
            // A pixel's own cost counts for each sweep, and not for each path.
            sweep.advance(
                row,
                &here.grey,
                // Downwards, so that the penalties are read in one stream, which the processor fetches ahead.
                costs.iter().rev().zip(from_left.iter().rev().zip(totals.iter_mut().rev())),
                #[inline(always)]
                |(&from_left, total), own, from_right| {
                    *total = sum(sum(own, from_left), sum(own, from_right))
                },
            );
            for (lane, winner) in find_winners(&mut totals).into_iter().enumerate() {
                winners[(lane * depth + row) * width + x] = winner;
            }
        }
    }
    winners::disparities(&winners[(band.kept.start - band.top) * width..][..band.kept.len() * width], search)
}

const _: () = assert!(
    2 * costs::MAX_COST as u32 + 4 * (paths::JUMP_PENALTY as u32) < u8::MAX as u32,
    "a total must fit a byte"
);

#[inline(always)]
fn sum(mut first: Lanes, second: Lanes) -> Lanes {
    for lane in 0..LANES {
        first[lane] = first[lane].wrapping_add(second[lane]);
    }
    first
}

#[cfg(test)]
mod tests;
