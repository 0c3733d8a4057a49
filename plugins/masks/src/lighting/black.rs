//! Black that stands for no colour: where a driver has drawn colour into the depth's view, or outside a lens's circle.

use smalti_sdk::Array;
use smalti_sdk::messages::Mask;

/// A frame is judged by one pixel in this many.
const STRIDE: usize = 151;
/// No channel of black is above this. Compression leaves a little.
const BLACK: u8 = 2;
/// Black means nothing unless it covers this share of the picture.
const LEAST_SHARE: f64 = 0.003;
/// It stands for no colour if it reaches two corners of the picture, or covers this share of the depth's holes.
const HOLE_SHARE: f64 = 0.9;

/// The mask of a frame's black pixels, unless those are the scene's.
pub fn flags(colour: &[[u8; 4]], depth: Option<&[f32]>, width: usize) -> Option<Array<u8>> {
    let [mut black, mut holes, mut black_holes] = [0.0; 3];
    for at in (0..colour.len()).step_by(STRIDE) {
        let (is_black, is_hole) = (is_black(&colour[at]), depth.is_some_and(|depth| depth[at] == 0.0));
        black += f64::from(is_black);
        (holes, black_holes) = (holes + f64::from(is_hole), black_holes + f64::from(is_hole && is_black));
    }
    let corners = [0, width - 1, colour.len() - width, colour.len() - 1]
        .into_iter()
        .filter(|&at| is_black(&colour[at]));
    let least = LEAST_SHARE * (colour.len() / STRIDE) as f64;
    let is_drawn = (black > least && corners.count() >= 2) || black_holes > least.max(HOLE_SHARE * holes);
    is_drawn.then(|| colour.iter().map(|pixel| u8::from(is_black(pixel)) * Mask::COLOURLESS).collect())
}

#[inline]
fn is_black(&[red, green, blue, _]: &[u8; 4]) -> bool {
    red.max(green).max(blue) <= BLACK
}
