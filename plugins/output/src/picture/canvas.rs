//! An image that smooth lines can be drawn on.

use smalti_sdk::geometry::nalgebra::{Vector2, Vector3};

/// Red, green and blue, from 0 to 255.
pub type Colour = Vector3<f32>;

pub struct Canvas {
    pub width: usize,
    pub pixels: Vec<Colour>,
}

impl Canvas {
    /// A line with round ends; a dot if its ends are one point.
    pub fn stroke(&mut self, [from, to]: [Vector2<f32>; 2], half_width: f32, colour: Colour) {
        let size = [self.width, self.pixels.len() / self.width];
        let (low, high) = (from.inf(&to).add_scalar(-half_width), from.sup(&to).add_scalar(half_width + 2.0));
        let span = |axis: usize| low[axis] as usize..(high[axis] as usize).min(size[axis]);
        let along = to - from;
        for row in span(1) {
            for column in span(0) {
                let offset = Vector2::new(column as f32, row as f32) - from;
                let share = (offset.dot(&along) / along.norm_squared().max(f32::EPSILON)).clamp(0.0, 1.0);
                let cover = (half_width + 0.5 - (offset - along * share).norm()).clamp(0.0, 1.0);
                let pixel = &mut self.pixels[row * self.width + column];
                *pixel = pixel.lerp(&colour, cover);
            }
        }
    }
}

/// The size and pixels of two canvases of one size, joined.
pub fn side_by_side([left, right]: &[Canvas; 2]) -> ([u32; 2], Vec<[u8; 4]>) {
    let mut pixels = Vec::with_capacity(2 * left.pixels.len());
    for row in left.pixels.chunks(left.width).zip(right.pixels.chunks(right.width)).flat_map(<[_; 2]>::from) {
        pixels.extend(row.iter().map(|colour| [colour.x as u8, colour.y as u8, colour.z as u8, u8::MAX]));
    }
    ([2 * left.width as u32, (left.pixels.len() / left.width) as u32], pixels)
}
