//! Semi-global matching (Hirschmüller, 2008) along four paths: level and steep, from both sides.
//!
//! The image is cut into bands, which threads share. A band is swept column by column, and each SIMD lane owns a
//! few consecutive rows. So no step has to compare the lanes of a vector, and any number of disparities fills them.
//! A steep path runs through a lane's rows, and enters the next lane at the next column.
//!
//! The sweep from the right needs what that from the left found. For a whole band, that would not fit any cache. So the
//! first sweep only leaves checkpoints, and is run again from each for a strip of columns, just ahead of the second.

// Loops over lanes index several arrays at once, which is the form that compiles to vectors.
#![allow(clippy::needless_range_loop)]

mod bands;
mod costs;
mod features;
mod paths;
mod winners;

use std::ops::Range;

pub use bands::{Band, bands};
use bytemuck::{Pod, Zeroable, cast_slice_mut};
use costs::costs_of_column;
use features::Features;
use paths::Sweep;
use smalti_kernels::stereo::Search;
use smalti_vision::lanes::vectorised;
use winners::{Winner, find_winners};

use super::cleaning::Found;

const LANES: usize = 32;
/// The columns from one checkpoint to the next.
const STRIP: usize = 16;

type Lanes = [u8; LANES];

/// Room for [`Lanes`] that straddle no cache line.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C, align(32))]
struct Aligned(Lanes);

/// Megabytes that a band works in. Fresh ones would cost more than the work.
#[derive(Default)]
pub struct Scratch {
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
    let Scratch { features: [left, right], winners } = scratch;
    let (Search { width, least, disparities, .. }, depth) = (*search, band.rows_per_lane);
    features::describe(search.left, width, band, left);
    features::describe(search.right, width, band, right);
    winners.resize(width * depth * LANES, Winner::default());
    let volume = Volume { left, right, width, depth, least };
    // For each place of a strip in turn, those of each disparity.
    let mut room = [(); 2].map(|()| vec![Aligned::default(); STRIP * depth * disparities]);
    let [costs, totals] = room.each_mut().map(|room| cast_slice_mut::<_, Lanes>(room));

    let (mut from_left, mut checkpoints) = (Sweep::new(true, depth, disparities, width), Vec::new());
    for first in (0..width).step_by(STRIP) {
        let columns = first..width.min(first + STRIP);
        checkpoints.push((columns.clone(), from_left.clone()));
        for [x, row] in volume.places(columns) {
            let costs = &mut costs[..disparities];
            volume.costs(x, row, costs);
            from_left.advance(row, volume.grey(x, row), costs, totals, |_, _, _| {});
        }
    }

    let mut from_right = Sweep::new(false, depth, disparities, width);
    for (columns, mut from_left) in checkpoints.into_iter().rev() {
        let sums = costs.chunks_exact_mut(disparities).zip(totals.chunks_exact_mut(disparities));
        let mut strip = Vec::from_iter(volume.places(columns).zip(sums));
        for ([x, row], (costs, totals)) in &mut strip {
            volume.costs(*x, *row, costs);
            // A pixel's own cost counts for each sweep, and not for each path.
            from_left.advance(
                *row,
                volume.grey(*x, *row),
                costs,
                totals,
                #[inline(always)]
                |total, own, paid| *total = sum(sum(own, own), paid),
            );
        }
        for ([x, row], (costs, totals)) in strip.into_iter().rev() {
            from_right.advance(
                row,
                volume.grey(x, row),
                costs,
                totals,
                #[inline(always)]
                |total, _, paid| *total = sum(*total, paid),
            );
            for (lane, winner) in find_winners(totals).into_iter().enumerate() {
                winners[(lane * depth + row) * width + x] = winner;
            }
        }
    }
    winners::disparities(&winners[(band.kept.start - band.top) * width..][..band.kept.len() * width], search)
}

/// A band's cost volume, which is computed as it is needed.
struct Volume<'a> {
    left: &'a [Features],
    right: &'a [Features],
    width: usize,
    /// The rows of each lane.
    depth: usize,
    least: i32,
}

impl Volume<'_> {
    /// Each column with each row of a lane, in the order of the sweep from the left.
    fn places(&self, columns: Range<usize>) -> impl Iterator<Item = [usize; 2]> {
        columns.flat_map(|x| (0..self.depth).map(move |row| [x, row]))
    }

    fn grey(&self, x: usize, row: usize) -> &Lanes {
        &self.left[row * self.width + x].grey
    }

    #[inline(always)]
    fn costs(&self, x: usize, row: usize, costs: &mut [Lanes]) {
        let (here, partners) =
            (&self.left[row * self.width + x], &self.right[row * self.width..][..self.width]);
        costs_of_column(here, partners, x as isize - self.least as isize, costs);
    }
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
