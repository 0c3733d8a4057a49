//! What a first-generation Kinect makes of a perfect view.

use std::ops::RangeInclusive;

use rand::Rng;
use smalti_geometry::nalgebra::Vector3;

use crate::raster::Sight;

/// Structured light measures disparity, so noise and steps are even in inverse depth. Together they make
/// a standard deviation of 1.5 mm at one metre and 13 mm at three. Both are in 1/m.
const DISPARITY_NOISE: f32 = 1.2e-3;
const DISPARITY_STEP: f32 = 2.85e-3;
const RANGE_M: RangeInclusive<f32> = 0.3..=8.0;
/// The projected pattern is lost on a surface seen at a lower cosine than this.
const LEAST_FACING: f32 = 0.1;
/// Standard deviation, in levels of 255.
const BRIGHTNESS_NOISE: f32 = 1.2;
/// The share of a pixel's light that the lens spills on each of its four neighbours.
const SPILL: f32 = 0.125;

/// A registered pair of images, row by row.
#[derive(Clone, Debug, PartialEq)]
pub struct Image {
    /// Metres along the optical axis; zero where nothing was measured.
    pub depth: Vec<f32>,
    /// Red, green, blue and 255.
    pub colour: Vec<[u8; 4]>,
}

/// Exact depth, and colour without noise.
pub fn ideal(sights: &[Sight], width: usize) -> Image {
    let depth = |sight: &Sight| if sight.inverse_depth > 0.0 { 1.0 / sight.inverse_depth } else { 0.0 };
    Image { depth: sights.iter().map(depth).collect(), colour: develop(sights, width, 1.0, || 0.0) }
}

pub fn noisy(sights: &[Sight], width: usize, gain: f32, random: &mut impl Rng) -> Image {
    let depth = sights.iter().map(|sight| {
        let steps = (sight.inverse_depth + DISPARITY_NOISE * bell(random)) * (1.0 / DISPARITY_STEP);
        let depth = 1.0 / ((steps + 0.5) as i32 as f32 * DISPARITY_STEP);
        if sight.facing >= LEAST_FACING && RANGE_M.contains(&depth) { depth } else { 0.0 }
    });
    Image { depth: depth.collect(), colour: develop(sights, width, gain, || BRIGHTNESS_NOISE * bell(random)) }
}

/// Nearly normal with unit variance: the sum of four uniform numbers.
pub fn bell(random: &mut impl Rng) -> f32 {
    let bits = random.next_u64();
    let sum: i32 = [0, 16, 32, 48].into_iter().map(|shift| i32::from((bits >> shift) as i16)).sum();
    (sum + 2) as f32 * (3.0_f32.sqrt() / 65536.0)
}

fn develop(sights: &[Sight], width: usize, gain: f32, mut noise: impl FnMut() -> f32) -> Vec<[u8; 4]> {
    let rows: Vec<&[Sight]> = sights.chunks(width.max(1)).collect();
    let mut colours = Vec::with_capacity(sights.len());
    for (index, row) in rows.iter().enumerate() {
        let (above, below) = (rows[index.saturating_sub(1)], rows[(index + 1).min(rows.len() - 1)]);
        colours.extend((0..width).map(|column| {
            let beside = row[column.saturating_sub(1)].colour + row[(column + 1).min(width - 1)].colour;
            let around = beside + above[column].colour + below[column].colour;
            let blurred = row[column].colour * (1.0 - 4.0 * SPILL) + around * SPILL;
            let levels = blurred * (255.0 * gain) + Vector3::repeat(noise() + 0.5);
            [levels.x as u8, levels.y as u8, levels.z as u8, u8::MAX]
        }));
    }
    colours
}
