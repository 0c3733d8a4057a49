//! Grey images and their pyramids.

use smalti_geometry::nalgebra::{Matrix2, Vector2};

use crate::Pixel;

/// The size of each level's pixels in the full image's. Half-octaves keep any change of distance within
/// what a binary descriptor tolerates.
const SCALES: [f64; 5] = [1.0, 1.5, 2.0, 3.0, 4.0];

/// The grey level of a pixel of red, green, blue and one unused byte: luma by the weights of Rec. 601.
#[inline]
pub fn brightness(colour: &[u8; 4]) -> u8 {
    // As one word, so that a loop over pixels compiles to vectors.
    let channel = |shift: u32| u32::from_le_bytes(*colour) >> shift & 255;
    ((77 * channel(0) + 150 * channel(8) + 29 * channel(16) + 128) >> 8) as u8
}

/// An image of one byte a pixel, row by row.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GreyImage {
    pub(crate) width: usize,
    pub(crate) height: usize,
    pub(crate) pixels: Vec<u8>,
}

impl GreyImage {
    /// Wraps `pixels`, unless there are not `width * height` of them.
    pub fn new(width: u32, height: u32, pixels: Vec<u8>) -> Option<Self> {
        let (width, height) = (width as usize, height as usize);
        (width.checked_mul(height) == Some(pixels.len())).then_some(Self { width, height, pixels })
    }

    pub(crate) fn row(&self, y: usize) -> &[u8] {
        &self.pixels[y * self.width..][..self.width]
    }

    /// Bilinear samples on a grid of `SIDE` × `SIDE` whose steps are the columns of `axes`, if all are inside.
    pub(crate) fn sheared<const SIDE: usize>(
        &self,
        centre: Pixel,
        axes: &Matrix2<f64>,
    ) -> Option<[[f32; SIDE]; SIDE]> {
        /// Positions are stepped in integers, with this many bits of fraction.
        const BITS: u32 = 32;
        let half = Vector2::repeat((SIDE / 2) as f64);
        let (reach, first) = ((axes.abs() * half).add_scalar(1e-6), centre - axes * half);
        let fits = |axis: usize, size: usize| {
            centre[axis] >= reach[axis] && centre[axis] + reach[axis] + 1.0 < size as f64
        };
        let fixed = |value: f64| (value * (1_u64 << BITS) as f64) as i64;
        let (first, axes) = (first.coords.map(fixed), axes.map(fixed));
        let sample = |column: i64, row: i64| {
            let [x, y] = [0, 1].map(|axis| first[axis] + column * axes[(axis, 0)] + row * axes[(axis, 1)]);
            let [right, down] = [x, y].map(|at| (at as u32 >> 8) as i32 as f32 / (1 << (BITS - 8)) as f32);
            let four =
                &self.pixels[(y >> BITS) as usize * self.width + (x >> BITS) as usize..][..self.width + 2];
            let blend = |at: usize| f32::from(four[at]) * (1.0 - right) + f32::from(four[at + 1]) * right;
            blend(0) * (1.0 - down) + blend(self.width) * down
        };
        (fits(0, self.width) && fits(1, self.height)).then(|| {
            std::array::from_fn(|row| std::array::from_fn(|column| sample(column as i64, row as i64)))
        })
    }

    /// The same on an upright grid of `SIDE` × `SIDE` = `AREA` pixels, which share their weights.
    pub(crate) fn square<const SIDE: usize, const AREA: usize>(&self, centre: Pixel) -> Option<[f32; AREA]> {
        let first = centre.map(|value| value - (SIDE / 2) as f64);
        let (x, y) = (first.x as usize, first.y as usize);
        let fits = |start: f64, size: usize| start >= 0.0 && start + (SIDE as f64) < size as f64;
        (fits(first.x, self.width) && fits(first.y, self.height)).then(|| {
            let (right, down) = ((first.x - x as f64) as f32, (first.y - y as f64) as f32);
            let blend = |&[a, b]: &[u8; 2]| f32::from(a) * (1.0 - right) + f32::from(b) * right;
            let mut values = [0.0; AREA];
            for (y, row) in (y..).zip(values.as_chunks_mut::<SIDE>().0) {
                let [upper, lower] = [y, y + 1].map(|y| self.row(y)[x..=x + SIDE].array_windows());
                for (value, (upper, lower)) in row.iter_mut().zip(upper.zip(lower)) {
                    *value = blend(upper) * (1.0 - down) + blend(lower) * down;
                }
            }
            values
        })
    }

    /// Each 2 × 2 block becomes its mean.
    fn halved(&self) -> Self {
        let (width, height) = (self.width / 2, self.height / 2);
        let mut pixels = Vec::with_capacity(width * height);
        let sum = |pair: &[u8; 2]| u16::from(pair[0]) + u16::from(pair[1]);
        for y in 0..height {
            let blocks = self.row(2 * y).as_chunks().0.iter().zip(self.row(2 * y + 1).as_chunks().0);
            pixels.extend(blocks.map(|(upper, lower)| ((sum(upper) + sum(lower) + 2) / 4) as u8));
        }
        Self { width, height, pixels }
    }

    /// Each 3 × 3 block becomes 2 × 2, weighted by area.
    fn two_thirds(&self) -> Self {
        let (width, height) = (self.width / 3 * 2, self.height / 3 * 2);
        let (mut pixels, mut blended) = (Vec::with_capacity(width * height), Vec::new());
        for y in 0..height {
            let (outer, middle) = (self.row(y / 2 * 3 + y % 2 * 2), self.row(y / 2 * 3 + 1));
            blended.clear();
            blended.extend(
                outer.iter().zip(middle).map(|(&outer, &middle)| 2 * u16::from(outer) + u16::from(middle)),
            );
            let triples = blended.as_chunks().0.iter();
            pixels.extend(triples.flat_map(|&[left, middle, right]| {
                [left, right].map(|outer| ((2 * outer + middle + 4) / 9) as u8)
            }));
        }
        Self { width, height, pixels }
    }
}

/// An image at five sizes, from full to a quarter.
#[derive(Clone, Debug)]
pub struct Pyramid {
    pub(crate) levels: Vec<Level>,
}

#[derive(Clone, Debug)]
pub(crate) struct Level {
    pub image: GreyImage,
    /// The size of a pixel, in those of the full image.
    pub scale: f64,
}

impl Pyramid {
    /// The pixels of the full image, row by row.
    pub fn pixels(&self) -> &[u8] {
        &self.levels[0].image.pixels
    }

    /// Shrinks `image` to each size.
    pub fn new(image: GreyImage) -> Self {
        let between = image.two_thirds();
        let mut images = vec![image, between];
        while images.len() < SCALES.len() {
            images.push(images[images.len() - 2].halved());
        }
        Self { levels: images.into_iter().zip(SCALES).map(|(image, scale)| Level { image, scale }).collect() }
    }

    /// Bilinear samples, row by row, on a grid of `SIDE` × `SIDE` around `centre` whose steps are the columns of `axes`.
    /// They are of the size that suits those steps. There are none unless all are inside.
    pub fn sample<const SIDE: usize>(
        &self,
        centre: Pixel,
        axes: &Matrix2<f64>,
    ) -> Option<[[f32; SIDE]; SIDE]> {
        let level = self.nearest(axes.determinant().abs().sqrt());
        level.image.sheared(level.level_position(centre), &(axes / level.scale))
    }

    /// The level whose scale is nearest, by ratio.
    pub(crate) fn nearest(&self, scale: f64) -> &Level {
        let boundaries = self.levels.windows(2).filter(|pair| scale * scale > pair[0].scale * pair[1].scale);
        &self.levels[boundaries.count()]
    }
}

impl Level {
    pub fn full_position(&self, in_level: Pixel) -> Pixel {
        in_level.map(|value| (value + 0.5) * self.scale - 0.5)
    }

    pub fn level_position(&self, in_full: Pixel) -> Pixel {
        in_full.map(|value| (value + 0.5) / self.scale - 0.5)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::synthetic::render;

    #[test]
    fn every_level_shows_a_ramp_in_the_same_place() {
        let pyramid = render(61, 47, |at| 2.0 * at.x + 2.0 * at.y);
        for level in &pyramid.levels {
            let at = level.level_position(Pixel::new(30.3, 20.1));
            let [[value]] = level.image.sheared(at, &Matrix2::identity()).unwrap();
            assert!((value - 100.8).abs() < 0.7, "{value} at scale {}", level.scale);
            assert_eq!(pyramid.nearest(level.scale * 1.1).scale, level.scale);
        }
    }

    #[test]
    fn a_sheared_grid_reads_a_ramp_and_must_lie_inside() {
        let image =
            GreyImage::new(9, 7, (0..63).map(|index| index % 9 + 10 * (index / 9)).collect()).unwrap();
        let axes = Matrix2::new(1.5, -0.25, 0.5, 1.0);
        let expected = [[22.25, 28.75, 35.25], [32.0, 38.5, 45.0], [41.75, 48.25, 54.75]];
        assert_eq!(image.sheared(Pixel::new(3.5, 3.5), &axes), Some(expected));
        for outside in [[1.7, 3.5], [6.3, 3.5], [3.5, 1.4], [3.5, 4.5], [f64::NAN, 3.5]] {
            assert_eq!(image.sheared::<3>(outside.into(), &axes), None);
        }
    }

    #[test]
    fn the_size_must_match_the_pixels() {
        assert_eq!(GreyImage::new(3, 2, vec![0; 5]), None);
    }
}
