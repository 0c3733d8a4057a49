//! Well-spread oriented corners with binary descriptors.

mod corners;
mod descriptor;
mod smoothed;

use crate::image::Level;
use crate::lanes::vectorised;
use crate::{Pixel, Pyramid};
use corners::Corner;
pub use descriptor::Descriptor;
use smoothed::Smoothed;

/// The blur before gradients are taken: a sigma of one pixel.
const CORNER_BLUR: [u16; 5] = [1, 4, 6, 4, 1];
/// The blur before pixels are compared, wider so that a pixel's shift flips few bits.
const DESCRIPTOR_BLUR: [u16; 7] = [1, 2, 3, 4, 3, 2, 1];
/// Each corner taken from a cell scales the claim of the rest by this. Strength goes with the square of
/// contrast, so the next must have twice the contrast of a corner in an empty cell.
const CROWDING_PENALTY: f32 = 0.25;
/// The number of a level's features that a cell would hold if they were spread evenly.
const FEATURES_PER_CELL: f64 = 1.5;

/// A corner and the look of its surroundings.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Feature {
    /// Where it is.
    pub pixel: Pixel,
    /// The pixel size, 1 to 4, of the level it was found at. Its position is good to about as much.
    pub scale: f64,
    /// The direction in which its surroundings brighten, from x towards y.
    pub angle_rad: f64,
    /// Its descriptor, which is taken relative to that direction.
    pub descriptor: Descriptor,
}

/// What [`detect`] looks for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DetectOptions {
    /// The most features to return.
    pub max_features: usize,
    /// The least gradient in a corner's weakest direction, in grey levels a pixel. The default is just
    /// above what noise of two grey levels gives.
    pub min_gradient: f32,
}

impl Default for DetectOptions {
    fn default() -> Self {
        Self { max_features: 500, min_gradient: 0.4 }
    }
}

/// Finds the best corners of every region and level. Corners compete only by rank, so a dim or blurred
/// image, or part of one, still gets its share.
pub fn detect(pyramid: &Pyramid, options: &DetectOptions) -> Vec<Feature> {
    let mut features = Vec::new();
    // Coarse levels go first, since they are the ones that may not fill their share.
    for (index, level) in pyramid.levels.iter().enumerate().rev() {
        let shares: f64 = pyramid.levels[..=index].iter().map(|finer| level.scale / finer.scale).sum();
        let wanted = ((options.max_features - features.len()) as f64 / shares) as usize;
        if wanted > 0 && level.image.width.min(level.image.height) > 2 * descriptor::MARGIN {
            detect_in_level(level, wanted, options.min_gradient, &mut features);
        }
    }
    features
}

fn detect_in_level(level: &Level, wanted: usize, min_gradient: f32, features: &mut Vec<Feature>) {
    let (found, blurred) = vectorised(
        #[inline(always)]
        || {
            let found =
                corners::find(&Smoothed::new(&level.image, CORNER_BLUR), descriptor::MARGIN, min_gradient);
            (found, Smoothed::new(&level.image, DESCRIPTOR_BLUR))
        },
    );
    features.extend(spread(&found, level, wanted).into_iter().map(|corner| {
        let (angle_rad, descriptor) = vectorised(
            #[inline(always)]
            || descriptor::describe(&blurred, corner.x, corner.y),
        );
        Feature { pixel: level.full_position(corner.refined), scale: level.scale, angle_rad, descriptor }
    }));
}

/// Keeps the `wanted` strongest corners, after penalising those that share a cell with stronger ones.
fn spread(corners: &[Corner], level: &Level, wanted: usize) -> Vec<Corner> {
    let (width, height) = (level.image.width, level.image.height);
    let cell = ((width * height) as f64 * FEATURES_PER_CELL / wanted as f64).sqrt().ceil() as usize;
    let columns = width.div_ceil(cell);
    let mut claims = vec![1.0_f32; columns * height.div_ceil(cell)];
    // Strengths are positive, so their bits sort as they do. The index settles ties.
    let rank = |strength: f32, index: usize| u64::from(!strength.to_bits()) << 32 | index as u64;
    let corner_of = |rank: u64| &corners[rank as u32 as usize];
    let mut ranks = Vec::from_iter(corners.iter().enumerate().map(|(index, it)| rank(it.strength, index)));
    ranks.sort_unstable();
    let penalised = |(place, &own): (usize, &u64)| {
        let Corner { x, y, strength, .. } = *corner_of(own);
        let claim =
            &mut claims[(y as u32 / cell as u32) as usize * columns + (x as u32 / cell as u32) as usize];
        rank(strength * std::mem::replace(claim, *claim * CROWDING_PENALTY), place)
    };
    let mut kept = Vec::from_iter(ranks.iter().enumerate().map(penalised));
    if kept.len() > wanted {
        kept.select_nth_unstable(wanted);
        kept.truncate(wanted);
    }
    kept.sort_unstable();
    kept.into_iter().map(|place| *corner_of(ranks[place as u32 as usize])).collect()
}

#[cfg(test)]
mod tests {
    use smalti_geometry::nalgebra::{Similarity2, Vector2};

    use super::*;
    use crate::synthetic::{render, texture};
    use crate::{MatchOptions, match_exhaustively};

    #[test]
    fn a_dim_half_gets_features_too() {
        let pyramid = render(321, 243, |at| texture(at) * if at.x < 160.0 { 1.0 } else { 0.2 });
        let features = detect(&pyramid, &DetectOptions { max_features: 200, ..DetectOptions::default() });
        assert_eq!(features.len(), 200);
        assert!(features.iter().filter(|feature| feature.pixel.x > 170.0).count() >= 20);
    }

    #[test]
    fn flat_striped_and_tiny_images_have_none() {
        let stripes = |at: Pixel| 128.0 + 90.0 * (0.3 * at.x + 0.2 * at.y).sin();
        for pyramid in [
            render(99, 81, |_| 255.0),
            render(99, 81, stripes),
            render(5, 200, texture),
            render(0, 0, texture),
        ] {
            assert_eq!(detect(&pyramid, &DetectOptions::default()), []);
        }
    }

    #[test]
    fn features_match_across_a_turn_a_zoom_and_an_exposure_change() {
        let first_from_second = Similarity2::new(Vector2::new(130.0, -20.0), 0.6, 0.75);
        let first = detect(&render(321, 243, texture), &DetectOptions::default());
        let second = detect(
            &render(321, 243, |at| 0.5 * texture(first_from_second * at) + 30.0),
            &DetectOptions::default(),
        );
        let matches = match_exhaustively(&first, &second, &MatchOptions::default());
        let errors = matches
            .iter()
            .map(|pair| (first[pair.query].pixel - first_from_second * second[pair.feature].pixel).norm());
        let right = errors.filter(|&error| error < 3.0).count();
        assert!(right >= 60 && right * 10 >= matches.len() * 8, "{right} of {}", matches.len());
    }
}
