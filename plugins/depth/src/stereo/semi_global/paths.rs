//! The recurrence of semi-global matching, for the three paths that cross a band from one side.

use super::census::{Columns, STEPS_PER_LEVEL};
use super::{LANES, Lanes};

/// What a path pays to change its disparity by one, and by more, in bits of census.
pub const STEP_PENALTY: u8 = 14;
pub const JUMP_PENALTY: u8 = 85;
/// Depth jumps where brightness does, so the jump's penalty falls by this for each grey level of change.
pub const DISCOUNT_PER_LEVEL: u16 = 4;
pub const LEAST_JUMP_PENALTY: u8 = 20;
/// The cost of the disparities beyond the range. No path's cost reaches it.
const BARRED: u8 = u8::MAX - STEP_PENALTY;

/// One family of parallel paths, at the column that they have reached.
struct Path {
    /// The lane that a path came from, relative to its own.
    down: isize,
    /// For each disparity, with a barred one at each end, and then a lane's room to read beyond them.
    costs: Vec<u8>,
    next: Vec<u8>,
    least: [u8; LANES + 2],
}

impl Path {
    fn new(down: isize, disparities: usize) -> Self {
        let costs = vec![BARRED; (disparities + 2) * LANES + 2];
        Self { down, next: costs.clone(), costs, least: [BARRED; LANES + 2] }
    }

    /// Steps into a column, and adds to `penalties` what each disparity pays beyond its own cost.
    #[inline(always)]
    fn advance(&mut self, matching: &[Lanes<u8>], jumps: &Lanes<u8>, penalties: &mut [Lanes<u8>]) {
        let from = 1_usize.wrapping_add_signed(self.down);
        let (mut before, mut least) = ([0; LANES], [u8::MAX; LANES]);
        before.copy_from_slice(&self.least[from..][..LANES]);
        let (costs, next) = (self.costs[from..].as_chunks().0, self.next[1 + LANES..].as_chunks_mut().0);
        for (((near, next), matching), penalties) in costs.windows(3).zip(next).zip(matching).zip(penalties) {
            relax([&near[0], &near[1], &near[2]], &before, jumps, matching, next, penalties, &mut least);
        }
        self.least[1..=LANES].copy_from_slice(&least);
        std::mem::swap(&mut self.costs, &mut self.next);
    }
}

/// Hirschmüller's recurrence at one disparity. As arguments, the arrays are known not to overlap.
#[inline(always)]
fn relax(
    [lower, same, higher]: [&Lanes<u8>; 3],
    before: &Lanes<u8>,
    jumps: &Lanes<u8>,
    matching: &Lanes<u8>,
    next: &mut Lanes<u8>,
    penalties: &mut Lanes<u8>,
    least: &mut Lanes<u8>,
) {
    for lane in 0..LANES {
        let smooth = same[lane].min(lower[lane].min(higher[lane]).wrapping_add(STEP_PENALTY));
        let penalty = smooth.wrapping_sub(before[lane]).min(jumps[lane]);
        next[lane] = matching[lane].wrapping_add(penalty);
        least[lane] = least[lane].min(next[lane]);
        penalties[lane] = penalties[lane].wrapping_add(penalty);
    }
}

/// The level paths and the two diagonal ones that come from one side. Their penalties' sum fits a byte.
pub struct Sweep {
    /// The column that they came from, relative to the present one.
    across: isize,
    paths: [Path; 3],
}

impl Sweep {
    pub fn new(across: isize, disparities: usize) -> Self {
        Self { across, paths: [-1, 0, 1].map(|down| Path::new(down, disparities)) }
    }

    /// Steps into column `x`, whose costs are `matching`, and sets the three paths' summed `penalties`.
    #[inline(always)]
    pub fn advance(&mut self, grey: &Columns, x: usize, matching: &[Lanes<u8>], penalties: &mut [Lanes<u8>]) {
        penalties.fill([0; LANES]);
        for path in &mut self.paths {
            let (here, there) = (grey.beside(x, 0, 0), grey.beside(x, self.across, path.down));
            let mut jumps = [0; LANES];
            for lane in 0..LANES {
                let discount =
                    here[lane].abs_diff(there[lane]) / (STEPS_PER_LEVEL as u16 / DISCOUNT_PER_LEVEL);
                jumps[lane] = JUMP_PENALTY - discount.min((JUMP_PENALTY - LEAST_JUMP_PENALTY).into()) as u8;
            }
            // A diagonal that enters the band has no past to pay for.
            match path.down {
                -1 => jumps[0] = 0,
                1 => jumps[LANES - 1] = 0,
                _ => {}
            }
            path.advance(matching, &jumps, penalties);
        }
    }
}
