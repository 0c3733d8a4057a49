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
    // Holes are joined too, which makes far fewer runs.
    let joined = |a: usize, b: usize| {
        let (a, b) = (disparities[a], disparities[b]);
        ((a - b).abs() <= SURFACE_STEP_PX) | (a.is_nan() & b.is_nan())
    };
    // Union-find over the runs of each row.
    let (mut parents, mut starts) = (Vec::new(), Vec::new());
    let mut runs_above = vec![0_u32; width];
    for start in (0..disparities.len()).step_by(width) {
        let mut last_joined = None;
        for (at, run_above) in (start..).zip(&mut runs_above) {
            if at == start || !joined(at, at - 1) {
                parents.push(parents.len() as u32);
                starts.push(at as u32);
            }
            let run = parents.len() as u32 - 1;
            if start > 0 && last_joined != Some((run, *run_above)) && joined(at, at - width) {
                last_joined = Some((run, *run_above));
                let [a, b] = [run, *run_above].map(|run| root(&mut parents, run));
                parents[a.max(b) as usize] = a.min(b);
            }
            *run_above = run;
        }
    }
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
}
