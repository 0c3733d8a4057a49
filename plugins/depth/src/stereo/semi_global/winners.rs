//! The cheapest disparity of each pixel, in both images.

use smalti_kernels::stereo::{Matches, Search};

use super::{Found, LANES, Lanes};

/// A left pixel's cheapest disparity.
#[derive(Clone, Copy, Default)]
pub struct Winner {
    index: u16,
    /// Of the disparity below, of this one, and of the one above. At an end of the range, those two are `u8::MAX`.
    costs: [u8; 3],
    /// The least cost of all the others.
    rival: u8,
}

/// The winner of each lane. It spoils `totals`.
#[inline(always)]
pub fn find_winners(totals: &mut [Lanes]) -> [Winner; LANES] {
    let mut winners = [Winner { costs: [u8::MAX; 3], ..Winner::default() }; LANES];
    // Indices are counted in bytes, as the costs are.
    for (chunk, totals) in totals.chunks(256).enumerate() {
        let (mut least, mut indices) = ([u8::MAX; LANES], [0; LANES]);
        for (index, costs) in totals.iter().enumerate() {
            offer(costs, index as u8, &mut least, &mut indices);
        }
        for (lane, winner) in winners.iter_mut().enumerate() {
            if least[lane] < winner.costs[1] {
                (winner.index, winner.costs[1]) =
                    (256 * chunk as u16 + u16::from(indices[lane]), least[lane]);
            }
        }
    }
    for (lane, winner) in winners.iter_mut().enumerate() {
        let index = usize::from(winner.index);
        if let Some([lower, own, higher]) = totals.get_mut(index.wrapping_sub(1)..index + 2) {
            winner.costs = [lower, own, higher].map(|costs| std::mem::replace(&mut costs[lane], u8::MAX));
        }
    }
    let mut rivals = [u8::MAX; LANES];
    for costs in &*totals {
        keep_least(costs, &mut rivals);
    }
    for lane in 0..LANES {
        winners[lane].rival = rivals[lane];
    }
    winners
}

#[inline(always)]
fn offer(costs: &Lanes, index: u8, least: &mut Lanes, indices: &mut Lanes) {
    for lane in 0..LANES {
        // A mask, since a branch would become a store of only some lanes.
        let wins = u8::from(costs[lane] < least[lane]).wrapping_neg();
        indices[lane] = indices[lane].max(index & wins);
        least[lane] = least[lane].min(costs[lane]);
    }
}

#[inline(always)]
fn keep_least(costs: &Lanes, least: &mut Lanes) {
    for lane in 0..LANES {
        least[lane] = least[lane].min(costs[lane]);
    }
}

/// The disparities of some rows of winners.
///
/// A right pixel goes to the cheapest of the left ones that claim it: by their winners, or by a disparity beside
/// them. One that nothing claims is NaN.
#[inline(always)]
pub fn disparities(winners: &[Winner], search: &Search) -> Found {
    let (width, least) = (search.width, search.least);
    let refined = Vec::from_iter(winners.iter().map(|winner| least as f32 + winner.refined()));
    let clear = |(winner, &refined): (&Winner, _)| {
        if winner.is_clear(search.uniqueness) { refined } else { f32::NAN }
    };
    let left = winners.iter().zip(&refined).map(clear).collect();
    let (mut right, mut claims) = (Vec::with_capacity(winners.len()), vec![0; width]);
    for row in winners.chunks_exact(width) {
        claims.fill(u32::MAX);
        for (winner, x) in row.iter().zip(0_i32..) {
            for (cost, index) in winner.costs.into_iter().zip(i32::from(winner.index) - 1..) {
                if let Some(claim) = claims.get_mut((x - least - index) as usize) {
                    *claim = (*claim).min(u32::from(cost) << 16 | index as u32);
                }
            }
        }
        let disparity =
            |&claim| if claim == u32::MAX { f32::NAN } else { least as f32 + f32::from(claim as u16) };
        right.extend(claims.iter().map(disparity));
    }
    Found { winners: refined, matches: Matches { left, right } }
}

impl Winner {
    /// Its index to a fraction. At an end of the range it may only be the nearest to one beyond, and is NaN.
    #[inline(always)]
    fn refined(&self) -> f32 {
        let [lower, cost, higher] = self.costs.map(f32::from);
        // The costs rise in a V around the true disparity, not in a parabola.
        let index = f32::from(self.index) + 0.5 * (lower - higher) / (lower.max(higher) - cost);
        if self.costs[0] == u8::MAX { f32::NAN } else { index }
    }

    #[inline(always)]
    fn is_clear(&self, uniqueness: f32) -> bool {
        f32::from(self.costs[1]) < (1.0 - uniqueness) * f32::from(self.rival)
    }
}
