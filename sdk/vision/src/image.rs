//! Grey images and their pyramids.

use smalti_geometry::nalgebra::Matrix2;

use crate::Pixel;
use crate::lanes::{lerp, offsets, vectorised, whole_and_rest};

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

    #[inline]
    pub(crate) fn row(&self, y: usize) -> &[u8] {
        &self.pixels[y * self.width..][..self.width]
    }

    /// Bilinear samples on a grid of `SIDE` × `SIDE` whose steps are the columns of `axes`, if all are inside.
    #[inline(always)]
    pub(crate) fn sheared<const SIDE: usize>(
        &self,
        centre: Pixel,
        axes: &Matrix2<f64>,
    ) -> Option<[[f32; SIDE]; SIDE]> {
        /// Positions are worked out in single precision, which errs by less than this.
        const ROUNDING_PX: f64 = 1e-3;
        let fits = |axis: usize, size: usize| {
            let reach = (axes[(axis, 0)].abs() + axes[(axis, 1)].abs()) * (SIDE / 2) as f64 + ROUNDING_PX;
            centre[axis] >= reach && centre[axis] + reach + 1.0 < size as f64
        };
        if !(fits(0, self.width) && fits(1, self.height)) {
            return None;
        }
        let (column, row, width) = (centre.x as u32, centre.y as u32, self.width as u32);
        let (x, y) = ((centre.x - f64::from(column)) as f32, (centre.y - f64::from(row)) as f32);
        let step = |axis: usize, along: usize| axes[(axis, along)] as f32;

        // Only the middle one of these three passes is not vectorised.
        let [across, along] = const { &offsets::<SIDE>() };
        let (mut cells, [mut rights, mut downs]) = ([[0; SIDE]; SIDE], [[[0.0; SIDE]; SIDE]; 2]);
        let (cells, rights, downs) =
            (cells.as_flattened_mut(), rights.as_flattened_mut(), downs.as_flattened_mut());
        for (at, (across, along)) in across.as_flattened().iter().zip(along.as_flattened()).enumerate() {
            let (columns, rows);
            (columns, rights[at]) = whole_and_rest(x + across * step(0, 0) + along * step(0, 1));
            (rows, downs[at]) = whole_and_rest(y + across * step(1, 0) + along * step(1, 1));
            cells[at] = row
                .wrapping_add_signed(rows)
                .wrapping_mul(width)
                .wrapping_add(column.wrapping_add_signed(columns));
        }
        let lower = &self.pixels[self.width..];
        let upper = &self.pixels[..lower.len()];
        for cell in cells.iter_mut() {
            let pair = |row: &[u8]| {
                Some(u32::from(u16::from_le_bytes(
                    row.get(*cell as usize..*cell as usize + 2)?.try_into().ok()?,
                )))
            };
            *cell = pair(upper)? | pair(lower)? << 16;
        }
        let mut samples = [[0.0; SIDE]; SIDE];
        for (at, sample) in samples.as_flattened_mut().iter_mut().enumerate() {
            let grey = |corner: u32| (cells[at] >> (8 * corner) & 255) as i32 as f32;
            *sample = lerp(lerp(grey(0), grey(1), rights[at]), lerp(grey(2), grey(3), rights[at]), downs[at]);
        }
        Some(samples)
    }

    /// Each 2 × 2 block becomes its mean.
    fn halved(&self) -> Self {
        let sum = |pair: [u8; 2]| (u16::from_le_bytes(pair) & 255) + (u16::from_le_bytes(pair) >> 8);
        Self::by_rows(
            self.width / 2,
            self.height / 2,
            #[inline(always)]
            |y, row| {
                let blocks = self.row(2 * y).as_chunks().0.iter().zip(self.row(2 * y + 1).as_chunks().0);
                for (pixel, (&upper, &lower)) in row.iter_mut().zip(blocks) {
                    *pixel = ((sum(upper) + sum(lower) + 2) / 4) as u8;
                }
            },
        )
    }

    /// Each 3 × 3 block becomes 2 × 2, weighted by area.
    fn two_thirds(&self) -> Self {
        let mut blended = vec![0; self.width];
        Self::by_rows(
            self.width / 3 * 2,
            self.height / 3 * 2,
            #[inline(always)]
            |y, row| {
                let (outer, middle) = (self.row(y / 2 * 3 + y % 2 * 2), self.row(y / 2 * 3 + 1));
                for (sum, (&outer, &middle)) in blended.iter_mut().zip(outer.iter().zip(middle)) {
                    *sum = 2 * u16::from(outer) + u16::from(middle);
                }
                for (pair, &[left, middle, right]) in
                    row.as_chunks_mut().0.iter_mut().zip(blended.as_chunks().0)
                {
                    let mean = |outer: u16| (2 * outer + middle + 4) / 9;
                    *pair = (mean(left) | mean(right) << 8).to_le_bytes();
                }
            },
        )
    }

    fn by_rows(width: usize, height: usize, mut fill: impl FnMut(usize, &mut [u8])) -> Self {
        let mut pixels = vec![0; width * height];
        vectorised(
            #[inline(always)]
            || {
                for (y, row) in pixels.chunks_exact_mut(width.max(1)).enumerate() {
                    fill(y, row);
                }
            },
        );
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
        let (centre, axes) = (level.level_position(centre), axes / level.scale);
        vectorised(
            #[inline(always)]
            || level.image.sheared(centre, &axes),
        )
    }

    /// The level whose scale is nearest, by ratio.
    #[inline]
    pub(crate) fn nearest(&self, scale: f64) -> &Level {
        let boundaries = self.levels.windows(2).filter(|pair| scale * scale > pair[0].scale * pair[1].scale);
        &self.levels[boundaries.count()]
    }
}

impl Level {
    #[inline]
    pub fn full_position(&self, in_level: Pixel) -> Pixel {
        in_level.map(|value| (value + 0.5) * self.scale - 0.5)
    }

    #[inline]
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
