//! The cheapest disparity of each pixel, in both images.

use super::{LANES, Lanes};

/// The least cost so far in each lane, and the index of its disparity.
#[derive(Clone, Copy)]
pub struct Winners {
    pub costs: Lanes<u16>,
    pub indices: Lanes<u16>,
}

impl Winners {
    pub const NONE: Self = Self { costs: [u16::MAX; LANES], indices: [0; LANES] };

    #[inline(always)]
    pub fn offer(&mut self, costs: &Lanes<u16>, index: u16) {
        for lane in 0..LANES {
            // A mask, since a branch would become a store of only some lanes.
            let wins = u16::from(costs[lane] < self.costs[lane]).wrapping_neg();
            self.indices[lane] = index & wins | self.indices[lane] & !wins;
            self.costs[lane] = self.costs[lane].min(costs[lane]);
        }
    }

    /// Each winner's index to a fraction, or NaN unless its cost is under `1 - uniqueness` of every rival's.
    #[inline(always)]
    pub fn refined(&self, totals: &[Lanes<u16>], uniqueness: f32) -> Lanes<f32> {
        let mut rivals = [u16::MAX; LANES];
        for (costs, index) in totals.iter().zip(1_u16..) {
            for lane in 0..LANES {
                let is_beside = u16::from(index.wrapping_sub(self.indices[lane]) <= 2).wrapping_neg();
                rivals[lane] = rivals[lane].min(costs[lane] | is_beside);
            }
        }
        let mut refined = [f32::NAN; LANES];
        for lane in 0..LANES {
            let (index, cost) = (usize::from(self.indices[lane]), f32::from(self.costs[lane]));
            // A winner at an end of the range may only be the nearest to one beyond it.
            if let Some([lower, _, higher]) = totals.get(index.wrapping_sub(1)..index + 2)
                && cost < (1.0 - uniqueness) * f32::from(rivals[lane])
            {
                // Census costs rise in a V around the true disparity, not in a parabola.
                let (lower, higher) = (f32::from(lower[lane]), f32::from(higher[lane]));
                refined[lane] = index as f32 + 0.5 * (lower - higher) / (lower.max(higher) - cost);
            }
        }
        refined
    }
}
