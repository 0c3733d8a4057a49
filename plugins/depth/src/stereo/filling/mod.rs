//! Guesses the disparities of the holes.
//!
//! As in Hirschmüller (2008), a hole looks for the nearest match in each of eight directions. Each of those
//! surfaces is carried on at its own slant, and the hole takes the one that explains it best: alike in colour,
//! near, in the background, and hidden there from the right camera, as most holes are.

mod slopes;

use slopes::Slopes;

use super::outlines::Guided;
use super::rounding::nearest;

/// What speaks against a surface, in levels of colour: each pixel of distance,
const DISTANCE_COST: f32 = 0.4;
/// each pixel of disparity in front of the farthest surface, up to a limit,
const FOREGROUND_COST: f32 = 2.0;
const MAX_FOREGROUND_PX: f32 = 10.0;
/// that the right camera would have seen it,
const VISIBLE_COST: f32 = 20.0;
/// and that it would have hidden what the right camera did see.
const OBSTRUCTING_COST: f32 = 100.0;
/// One surface hides another if it is nearer by this much disparity.
const HIDING_PX: f32 = 2.0;
/// A surface is read this far inside its rim, where colours are mixed and disparities rounded off.
const INSET: i32 = 2;
const SURFACE_STEP_PX: f32 = 2.0;
/// Neighbours that differ by no more than this many levels have one colour.
const SAME_COLOUR: u8 = 16;

/// The steps towards the matches in earlier rows, and in the row itself. The other four are their opposites.
const DIRECTIONS: [[i32; 2]; 4] = [[-1, 0], [-1, -1], [0, -1], [1, -1]];
/// In place of the number of steps to a match, where there is none.
const NONE: u16 = u16::MAX;

/// The map with a guess in each hole, no greater than `greatest`. One without any match stays empty.
pub fn fill_holes(map: Guided, greatest: f32) -> Vec<f32> {
    let mut filled = fill_in_sight(map, greatest);
    // If matches are few, some holes have none in any direction. The second round reaches them all.
    if filled.iter().any(|disparity| disparity.is_nan()) {
        filled = fill_in_sight(Guided { disparities: &filled, ..map }, greatest);
    }
    filled
}

fn fill_in_sight(map: Guided, greatest: f32) -> Vec<f32> {
    let (width, slopes) = (map.width, Slopes::new(map.disparities, map.width));
    let forwards = steps_to_matches(map.disparities.chunks_exact(width).map(|row| row.iter()), width);
    let backwards = steps_to_matches(map.disparities.rchunks_exact(width).map(|row| row.iter().rev()), width);
    let mut steps = forwards.iter().zip(backwards.iter().rev());
    let (mut filled, mut seen) = (map.disparities.to_vec(), vec![0.0; width]);
    for (y, row) in map.disparities.chunks_exact(width).enumerate() {
        view_from_right(row, &mut seen);
        let holes = (0..width).filter(|&x| row[x].is_nan());
        for (x, (forwards, backwards)) in holes.zip(&mut steps) {
            // The holes of one colour in a square of four share a guess, which saves most of the work.
            let (at, first) = (y * width + x, (y - y % 2) * width + x - x % 2);
            let is_like_first = map.disparities[first].is_nan() && unlikeness(&map, at, first) <= SAME_COLOUR;
            filled[at] = if at != first && is_like_first {
                filled[first]
            } else {
                let (place, mut surfaces) = ([x as i32, y as i32], [Surface::MISSING; 2 * DIRECTIONS.len()]);
                for (index, [across, down]) in DIRECTIONS.into_iter().enumerate() {
                    surfaces[2 * index] = Surface::new(&map, &slopes, place, [across, down], forwards[index]);
                    surfaces[2 * index + 1] =
                        Surface::new(&map, &slopes, place, [-across, -down], backwards[index]);
                }
                likeliest(&surfaces, x as i32, &seen).clamp(map.least, greatest)
            };
        }
    }
    filled
}

/// The greatest difference of two pixels in red, green or blue.
fn unlikeness(map: &Guided, one: usize, other: usize) -> u8 {
    let (one, other) = (map.colours[one], map.colours[other]);
    (0..3).map(|channel| one[channel].abs_diff(other[channel])).fold(0, u8::max)
}

/// For each hole in order, the number of steps to a match in each of the [`DIRECTIONS`].
fn steps_to_matches<'a>(
    rows: impl Iterator<Item = impl Iterator<Item = &'a f32>>,
    width: usize,
) -> Vec<[u16; 4]> {
    let mut holes = Vec::new();
    let [mut above, mut here] = [(); 2].map(|()| vec![[NONE; 4]; width + 2]);
    for row in rows {
        here[1..=width].fill([0; 4]);
        for (x, _) in row.enumerate().filter(|(_, disparity)| disparity.is_nan()) {
            let steps =
                [here[x][0], above[x][1], above[x + 1][2], above[x + 2][3]].map(|it| it.saturating_add(1));
            here[x + 1] = steps;
            holes.push(steps);
        }
        std::mem::swap(&mut above, &mut here);
    }
    holes
}

/// The disparity of the nearest match that each pixel of the right image's row sees, or NaN.
fn view_from_right(row: &[f32], seen: &mut [f32]) {
    seen.fill(f32::NAN);
    // Of two matches with one partner, the later is the nearer.
    for (&disparity, x) in row.iter().zip(0_i32..).filter(|(disparity, _)| !disparity.is_nan()) {
        if let Some(seen) = seen.get_mut((x - i32::from(nearest(disparity))) as usize) {
            *seen = disparity;
        }
    }
}

/// A matched surface, carried on to a hole.
#[derive(Clone, Copy)]
struct Surface {
    disparity: f32,
    /// Of its colour and its distance.
    cost: f32,
}

impl Surface {
    const MISSING: Self = Self { disparity: f32::NAN, cost: f32::INFINITY };

    #[inline(always)]
    fn new(map: &Guided, slopes: &Slopes, [x, y]: [i32; 2], [across, down]: [i32; 2], steps: u16) -> Self {
        if steps == NONE {
            return Self::MISSING;
        }
        let (width, rim) = (map.width as i32, i32::from(steps));
        let at = |steps: i32| ((y + steps * down) * width + x + steps * across) as usize;
        let is_alike = |inner: &f32| (inner - map.disparities[at(rim)]).abs() <= SURFACE_STEP_PX;
        let has_inside = (0..width).contains(&(x + (rim + INSET) * across))
            && map.disparities.get(at(rim + INSET)).is_some_and(is_alike);
        let steps = if has_inside { rim + INSET } else { rim };
        let slope = slopes.at((x + steps * across) as usize, (y + steps * down) as usize);
        let step_px = ((across * across + down * down) as f32).sqrt();
        Self {
            disparity: map.disparities[at(steps)]
                - steps as f32 * (slope[0] * across as f32 + slope[1] * down as f32),
            cost: f32::from(unlikeness(map, at(0), at(steps))) + DISTANCE_COST * step_px * rim as f32,
        }
    }
}

/// The disparity of the cheapest surface for a hole in column `x`.
fn likeliest(surfaces: &[Surface], x: i32, seen: &[f32]) -> f32 {
    let farthest = surfaces.iter().map(|surface| surface.disparity).fold(f32::INFINITY, f32::min);
    let mut best = Surface::MISSING;
    for &Surface { disparity, cost } in surfaces {
        // Outside the right image, all is hidden.
        let partner = seen.get((x - i32::from(nearest(disparity))) as usize).copied();
        let behind_px = partner.unwrap_or(f32::INFINITY) - disparity;
        let cost = cost
            + FOREGROUND_COST * (disparity - farthest).min(MAX_FOREGROUND_PX)
            + if behind_px > HIDING_PX { 0.0 } else { VISIBLE_COST }
            + if behind_px < -HIDING_PX { OBSTRUCTING_COST } else { 0.0 };
        if cost < best.cost {
            best = Surface { disparity, cost };
        }
    }
    best.disparity
}

#[cfg(test)]
mod tests {
    use super::*;

    const WIDTH: usize = 81;
    const HEIGHT: usize = 41;

    /// The worst error once the holes of a grey scene are filled.
    fn worst_error(truth: impl Fn(f32, f32) -> f32, is_hole: impl Fn(usize, usize) -> bool) -> f32 {
        let pixels = || (0..WIDTH * HEIGHT).map(|at| (at % WIDTH, at / WIDTH));
        let holed = Vec::from_iter(
            pixels().map(|(x, y)| if is_hole(x, y) { f32::NAN } else { truth(x as f32, y as f32) }),
        );
        let map =
            Guided { disparities: &holed, colours: &[[90; 4]; WIDTH * HEIGHT], width: WIDTH, least: 0.0 };
        let errors =
            pixels().zip(fill_holes(map, 60.0)).map(|((x, y), it)| (it - truth(x as f32, y as f32)).abs());
        errors.max_by(f32::total_cmp).unwrap()
    }

    #[test]
    fn what_a_near_surface_hides_takes_the_background() {
        assert_eq!(worst_error(|x, _| if x < 50.0 { 5.0 } else { 20.0 }, |x, _| (35..50).contains(&x)), 0.0);
    }

    #[test]
    fn a_slanted_surface_is_carried_into_the_border() {
        // A level guess would be 4 px off.
        assert!(worst_error(|x, y| 25.0 - 0.2 * x + 0.3 * y, |x, _| x < 20) < 1.5);
    }

    #[test]
    fn one_match_fills_the_image_and_none_leaves_it_empty() {
        assert_eq!(worst_error(|_, _| 7.0, |x, y| (x, y) != (30, 4)), 0.0);
        assert!(worst_error(|_, _| 7.0, |_, _| true).is_nan());
    }
}
