//! Finds the sky, and whatever else is burnt out. It has nothing to match, so a matcher's paths would give it
//! the disparity of the roofs and trees around it.

use super::preview::{SCALE, shrunk};

/// A cell is smooth if its grey differs from its four neighbours' by no more than this on average.
const SMOOTH_LEVELS: f32 = 1.25;
/// A smooth cell is burnt out from this grey on.
const SATURATED_LEVEL: f32 = 250.0;
/// Else it may be sky if smooth cells join it to the top of the image, and all are this many times as bright as
/// the image's mean.
const SKY_BRIGHTNESS: f32 = 1.3;
/// Such a region is a pale wall if more than this share of it was matched: noise is not, but faint texture is.
const WALL_MATCHED_SHARE: f32 = 0.6;
/// A cell this smooth has not even noise, so a match in it says nothing.
const FLAT_LEVELS: f32 = 0.02;
/// The sky takes in the pixels this many cells around it that are within this many levels of its grey.
const RIM_CELLS: usize = 3;
const RIM_LEVELS: f32 = 8.0;

/// Makes holes of the sky's `disparities`, given the left image.
pub fn remove_sky(disparities: &mut [f32], grey: &[f32], width: usize) {
    let (cells, columns) = (shrunk(grey, width), width / SCALE);
    if cells.is_empty() {
        return;
    }
    let is_matched = |cell: usize| !disparities[SCALE * (cell / columns * width + cell % columns)].is_nan();
    let sky = widened(sky_levels(&cells, columns, is_matched), columns);
    let rows = disparities.chunks_exact_mut(width).zip(grey.chunks_exact(width));
    for (y, (disparities, grey)) in rows.enumerate() {
        let sky = &sky[(y / SCALE * columns).min(sky.len() - columns)..][..columns];
        let cells = disparities.chunks_mut(SCALE).zip(grey.chunks(SCALE)).zip(sky.iter().chain(sky.last()));
        for ((disparities, grey), sky) in cells.filter(|(_, sky)| !sky.is_nan()) {
            for (disparity, level) in disparities.iter_mut().zip(grey) {
                *disparity = if (level - sky).abs() <= RIM_LEVELS { f32::NAN } else { *disparity };
            }
        }
    }
}

/// The cells beside one, or itself at the border.
fn neighbours(cell: usize, columns: usize, count: usize) -> [usize; 4] {
    let (x, below) = (cell % columns, cell + columns);
    let (left, right) = (cell - usize::from(x > 0), cell + usize::from(x + 1 < columns));
    [left, right, cell.checked_sub(columns).unwrap_or(cell), if below < count { below } else { cell }]
}

/// The grey of each cell of the sky, and NaN for the others.
fn sky_levels(cells: &[f32], columns: usize, is_matched: impl Fn(usize) -> bool) -> Vec<f32> {
    let bright = SKY_BRIGHTNESS * cells.iter().sum::<f32>() / cells.len() as f32;
    let beside = |cell: usize| neighbours(cell, columns, cells.len());
    let roughness =
        |cell: usize| beside(cell).map(|other| (cells[other] - cells[cell]).abs()).iter().sum::<f32>() / 4.0;
    let is_burnt = |cell: usize| cells[cell] >= SATURATED_LEVEL && roughness(cell) <= SMOOTH_LEVELS;
    let mut sky =
        Vec::from_iter((0..cells.len()).map(|cell| if is_burnt(cell) { cells[cell] } else { f32::NAN }));
    let mut is_seen = vec![false; cells.len()];
    for top in 0..columns {
        let (mut reached, mut region) = (vec![top], Vec::new());
        while let Some(cell) = reached.pop() {
            if !std::mem::replace(&mut is_seen[cell], true)
                && cells[cell] >= bright
                && roughness(cell) <= SMOOTH_LEVELS
            {
                region.push(cell);
                reached.extend(beside(cell));
            }
        }
        let matched = region
            .iter()
            .filter(|&&cell| is_matched(cell) && !is_burnt(cell) && roughness(cell) > FLAT_LEVELS);
        if matched.count() as f32 <= WALL_MATCHED_SHARE * region.len() as f32 {
            region.into_iter().for_each(|cell| sky[cell] = cells[cell]);
        }
    }
    sky
}

/// Gives the cells of the rim the grey of the sky beside them.
fn widened(mut sky: Vec<f32>, columns: usize) -> Vec<f32> {
    let mut edge = Vec::from_iter((0..sky.len()).filter(|&cell| !sky[cell].is_nan()));
    for _ in 0..RIM_CELLS {
        for cell in std::mem::take(&mut edge) {
            for other in neighbours(cell, columns, sky.len()) {
                if sky[other].is_nan() {
                    sky[other] = sky[cell];
                    edge.push(other);
                }
            }
        }
    }
    sky
}

#[cfg(test)]
mod tests {
    use super::*;

    const WIDTH: usize = 50;
    const HEIGHT: usize = 61;
    const HORIZON: usize = 29;

    /// The rows that keep their disparities, if the upper ones have this grey, and every row from `matched` on has some.
    fn rows_kept(upper: impl Fn(usize) -> f32, matched: usize) -> Vec<usize> {
        let level = |at: usize| if at / WIDTH < HORIZON { upper(at) } else { (at * at % 83) as f32 };
        let grey = Vec::from_iter((0..WIDTH * HEIGHT).map(level));
        let mut disparities = vec![9.0; WIDTH * HEIGHT];
        disparities[..matched * WIDTH].fill(f32::NAN);
        remove_sky(&mut disparities, &grey, WIDTH);
        (0..HEIGHT).filter(|y| disparities[y * WIDTH..][..WIDTH].contains(&9.0)).collect()
    }

    #[test]
    fn a_burnt_flat_or_noisy_sky_goes_to_its_last_row_and_a_pale_wall_stays() {
        let (ground, faint) = (Vec::from_iter(HORIZON..HEIGHT), |at: usize| 200.0 + (at * at % 7) as f32);
        assert_eq!(rows_kept(|_| 255.0, 0), ground);
        assert_eq!(rows_kept(|_| 200.0, 0), ground);
        assert_eq!(rows_kept(faint, 22), ground);
        assert_eq!(rows_kept(faint, 0).len(), HEIGHT);
    }
}
