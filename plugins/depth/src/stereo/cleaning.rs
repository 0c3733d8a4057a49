//! From a matcher's raw winners to a disparity map. NaN marks a hole throughout.

use smalti_kernels::stereo::Matches;

use super::rounding::nearest;

/// Neighbours are on one surface if their disparities differ by no more than this many pixels.
const SURFACE_STEP_PX: f32 = 1.0;

/// A matcher's result for some rows.
pub struct Found {
    /// The cheapest disparity of each left pixel, even where it is not the clear one that `matches` has.
    pub winners: Vec<f32>,
    pub matches: Matches,
}

/// Winners, and how well the right image confirms them.
pub struct CrossChecked {
    pub winners: Vec<f32>,
    /// How far from each the match back lands. NaN if there is none, or the winner is not clear.
    misses_px: Vec<f32>,
}

impl CrossChecked {
    pub fn new(Found { winners, matches: Matches { mut left, right } }: Found, width: usize) -> Self {
        for (left, right) in left.chunks_exact_mut(width).zip(right.chunks_exact(width)) {
            for (disparity, x) in left.iter_mut().zip(0_i32..) {
                let back = right.get((x - i32::from(nearest(*disparity))) as usize).unwrap_or(&f32::NAN);
                *disparity = (back - *disparity).abs();
            }
        }
        Self { winners, misses_px: left }
    }
}

/// The winners of some bands that the right image confirms within `tolerance_px`.
pub fn matches_within(bands: &[CrossChecked], tolerance_px: f32) -> Vec<f32> {
    let mut matches = Vec::with_capacity(bands.iter().map(|band| band.winners.len()).sum());
    for CrossChecked { winners, misses_px } in bands {
        let kept = |(&winner, &miss_px)| if miss_px <= tolerance_px { winner } else { f32::NAN };
        matches.extend(winners.iter().zip(misses_px).map(kept));
    }
    matches
}

/// Removes each connected surface of fewer than `least_pixels`.
pub fn remove_speckles(disparities: &mut [f32], width: usize, least_pixels: usize) {
    let (parents, mut starts) = connected_runs(disparities, width);
    starts.push(disparities.len() as u32);
    let mut sizes = Vec::from_iter(starts.array_windows().map(|[start, end]| end - start));
    // A parent comes before its children, so one pass each way sums the sizes and hands them back.
    (0..parents.len()).rev().filter(|&run| parents[run] as usize != run).for_each(|run| {
        sizes[parents[run] as usize] += sizes[run];
    });
    for (run, &[start, end]) in starts.array_windows().enumerate() {
        sizes[run] = sizes[parents[run] as usize];
        if (sizes[run] as usize) < least_pixels {
            disparities[start as usize..end as usize].fill(f32::NAN);
        }
    }
}

/// Union-find over the runs of one surface in each row: the parent of each, and its first pixel.
fn connected_runs(disparities: &[f32], width: usize) -> (Vec<u32>, Vec<u32>) {
    let (mut parents, mut starts) = (Vec::new(), Vec::new());
    // Whether each pixel continues the run to its left, whether the one above does, and whether those two are joined.
    let [mut here, mut above, mut upwards] = [(); 3].map(|()| vec![1; width.next_multiple_of(8)]);
    let mut first_run = 0;
    for (y, row) in disparities.chunks_exact(width).enumerate() {
        std::mem::swap(&mut here, &mut above);
        here[0] = 0;
        mark_joined(&row[1..], row, &mut here[1..]);
        mark_joined(row, &disparities[y.saturating_sub(1) * width..], &mut upwards);
        let mut runs_above = std::mem::replace(&mut first_run, parents.len() as u32);
        let mut was_joined = 0;
        for first in (0..width).step_by(8) {
            let [here, above, upwards] = [&here, &above, &upwards].map(|marks| eight(&marks[first..]));
            // Nothing happens at a pixel where both runs go on, unless they are joined there and not just before.
            let mut changes = (here & above ^ eight(&[1; 8])) | upwards & !(upwards << 8 | was_joined);
            was_joined = upwards >> 56;
            while changes != 0 {
                let (x, bit) =
                    (first + changes.trailing_zeros() as usize / 8, changes & changes.wrapping_neg());
                changes ^= bit;
                if here & bit == 0 {
                    parents.push(parents.len() as u32);
                    starts.push((y * width + x) as u32);
                }
                runs_above += u32::from(above & bit == 0);
                if y > 0 && x < width && upwards & bit != 0 {
                    let [a, b] = [parents.len() as u32, runs_above].map(|runs| root(&mut parents, runs - 1));
                    parents[a.max(b) as usize] = a.min(b);
                }
            }
        }
    }
    (parents, starts)
}

/// Holes are joined too, which makes far fewer runs.
fn mark_joined(pixels: &[f32], others: &[f32], marks: &mut [u8]) {
    for (mark, (a, b)) in marks.iter_mut().zip(pixels.iter().zip(others)) {
        *mark = u8::from(((a - b).abs() <= SURFACE_STEP_PX) | (a.is_nan() & b.is_nan()));
    }
}

fn eight(marks: &[u8]) -> u64 {
    u64::from_le_bytes(marks.first_chunk().copied().unwrap_or_default())
}

fn root(parents: &mut [u32], mut run: u32) -> u32 {
    while parents[run as usize] != run {
        parents[run as usize] = parents[parents[run as usize] as usize];
        run = parents[run as usize];
    }
    run
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Rows of digits, with a dot for a hole.
    fn map(rows: &str) -> Vec<f32> {
        let cells = rows.chars().filter(|&cell| cell != ' ');
        cells.map(|cell| cell.to_digit(10).map_or(f32::NAN, |digit| digit as f32)).collect()
    }

    fn assert_is(found: &[f32], rows: &str) {
        assert_eq!(format!("{found:?}"), format!("{:?}", map(rows)));
    }

    #[test]
    fn a_match_must_lie_in_the_right_image_and_point_back() {
        let matches = Matches { left: map("11.14"), right: map("10200") };
        let checked = CrossChecked::new(Found { winners: map("11014"), matches }, 5);
        assert_is(&matches_within(&[checked], 1.0), ".1.1.");
    }

    #[test]
    fn a_surface_is_measured_whole_whatever_its_shape() {
        let mut disparities = map("1.2.8 1.3.8 123.. 77..1");
        remove_speckles(&mut disparities, 5, 7);
        assert_is(&disparities, "1.2.. 1.3.. 123.. .....");
    }

    #[test]
    fn speckles_are_those_that_a_flood_fill_finds() {
        use rand::{RngExt, SeedableRng};
        const WIDTH: usize = 37;
        let mut random = rand_pcg::Pcg64::seed_from_u64(1);
        let values = [f32::NAN, 1.0, 1.0, 1.8, 2.6, 9.0];
        let map = Vec::from_iter((0..WIDTH * 23).map(|_| values[random.random_range(0..values.len())]));
        let size = |first: usize| {
            let (mut surface, mut done) = (vec![first], 0);
            while let Some(&at) = surface.get(done) {
                let [left, right] =
                    [at - usize::from(at % WIDTH > 0), at + usize::from(at % WIDTH + 1 < WIDTH)];
                for next in [left, right, at.wrapping_sub(WIDTH), at + WIDTH] {
                    let is_joined = map.get(next).is_some_and(|it| (it - map[at]).abs() <= SURFACE_STEP_PX);
                    surface.extend((is_joined && !surface.contains(&next)).then_some(next));
                }
                done += 1;
            }
            surface.len()
        };
        let mut cleaned = map.clone();
        remove_speckles(&mut cleaned, WIDTH, 12);
        assert!((100..700).contains(&cleaned.iter().filter(|it| !it.is_nan()).count()));
        for (at, disparity) in cleaned.iter().enumerate() {
            assert_eq!(disparity.is_nan(), size(at) < 12, "{at}");
        }
    }
}
