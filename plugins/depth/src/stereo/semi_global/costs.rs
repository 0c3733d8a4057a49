//! The cost of a match: the bits in which the census differs, and the difference in slope.

use super::features::Features;
use super::{LANES, Lanes};

/// A greater difference in slope is no worse: it comes of an outline or a highlight.
pub const MAX_SLOPE_COST: u8 = 12;
pub const MAX_COST: u8 = 16 + MAX_SLOPE_COST;
/// A match outside the right image costs at most this: more than a true match, less than a false one. It
/// costs less if the image's border matches better, or a blank wall would be pushed to a disparity of zero.
pub const UNSEEN_COST: u8 = 11;

/// The costs of matching `left` with column `first` of the right image, and with each one to its left.
#[inline(always)]
pub fn costs_of_column(left: &Features, right: &[Features], first: isize, costs: &mut [Lanes]) {
    let count = costs.len() as isize;
    let beyond_right = (first + 1 - right.len() as isize).clamp(0, count) as usize;
    let (costs, beyond_left) = costs.split_at_mut((first + 1).clamp(0, count) as usize);
    let (beyond_right, seen) = costs.split_at_mut(beyond_right);
    let end = (first + 1).clamp(0, right.len() as isize) as usize;
    for (costs, right) in seen.iter_mut().zip(right[..end].iter().rev()) {
        compare(left, right, costs);
    }
    for (unseen, border) in [(beyond_left, 0), (beyond_right, right.len() - 1)] {
        if !unseen.is_empty() {
            let mut costs = [0; LANES];
            compare(left, &right[border], &mut costs);
            unseen.fill(costs.map(|cost| cost.min(UNSEEN_COST)));
        }
    }
}

#[inline(always)]
fn compare(left: &Features, right: &Features, costs: &mut Lanes) {
    for lane in 0..LANES {
        let fine = (left.fine[lane] ^ right.fine[lane]).count_ones() as u8;
        let coarse = (left.coarse[lane] ^ right.coarse[lane]).count_ones() as u8;
        let slope = left.slope[lane].abs_diff(right.slope[lane]).min(MAX_SLOPE_COST);
        costs[lane] = fine.wrapping_add(coarse).wrapping_add(slope);
    }
}
