//! Refines a match to a fraction of a pixel, by Lucas-Kanade alignment of a small patch.

use std::ops::RangeInclusive;

use smalti_geometry::nalgebra::{Matrix2, Vector2};
use smalti_geometry::{Camera, Pose};

use crate::image::Level;
use crate::lanes::{dot, each, lerp, vectorised};
use crate::{GreyImage, Pixel, Pyramid};

/// The side of a patch, in a level's pixels.
const SIDE: usize = 11;
const AREA: usize = SIDE * SIDE;
const MAX_ITERATIONS: usize = 12;
/// A step shorter than this, in a level's pixels, ends the alignment.
const CONVERGED_STEP: f32 = 0.02;
/// A patch that wanders farther, in a level's pixels, has slid onto something else.
const MAX_TRAVEL: f64 = 3.5;
/// Patches that correlate less do not show the same thing.
const MIN_CORRELATION: f32 = 0.85;
/// The least ratio of the gradients' determinant to their squared trace. An edge has less, and fixes
/// only one coordinate.
const MIN_ROUNDNESS: f32 = 0.02;
/// Interpolation and blur tie the errors of neighbouring pixels together, so a patch counts as fewer.
const INDEPENDENT_PIXELS: f32 = AREA as f32 / 3.0;

/// A patch's rows are stored this far apart, as they are in a grid with one more sample all round. So a neighbour in any
/// direction is at a fixed offset, and every loop runs over whole vectors.
const STRIDE: usize = SIDE + 2;
const LENGTH: usize = (SIDE * STRIDE).next_multiple_of(8);
/// What is read to fill a patch: two more rows, and the padding.
const PADDED_LENGTH: usize = (LENGTH + 2 * STRIDE + 2).next_multiple_of(8);
/// One at a patch's own samples, and zero between its rows.
const INSIDE: Values = {
    let (mut inside, mut at) = ([0.0; LENGTH], 0);
    while at < AREA {
        inside[at / SIDE * STRIDE + at % SIDE] = 1.0;
        at += 1;
    }
    inside
};

type Values = [f32; LENGTH];

/// A feature's surroundings in the image where it was first seen.
#[derive(Clone, Copy, Debug)]
pub struct Patch<'a> {
    /// That image.
    pub pyramid: &'a Pyramid,
    /// The feature's position in it.
    pub pixel: Pixel,
    /// Takes small offsets from `pixel` to offsets in the image searched: see [`patch_warp`].
    pub warp: Matrix2<f64>,
}

/// Where a [`Patch`] was found.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct PatchMatch {
    /// The position of its centre.
    pub pixel: Pixel,
    /// The pixel size of the finest level at which it aligned. The position's error grows with it.
    pub scale: f64,
    /// The normalised cross-correlation there, up to 1.
    pub correlation: f64,
    /// The standard deviation of each coordinate, as far as the patches' contrast and their mismatch tell it.
    pub sigma_px: f64,
}

impl Patch<'_> {
    /// Finds the patch in `image`, whatever the change of gain and bias, from the coarsest of `scales`
    /// (pixel sizes, 1 to 4) towards the finest. The `guess` must be right to two or three coarse pixels.
    pub fn find(&self, image: &Pyramid, guess: Pixel, scales: RangeInclusive<f64>) -> Option<PatchMatch> {
        let mut found = self.align(image.nearest(*scales.end()), guess)?;
        let finest = image.nearest(*scales.start()).scale;
        // Under blur or noise the finer levels may fail, and the coarse answer stands.
        while found.scale > finest
            && let Some(finer) = self.align(image.nearest(finest.max(found.scale / 2.0)), found.pixel)
        {
            found = finer;
        }
        Some(found)
    }

    fn align(&self, level: &Level, guess: Pixel) -> Option<PatchMatch> {
        // The patch as it should look in the searched image, at this level.
        let padded = self.pyramid.sample(self.pixel, &(self.warp.try_inverse()? * level.scale))?;
        vectorised(
            #[inline(always)]
            || Template::new(&padded)?.align(level, guess),
        )
    }
}

/// Values of zero mean and unit length, and their gradients less what gain and bias could explain.
struct Template {
    values: Values,
    gradients: [Values; 2],
    inverse_hessian: Matrix2<f32>,
}

impl Template {
    #[inline(always)]
    fn new(padded: &[[f32; STRIDE]; STRIDE]) -> Option<Self> {
        let mut grid = [0.0; PADDED_LENGTH];
        grid[..STRIDE * STRIDE].copy_from_slice(padded.as_flattened());
        let values = centred(&each(|at| grid[at + STRIDE + 1]));
        let gain = inverse_length(&values)?;
        let values = each(|at| values[at] * gain);
        let by_x = gradient(&each(|at| grid[at + STRIDE + 2] - grid[at + STRIDE]), &values, gain);
        let by_y = gradient(&each(|at| grid[at + 2 * STRIDE + 1] - grid[at + 1]), &values, gain);
        let mixed = dot(&by_x, &by_y);
        let hessian = Matrix2::new(dot(&by_x, &by_x), mixed, mixed, dot(&by_y, &by_y));
        let is_corner = hessian.determinant() > MIN_ROUNDNESS * (hessian.m11 + hessian.m22).powi(2);
        let inverse_hessian = hessian.try_inverse().filter(|_| is_corner)?;
        Some(Self { values, gradients: [by_x, by_y], inverse_hessian })
    }

    /// Inverse compositional: the gradients are the template's, so each iteration only samples.
    #[inline(always)]
    fn align(&self, level: &Level, guess: Pixel) -> Option<PatchMatch> {
        let (start, [by_x, by_y]) = (level.level_position(guess), &self.gradients);
        let mut centre = start;
        for _ in 0..MAX_ITERATIONS {
            let values = centred(&upright(&level.image, centre)?);
            let gain = inverse_length(&values)?;
            let step = self.inverse_hessian * Vector2::new(dot(by_x, &values), dot(by_y, &values)) * gain;
            centre -= step.cast();
            if (centre - start).norm() > MAX_TRAVEL {
                return None;
            }
            if step.norm() < CONVERGED_STEP {
                let correlation = dot(&self.values, &values) * gain;
                let found = PatchMatch {
                    pixel: level.full_position(centre),
                    scale: level.scale,
                    correlation: correlation.into(),
                    sigma_px: level.scale * f64::from(self.sigma(correlation)),
                };
                return (correlation >= MIN_CORRELATION).then_some(found);
            }
        }
        None
    }

    /// The error of a position, in a level's pixels, if what keeps the `correlation` below one is noise.
    fn sigma(&self, correlation: f32) -> f32 {
        let variance = 2.0 * (1.0 - correlation).max(0.0) / INDEPENDENT_PIXELS;
        (variance * self.inverse_hessian.trace() / 2.0).sqrt()
    }
}

/// Bilinear samples a pixel apart around `centre`, if all are inside. They share their weights.
#[inline(always)]
fn upright(image: &GreyImage, centre: Pixel) -> Option<Values> {
    let first = centre.map(|value| value - (SIDE / 2) as f64);
    let fits = |start: f64, size: usize| start >= 0.0 && start + (SIDE as f64) < size as f64;
    if !(fits(first.x, image.width) && fits(first.y, image.height)) {
        return None;
    }
    let (x, y, mut grid) = (first.x as u32, first.y as u32, [0; PADDED_LENGTH]);
    let pixels = &image.pixels[y as usize * image.width + x as usize..];
    for row in 0..=SIDE {
        grid[row * STRIDE..][..=SIDE].copy_from_slice(&pixels[row * image.width..][..=SIDE]);
    }
    let (right, down) = ((first.x - f64::from(x)) as f32, (first.y - f64::from(y)) as f32);
    let blend = |at: usize| lerp(grid[at].into(), grid[at + 1].into(), right);
    Some(each(|at| lerp(blend(at), blend(at + STRIDE), down)))
}

#[inline(always)]
fn centred(values: &Values) -> Values {
    let mean = dot(values, &INSIDE) / AREA as f32;
    each(|at| (values[at] - mean) * INSIDE[at])
}

/// There is none for a blank patch, which has only the rounding of its mean.
#[inline(always)]
fn inverse_length(values: &Values) -> Option<f32> {
    const ROUNDING: f32 = 1e-3;
    let length = dot(values, values).sqrt();
    (length > ROUNDING).then(|| length.recip())
}

/// The derivative of normalised `values`, from the central differences of what `gain` normalises.
#[inline(always)]
fn gradient(differences: &Values, values: &Values, gain: f32) -> Values {
    let differences = centred(differences);
    let explained = dot(&differences, values);
    each(|at| (differences[at] - explained * values[at]) * (0.5 * gain))
}

/// The [`Patch::warp`] at `pixel` of a surface that has `depth_m` at each pixel of the first camera.
pub fn patch_warp(
    camera: &Camera,
    pixel: Pixel,
    depth_m: impl Fn(Pixel) -> f64,
    second_from_first: &Pose,
) -> Matrix2<f64> {
    let seen = |offset: Vector2<f64>| {
        camera.project(&(second_from_first * camera.unproject(pixel + offset, depth_m(pixel + offset))))
    };
    Matrix2::from_columns(&[Vector2::x(), Vector2::y()].map(|axis| (seen(axis) - seen(-axis)) / 2.0))
}

#[cfg(test)]
mod tests {
    use smalti_geometry::Vector;

    use super::*;
    use crate::synthetic::{render, texture};
    use crate::{DetectOptions, detect};

    #[test]
    fn patches_of_a_wall_are_found_from_another_pose_and_exposure() {
        let camera = Camera::centred(241, 201, 200.0);
        let first_from_second = Pose::new(Vector::new(0.3, 0.0, 0.3), Vector::new(0.05, -0.15, 0.5));
        let on_wall = |pixel| {
            let (origin, ray) = (
                first_from_second.translation.vector,
                first_from_second * camera.unproject(pixel, 1.0).coords,
            );
            camera.project(&(origin + ray * (2.0 - origin.z) / ray.z).into())
        };
        let (first, second) =
            (render(241, 201, texture), render(241, 201, |at| 0.6 * texture(on_wall(at)) + 40.0));
        let features = detect(&second, &DetectOptions { max_features: 100, ..DetectOptions::default() });
        let error = |feature: &crate::Feature| {
            let pixel = on_wall(feature.pixel);
            let patch = Patch {
                pyramid: &first,
                pixel,
                warp: patch_warp(&camera, pixel, |_| 2.0, &first_from_second.inverse()),
            };
            let found = patch.find(
                &second,
                feature.pixel + Vector2::new(1.1, -0.8) * feature.scale,
                1.0..=feature.scale,
            )?;
            Some((found.pixel - feature.pixel).norm())
        };
        let errors: Vec<f64> = features.iter().filter_map(error).collect();
        let mean = errors.iter().sum::<f64>() / errors.len() as f64;
        assert!(errors.len() >= 85 && mean < 0.1, "{} found, {mean} px", errors.len());
    }

    #[test]
    fn what_is_not_there_is_not_found() {
        let (textured, flat) = (render(81, 81, texture), render(81, 81, |_| 90.0));
        let (other, edge) = (
            render(81, 81, |at| texture(at + Vector2::new(500.0, 0.0))),
            render(81, 81, |at| 128.0 + 99.0 * (at.x - 40.0).tanh()),
        );
        let pixel = Pixel::new(40.0, 40.0);
        let find = |pyramid, image, guess| {
            Patch { pyramid, pixel, warp: Matrix2::identity() }.find(image, guess, 1.0..=1.0)
        };
        assert!(find(&textured, &textured, pixel).is_some());
        for (pyramid, image) in [(&textured, &flat), (&flat, &textured), (&textured, &other), (&edge, &edge)]
        {
            assert_eq!(find(pyramid, image, pixel), None);
        }
        for guess in [Pixel::new(2.0, 40.0), Pixel::new(f64::NAN, 40.0), Pixel::new(40.0, 1e30)] {
            assert_eq!(find(&textured, &textured, guess), None);
        }
    }
}
