//! Moves the outlines of a disparity map onto those of the image.
//!
//! A matcher's window carries a near surface a little way over the background. But neighbours of a pixel's own
//! colour are mostly on its own surface, so they vote: with the adaptive weights of Yoon and Kweon (2006).

// Loops over lanes index several arrays at once, which is the form that compiles to vectors.
#![allow(clippy::needless_range_loop)]

use std::ops::Range;

use smalti_vision::lanes::vectorised;

use super::rounding::nearest;

/// The voters are a square grid of this side, this many pixels apart.
const SIDE: usize = 7;
const SPACING: usize = 2;
const REACH: usize = SIDE / 2 * SPACING;
const VOTERS: usize = SIDE * SIDE;
/// A vote weighs the square of this less the greatest difference in red, green or blue, and at least one.
const COLOUR_RANGE: u8 = 28;
/// Disparities are held in steps of this fraction of a pixel, from the least one on.
const STEPS_PER_PX: f32 = 8.0;
const HOLE: i16 = -10_000;
/// A voter within this of a pixel's disparity is on its surface. It allows for the slope of a road.
const SURFACE_STEPS: i16 = (2.5 * STEPS_PER_PX) as i16;
/// A winner needs one in this many votes.
const VOTES_PER_SUPPORTER: u16 = 3;
/// The median is found to this many steps.
const MEDIAN_STEPS: i16 = 2;
/// A disparity this near the median is the finer of the two.
const KEPT_PX: f32 = 1.0;
/// The pixels of a row that are voted on together.
const LANES: usize = 32;

/// A disparity map, none of which is below `least`, and its image.
#[derive(Clone, Copy)]
pub struct Guided<'a> {
    pub disparities: &'a [f32],
    pub colours: &'a [[u8; 4]],
    pub width: usize,
    pub least: f32,
}

impl Guided<'_> {
    /// Some rows of the matcher's unchecked `winners`, with only those that neighbours of their colour share.
    /// That drops matches which spill over an outline, and restores winners which were doubted amid their like,
    /// if the right image shows them.
    pub fn confirmed(self, winners: &[f32], rows: Range<usize>) -> Vec<f32> {
        filter(self, rows, Filter::Support(winners))
    }

    /// Some rows of a map without holes, with each disparity the weighted median of its neighbours'.
    pub fn median(self, rows: Range<usize>) -> Vec<f32> {
        filter(self, rows, Filter::Median)
    }

    #[inline(always)]
    fn steps(&self, disparity: f32) -> i16 {
        if disparity.is_nan() { HOLE } else { nearest((disparity - self.least) * STEPS_PER_PX) }
    }
}

enum Filter<'a> {
    Support(&'a [f32]),
    Median,
}

fn filter(map: Guided, rows: Range<usize>, filter: Filter) -> Vec<f32> {
    vectorised(
        #[inline(always)]
        || {
            let planes = Planes::new(&map, &rows);
            let mut result = map.disparities[rows.start * map.width..rows.end * map.width].to_vec();
            let mut votes =
                Votes { weights: [[0; LANES]; VOTERS], steps: [[0; LANES]; VOTERS], total: [0; LANES] };
            for (y, row) in result.chunks_exact_mut(map.width).enumerate() {
                for (tile, disparities) in row.chunks_mut(LANES).enumerate() {
                    let corner = y * planes.stride + tile * LANES;
                    if planes.is_smooth(corner) {
                        continue;
                    }
                    votes.collect(&planes, corner);
                    match filter {
                        Filter::Support(winners) => {
                            let winners =
                                &winners[(rows.start + y) * map.width + tile * LANES..][..disparities.len()];
                            let mut steps = [HOLE; LANES];
                            for ((steps, winner), x) in
                                steps.iter_mut().zip(winners).zip((tile * LANES) as i32..)
                            {
                                let is_seen = (-0.5..map.width as f32 - 0.5).contains(&(x as f32 - winner));
                                *steps = map.steps(if is_seen { *winner } else { f32::NAN });
                            }
                            for (lane, is_supported) in
                                votes.support(&steps).into_iter().take(winners.len()).enumerate()
                            {
                                disparities[lane] = if is_supported { winners[lane] } else { f32::NAN };
                            }
                        }
                        Filter::Median => {
                            for (disparity, steps) in disparities.iter_mut().zip(votes.median()) {
                                let median = map.least + f32::from(steps) / STEPS_PER_PX;
                                *disparity =
                                    if (median - *disparity).abs() > KEPT_PX { median } else { *disparity };
                            }
                        }
                    }
                }
            }
            result
        },
    )
}

/// Some rows of the image's channels and of the disparities, with the border repeated all round.
struct Planes {
    stride: usize,
    channels: [Vec<u8>; 3],
    steps: Vec<i16>,
}

impl Planes {
    #[inline(always)]
    fn new(map: &Guided, rows: &Range<usize>) -> Self {
        let stride = map.width.next_multiple_of(LANES) + 2 * REACH;
        let channel = |index: u32| move |colour: &[u8; 4]| (u32::from_le_bytes(*colour) >> (8 * index)) as u8;
        Self {
            stride,
            channels: [
                padded(map.colours, map.width, rows, stride, channel(0)),
                padded(map.colours, map.width, rows, stride, channel(1)),
                padded(map.colours, map.width, rows, stride, channel(2)),
            ],
            steps: padded(
                map.disparities,
                map.width,
                rows,
                stride,
                #[inline(always)]
                |disparity| map.steps(*disparity),
            ),
        }
    }

    #[inline(always)]
    fn colours(&self, start: usize) -> [[u8; LANES]; 3] {
        let [red, green, blue] = &self.channels;
        [lanes(red, start), lanes(green, start), lanes(blue, start)]
    }

    /// Where a tile's voter is, given where its first one is.
    #[inline(always)]
    fn voter(&self, corner: usize, voter: usize) -> usize {
        corner + SPACING * (voter / SIDE * self.stride + voter % SIDE)
    }

    /// Whether every other voter, each way, is on the surface of the tile's pixel: no outline is near.
    #[inline(always)]
    fn is_smooth(&self, corner: usize) -> bool {
        let (own, mut farthest) = (lanes(&self.steps, self.voter(corner, VOTERS / 2)), [0; LANES]);
        for row in (0..SIDE).step_by(2) {
            for column in (0..SIDE).step_by(2) {
                let steps = lanes(&self.steps, self.voter(corner, row * SIDE + column));
                for lane in 0..LANES {
                    farthest[lane] = farthest[lane].max((steps[lane] - own[lane]).abs());
                }
            }
        }
        farthest.into_iter().fold(0, i16::max) <= SURFACE_STEPS
    }
}

#[inline(always)]
fn padded<T, U: Copy + Default>(
    image: &[T],
    width: usize,
    rows: &Range<usize>,
    stride: usize,
    convert: impl Fn(&T) -> U,
) -> Vec<U> {
    let mut padded = vec![U::default(); (rows.len() + 2 * REACH) * stride];
    for (row, y) in padded.chunks_exact_mut(stride).zip(rows.start..) {
        let y = y.saturating_sub(REACH).min(image.len() / width - 1);
        for (to, from) in row[REACH..].iter_mut().zip(&image[y * width..][..width]) {
            *to = convert(from);
        }
        let (first, last) = (row[REACH], row[REACH + width - 1]);
        row[..REACH].fill(first);
        row[REACH + width..].fill(last);
    }
    padded
}

#[inline(always)]
fn lanes<T: Copy + Default>(plane: &[T], start: usize) -> [T; LANES] {
    let mut lanes = [T::default(); LANES];
    lanes.copy_from_slice(&plane[start..][..LANES]);
    lanes
}

/// The votes on one tile.
struct Votes {
    weights: [[u16; LANES]; VOTERS],
    steps: [[i16; LANES]; VOTERS],
    total: [u16; LANES],
}

impl Votes {
    #[inline(always)]
    fn collect(&mut self, planes: &Planes, corner: usize) {
        let (own, mut total) = (planes.colours(planes.voter(corner, VOTERS / 2)), [0; LANES]);
        for voter in 0..VOTERS {
            let at = planes.voter(corner, voter);
            let (mut unlikeness, weights) = ([0; LANES], &mut self.weights[voter]);
            for (own, other) in own.iter().zip(&planes.colours(at)) {
                for lane in 0..LANES {
                    unlikeness[lane] =
                        unlikeness[lane].max(own[lane].max(other[lane]) - own[lane].min(other[lane]));
                }
            }
            for lane in 0..LANES {
                let likeness = u16::from(COLOUR_RANGE - unlikeness[lane].min(COLOUR_RANGE - 1));
                weights[lane] = likeness * likeness;
                total[lane] += weights[lane];
            }
            self.steps[voter] = lanes(&planes.steps, at);
        }
        self.total = total;
    }

    /// The weight of the votes from `least` to `greatest`.
    #[inline(always)]
    fn weight_within(&self, least: &[i16; LANES], greatest: &[i16; LANES]) -> [u16; LANES] {
        let mut sums = [0; LANES];
        for (weights, steps) in self.weights.iter().zip(&self.steps) {
            for lane in 0..LANES {
                let counts = (least[lane] <= steps[lane]) & (steps[lane] <= greatest[lane]);
                sums[lane] += weights[lane] & u16::from(counts).wrapping_neg();
            }
        }
        sums
    }

    #[inline(always)]
    fn support(&self, &own: &[i16; LANES]) -> [bool; LANES] {
        let (mut least, mut greatest, mut is_supported) = (own, own, [false; LANES]);
        for lane in 0..LANES {
            (least[lane], greatest[lane]) = (own[lane] - SURFACE_STEPS, own[lane] + SURFACE_STEPS);
        }
        let sums = self.weight_within(&least, &greatest);
        for lane in 0..LANES {
            is_supported[lane] = (own[lane] != HOLE) & (sums[lane] >= self.total[lane] / VOTES_PER_SUPPORTER);
        }
        is_supported
    }

    /// By bisection, which unlike sorting is the same work in every lane.
    #[inline(always)]
    fn median(&self) -> [i16; LANES] {
        let (mut low, mut high) = ([i16::MAX; LANES], [i16::MIN; LANES]);
        for steps in &self.steps {
            for lane in 0..LANES {
                (low[lane], high[lane]) = (low[lane].min(steps[lane]), high[lane].max(steps[lane]));
            }
        }
        let widest = (0..LANES).fold(0, |widest, lane| widest.max(high[lane] - low[lane]));
        // Each round keeps the half of a span, from `low` up, that the median is in.
        let mut span = (widest as u16 + 1).next_power_of_two() as i16;
        while span > MEDIAN_STEPS {
            span /= 2;
            for lane in 0..LANES {
                high[lane] = low[lane].wrapping_add(span - 1);
            }
            let below = self.weight_within(&[i16::MIN; LANES], &high);
            for lane in 0..LANES {
                low[lane] += span & -i16::from(below[lane] <= self.total[lane] / 2);
            }
        }
        low
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WIDTH: usize = 45;
    /// The columns of the wall that the right image does not show.
    const UNSEEN: usize = 5;
    const HEIGHT: usize = 9;

    /// A red post in `post` before a blue wall.
    fn colours(post: Range<usize>) -> Vec<[u8; 4]> {
        let colour = |at| if post.contains(&(at % WIDTH)) { [200, 0, 0, 255] } else { [0, 0, 200, 255] };
        (0..WIDTH * HEIGHT).map(colour).collect()
    }

    fn disparities(post: Range<usize>) -> Vec<f32> {
        (0..WIDTH * HEIGHT).map(|at| if post.contains(&(at % WIDTH)) { 20.3 } else { 5.1 }).collect()
    }

    #[test]
    fn a_thin_post_keeps_its_own_pixels_and_no_more() {
        let (colours, fat, truth) = (colours(31..33), disparities(30..34), disparities(31..33));
        let map = Guided { disparities: &fat, colours: &colours, width: WIDTH, least: -3.0 };
        let (confirmed, median) = (map.confirmed(&fat, 2..7), map.median(2..7));
        assert_eq!([confirmed.len(), median.len()], [5 * WIDTH; 2]);
        assert!(confirmed[..UNSEEN].iter().all(|disparity| disparity.is_nan()));
        for at in (0..5 * WIDTH).filter(|at| at % WIDTH >= UNSEEN) {
            assert!(
                if fat[at] == truth[at] { confirmed[at] == truth[at] } else { confirmed[at].is_nan() },
                "{at}"
            );
            assert!((median[at] - truth[at]).abs() <= if fat[at] == truth[at] { 0.0 } else { 0.25 }, "{at}");
        }
    }

    #[test]
    fn a_doubted_winner_is_restored_only_if_its_neighbours_agree() {
        let (colours, mut winners, mut matches) = (colours(0..0), disparities(0..0), disparities(0..0));
        let [right, wrong] = [4 * WIDTH + 10, 4 * WIDTH + 40];
        (winners[right], winners[wrong], matches[right], matches[wrong]) = (5.4, 11.0, f32::NAN, f32::NAN);
        let map = Guided { disparities: &matches, colours: &colours, width: WIDTH, least: 0.0 };
        let confirmed = map.confirmed(&winners, 0..HEIGHT);
        assert!(confirmed[right] == 5.4 && confirmed[wrong].is_nan());
    }
}
