//! The recurrence of semi-global matching, for the two paths that cross a band from one side.

use std::cell::Cell;

use smalti_vision::lanes::vectorised;

use super::{Aligned, LANES, Lanes, sum};

/// What a path pays to change its disparity by one, and by more, in bits of census.
pub const STEP_PENALTY: u8 = 7;
pub const JUMP_PENALTY: u8 = 48;
/// Depth jumps where brightness does, so the jump's penalty falls by this for each grey level of change.
pub const DISCOUNT_PER_LEVEL: u8 = 2;
pub const LEAST_JUMP_PENALTY: u8 = 12;
/// The cost of the disparities beyond the range. No path's cost reaches it.
const BARRED: u8 = u8::MAX - STEP_PENALTY;

/// A path in each lane, at the pixel that it has reached.
#[derive(Clone)]
struct Paths {
    /// The lanes of each disparity, from the byte `start` on. A path keeps its place here, and `start` moves as the paths
    /// change lanes, so the costs are updated where they lie and stay in the nearest cache.
    costs: Vec<Aligned>,
    start: usize,
    least: Lanes,
    grey: Lanes,
    /// Zero for a path that has just entered the band, and has no past to pay for. Else all ones.
    has_past: Lanes,
}

impl Paths {
    /// They may change lanes this often.
    fn new(disparities: usize, changes: usize) -> Self {
        let costs = vec![Aligned::default(); disparities + 1 + (2 * changes).div_ceil(LANES)];
        Self { costs, start: changes, least: [0; LANES], grey: [0; LANES], has_past: [0; LANES] }
    }

    /// Moves each path to the lane below or above.
    #[inline(always)]
    fn change_lanes(&mut self, downwards: bool) {
        self.start = if downwards { self.start - 1 } else { self.start + 1 };
        for lanes in [&mut self.least, &mut self.grey, &mut self.has_past] {
            let mut wider = [0; LANES + 2];
            wider[1..=LANES].copy_from_slice(lanes);
            lanes.copy_from_slice(&wider[if downwards { 0 } else { 2 }..][..LANES]);
        }
    }

    /// Steps onto the next pixels. Gives the costs of the disparities, and a barred one after them.
    #[inline(always)]
    fn enter(&mut self, grey: &Lanes, disparities: usize) -> (Step, &[Cell<Lanes>]) {
        let mut jumps = [0; LANES];
        for lane in 0..LANES {
            let change = grey[lane].max(self.grey[lane]) - grey[lane].min(self.grey[lane]);
            let change = change.min((JUMP_PENALTY - LEAST_JUMP_PENALTY) / DISCOUNT_PER_LEVEL);
            jumps[lane] = (JUMP_PENALTY - change * DISCOUNT_PER_LEVEL) & self.has_past[lane];
        }
        (self.grey, self.has_past) = (*grey, [u8::MAX; LANES]);
        let costs =
            &mut bytemuck::cast_slice_mut(&mut self.costs)[self.start..].as_chunks_mut().0[..disparities + 1];
        costs[disparities] = [BARRED; LANES];
        let step = Step { jumps, before: self.least, lower: [BARRED; LANES], least: [u8::MAX; LANES] };
        (step, Cell::from_mut(costs).as_slice_of_cells())
    }
}

/// What a step of the paths carries from one disparity to the next.
struct Step {
    jumps: Lanes,
    /// The least cost at the last pixel.
    before: Lanes,
    /// The last pixel's cost of the disparity below.
    lower: Lanes,
    least: Lanes,
}

impl Step {
    /// Hirschmüller's recurrence at one disparity. It renews its costs, and gives what it pays beyond `matching`.
    #[inline(always)]
    fn relax(&mut self, [costs, next_costs]: &[Cell<Lanes>; 2], matching: &Lanes) -> Lanes {
        let (same, higher) = (costs.get(), next_costs.get());
        let (mut penalties, mut next) = ([0; LANES], [0; LANES]);
        for lane in 0..LANES {
            let smooth = same[lane].min(self.lower[lane].min(higher[lane]).wrapping_add(STEP_PENALTY));
            penalties[lane] = smooth.wrapping_sub(self.before[lane]).min(self.jumps[lane]);
            next[lane] = matching[lane].wrapping_add(penalties[lane]);
            self.least[lane] = self.least[lane].min(next[lane]);
        }
        self.lower = same;
        costs.set(next);
        penalties
    }
}

/// The paths that come from the left and from above, or those from the right and from below.
#[derive(Clone)]
pub struct Sweep {
    downwards: bool,
    /// One for each row of a lane.
    level: Vec<Paths>,
    steep: Paths,
}

impl Sweep {
    pub fn new(downwards: bool, rows_per_lane: usize, disparities: usize, width: usize) -> Self {
        let level = (0..rows_per_lane).map(|_| Paths::new(disparities, 0)).collect();
        Self { downwards, level, steep: Paths::new(disparities, width) }
    }

    /// Steps onto a `row` of each lane, whose costs are `matching`, and hands each disparity's total, costs and summed
    /// penalties to `take`. A column's rows must come in the sweep's order.
    ///
    /// It is compiled apart: inlined among the other loops, it keeps its minima in memory.
    #[inline(never)]
    pub fn advance(
        &mut self,
        row: usize,
        grey: &Lanes,
        matching: &[Lanes],
        totals: &mut [Lanes],
        take: impl Fn(&mut Lanes, Lanes, Lanes),
    ) {
        vectorised(
            #[inline(always)]
            move || {
                if row == if self.downwards { 0 } else { self.level.len() - 1 } {
                    self.steep.change_lanes(self.downwards);
                }
                let (mut level, level_costs) = self.level[row].enter(grey, matching.len());
                let (mut steep, steep_costs) = self.steep.enter(grey, matching.len());
                let costs = level_costs.array_windows().zip(steep_costs.array_windows());
                for ((&matching, total), (level_costs, steep_costs)) in matching.iter().zip(totals).zip(costs)
                {
                    let level = level.relax(level_costs, &matching);
                    take(total, matching, sum(level, steep.relax(steep_costs, &matching)));
                }
                (self.level[row].least, self.steep.least) = (level.least, steep.least);
            },
        );
    }
}
