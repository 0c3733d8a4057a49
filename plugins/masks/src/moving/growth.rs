//! From cells that have moved to the whole surfaces that they are part of.

use std::cell::LazyCell;
use std::collections::VecDeque;

use super::coarse::{Coarse, marked};
use super::evidence::Evidence;

/// Neighbouring cells are of one surface if their depths differ by less than this many times their width.
const STEEPEST_SLOPE: f32 = 5.0;
/// A connected patch of fewer seeds than this is taken for noise.
pub const LEAST_SEEDS: usize = 12;
/// A surface is one body if it is no larger than this share of the scene's depth.
const LARGEST_BODY: f32 = 0.8;
/// At a crease, the slope changes by this much within this many cells to each side, beyond this many standard deviations.
const CREASE_SLOPE: f32 = 0.6;
const CREASE_CELLS: usize = 3;
const CREASE_SIGMAS: f32 = 4.0;
/// A step of more than this share of the depth is an outline.
const CREASE_SHARE: f32 = 0.15;
/// A limb is nearer or farther than its trunk by up to this share.
const LIMB_DEPTH_SHARE: f32 = 0.12;
/// On a larger surface, a patch grows as far as it is long, up to this share of the scene's depth.
const MOST_REACH: f32 = 0.2;
/// Over a surface that is not known to stand still, a step counts as this share of its length.
const UNKNOWN_COST: f32 = 0.4;
/// A cell is walked from again only if this many times as far is left to go.
const SHORTER: f32 = 1.2;
/// From one frame to the next, a thing's depth changes by less than this share, and it moves across less than this angle.
const CARRIED_SHARE: f32 = 0.04;
const CARRIED_RAD: f32 = 0.03;

/// The sets of seeds that touch each other, but for small ones.
pub fn patches(frame: &Coarse, seeds: &[bool]) -> Vec<Vec<usize>> {
    let mut open = seeds.to_vec();
    let all = marked(seeds).map(|first| flood(&mut open, first, |cell| frame.around(cell, 1)));
    all.filter(|patch| patch.len() >= LEAST_SEEDS).collect()
}

/// The surfaces through some cells that end at their own outlines, or at creases such as where feet meet a floor.
pub fn bodies(frame: &Coarse, cells: impl Iterator<Item = usize>) -> Vec<Vec<usize>> {
    let mut open =
        LazyCell::new(|| Vec::from_iter((0..frame.depth.len()).map(|cell| !is_crease(frame, cell))));
    let all = cells.map(|first| flood(&mut open, first, |cell| joined(frame, cell).map(|(next, _)| next)));
    all.filter(|cells| !cells.is_empty() && length_m(frame, cells) <= LARGEST_BODY * frame.scene_m).collect()
}

/// The cells within a limb's length of some, and about as near. It needs no outlines, so it takes in the parts of
/// someone that creases or holes have cut off, and a strip of the floor.
pub fn within_reach(frame: &Coarse, cells: impl Iterator<Item = usize>) -> Vec<bool> {
    let (mut marks, mut queue) = (vec![false; frame.depth.len()], VecDeque::new());
    for cell in cells {
        marks[cell] = true;
        queue.push_back((cell, frame.point(cell)));
    }
    while let Some((cell, start)) = queue.pop_front() {
        for next in frame.around(cell, 1).chain(frame.around(cell, CREASE_CELLS as u32)) {
            if !marks[next]
                && (frame.depth[next] - start.z).abs() < LIMB_DEPTH_SHARE * start.z
                && (frame.point(next) - start).norm() < MOST_REACH * frame.scene_m
            {
                marks[next] = true;
                queue.push_back((next, start));
            }
        }
    }
    marks
}

/// Whether a cell lies in a valley, across the image or down it.
fn is_crease(frame: &Coarse, cell: usize) -> bool {
    let ([column, _], depth_m) = (frame.place(cell), frame.depth[cell]);
    let is_inside = (CREASE_CELLS..frame.width().saturating_sub(CREASE_CELLS)).contains(&(column as usize));
    let least =
        CREASE_SLOPE * CREASE_CELLS as f32 / frame.camera.fx as f32 + CREASE_SIGMAS * frame.noise * depth_m;
    [CREASE_CELLS * usize::from(is_inside), CREASE_CELLS * frame.width()].into_iter().any(|step| {
        let beside =
            [cell.wrapping_sub(step), cell + step].map(|at| frame.depth.get(at).copied().unwrap_or(0.0));
        let is_of_surface = |other_m: &f32| (other_m - depth_m).abs() < CREASE_SHARE * depth_m;
        beside.iter().all(is_of_surface) && depth_m / beside[0] + depth_m / beside[1] - 2.0 > least
    })
}

/// Grows patches over the surfaces that they lie on.
pub fn surfaces(frame: &Coarse, patches: &[Vec<usize>], evidence: Option<&[Evidence]>) -> Vec<bool> {
    let (most_m, mut starts, mut is_seed) =
        (MOST_REACH * frame.scene_m, Vec::new(), vec![false; frame.depth.len()]);
    for patch in patches {
        let reach_m = length_m(frame, patch).min(most_m);
        starts.extend(patch.iter().map(|&cell| (cell, reach_m)));
        patch.iter().for_each(|&cell| is_seed[cell] = true);
    }
    let cost = |cell: usize| {
        if evidence.is_none_or(|all| matches!(all[cell], Evidence::Still | Evidence::Uncovered)) {
            1.0
        } else {
            UNKNOWN_COST
        }
    };
    let mut marks = grow(frame, starts, cost);
    // A surface that goes on beyond that is a floor or a wall, and takes back what was grown over.
    let beyond = marked(&marks).flat_map(|cell| joined(frame, cell)).filter(|&(next, _)| !marks[next]);
    let beyond = Vec::from_iter(beyond.map(|(next, _)| (next, most_m)));
    let still =
        grow(frame, beyond, |cell| if marks[cell] && !is_seed[cell] { cost(cell) } else { f32::INFINITY });
    marked(&still).for_each(|cell| marks[cell] = false);
    marks
}

/// The marked cells of an earlier frame that show much the same depth in a later one.
pub fn stayed<'a>(earlier: &'a Coarse, marks: &'a [bool], frame: &'a Coarse) -> impl Iterator<Item = usize> {
    let share = CARRIED_SHARE * frame.stamp.tick.abs_diff(earlier.stamp.tick) as f32;
    marked(marks)
        .filter(move |&cell| (frame.depth[cell] - earlier.depth[cell]).abs() < share * frame.depth[cell])
}

/// Where those surfaces may be now. It needs no pose.
pub fn carried(earlier: &Coarse, marks: &[bool], frame: &Coarse) -> Vec<bool> {
    let reach_rad = CARRIED_RAD * frame.stamp.tick.abs_diff(earlier.stamp.tick) as f32;
    grow(
        frame,
        stayed(earlier, marks, frame).map(|cell| (cell, reach_rad * frame.depth[cell])).collect(),
        |_| 1.0,
    )
}

/// Takes the open cells that can be reached from one.
fn flood<I: Iterator<Item = usize>>(
    open: &mut [bool],
    first: usize,
    beside: impl Fn(usize) -> I,
) -> Vec<usize> {
    let (mut cells, mut done) = (Vec::from_iter(std::mem::take(&mut open[first]).then_some(first)), 0);
    while let Some(&cell) = cells.get(done) {
        cells.extend(beside(cell).filter(|&next| std::mem::take(&mut open[next])));
        done += 1;
    }
    cells
}

/// The diagonal of the box around some cells.
fn length_m(frame: &Coarse, cells: &[usize]) -> f32 {
    let points =
        cells.iter().step_by(1 + cells.len() / 256).map(|&cell| (frame.point(cell), frame.point(cell)));
    points.reduce(|a, b| (a.0.inf(&b.0), a.1.sup(&b.1))).map_or(0.0, |(least, most)| (most - least).norm())
}

/// The cells beside one that are of its surface, each with its distance.
#[inline]
fn joined(frame: &Coarse, cell: usize) -> impl Iterator<Item = (usize, f32)> {
    let (width, [column, _], depth_m) = (frame.width(), frame.place(cell), frame.depth[cell]);
    let cell_rad = (frame.camera.fx as f32).recip();
    let most_m = frame.tolerance_m(depth_m, STEEPEST_SLOPE * cell_rad);
    let (left, right) = (cell - usize::from(column > 0), cell + usize::from(column + 1 < frame.camera.width));
    [left, right, cell.wrapping_sub(width), cell + width].into_iter().filter_map(move |next| {
        let rise_m = (frame.depth.get(next).filter(|it| **it > 0.0)? - depth_m).abs();
        (rise_m < most_m).then_some((next, rise_m.max(cell_rad * depth_m)))
    })
}

/// Walks over unbroken surfaces from each start, as many metres as that may.
fn grow(frame: &Coarse, starts: Vec<(usize, f32)>, cost: impl Fn(usize) -> f32) -> Vec<bool> {
    let mut left_m = vec![0.0_f32; frame.depth.len()];
    starts.iter().for_each(|&(cell, reach_m)| left_m[cell] = reach_m);
    let mut queue = VecDeque::from_iter(starts.iter().map(|&(cell, _)| cell));
    while let Some(cell) = queue.pop_front() {
        for (next, step_m) in joined(frame, cell) {
            let rest_m = left_m[cell] - cost(next) * step_m;
            if rest_m > left_m[next] * SHORTER {
                left_m[next] = rest_m;
                queue.push_back(next);
            }
        }
    }
    left_m.iter().map(|&left_m| left_m > 0.0).collect()
}
