//! The dots of an infrared projector. They are small and bright, while a scene's small details are as often dark.

use smalti_sdk::Array;

/// A frame is judged by about this many of its rows.
const ROWS: usize = 40;
/// A peak stands out from all around it by this share of its brightness, and by this many levels.
const PEAK_SHARE: f32 = 0.08;
const PEAK_LEVELS: f32 = 3.0;
/// There are dots if the bright peaks are this share of the pixels in most tiles, and together stand out this many
/// times as far as the dark ones. A patterned carpet fills only a few.
const TILES_ACROSS: usize = 4;
const LEAST_SHARE: f32 = 0.006;
const LEAST_EXCESS: f32 = 4.0;

/// A dot has faded this many pixels from its middle.
fn reach(width: usize) -> usize {
    (width / 200).max(3)
}

/// Whether an image is full of dots.
pub fn are_there(colour: &[[u8; 4]], width: usize) -> bool {
    let (height, mut tiles) = (colour.len() / width, [[0.0_f32; 4]; TILES_ACROSS * TILES_ACROSS]);
    let reach = reach(width);
    let ring = [reach, reach * width, (reach - 1) * (width + 1), (reach - 1) * (width - 1)];
    for row in (reach..height.saturating_sub(reach)).step_by(height.div_ceil(ROWS)) {
        for at in (reach..width.saturating_sub(reach)).step_by(2).map(|column| row * width + column) {
            let around = ring.iter().flat_map(|step| [colour[at - step][1], colour[at + step][1]]);
            let (least, most) = around.fold((u8::MAX, 0), |(least, most), it| (least.min(it), most.max(it)));
            let [peak, pit] = [(colour[at][1], most), (least, colour[at][1])].map(|(bright, dark)| {
                let levels = f32::from(bright) - f32::from(dark);
                levels * f32::from(levels > PEAK_LEVELS.max(PEAK_SHARE * f32::from(bright)))
            });
            let found = [1.0, f32::from(peak > 0.0), peak, pit];
            let tile = TILES_ACROSS * (TILES_ACROSS * row / height) + TILES_ACROSS * (at % width) / width;
            tiles[tile].iter_mut().zip(found).for_each(|(count, found)| *count += found);
        }
    }
    let dotted = tiles.iter().filter(|[all, peaks, ..]| *peaks > LEAST_SHARE * all).count();
    let [peaks, bright, dark] = [1, 2, 3].map(|kind| tiles.iter().map(|tile| tile[kind]).sum::<f32>());
    2 * dotted > tiles.len() && bright > LEAST_EXCESS * (dark + bright / peaks)
}

/// The image's morphological opening, which removes what is bright and narrow, and leaves edges where they are.
pub fn removed(colour: &[[u8; 4]], width: usize) -> Array<[u8; 4]> {
    let eroded = filtered(colour.as_flattened().to_vec(), 4 * width, u8::min);
    filtered(eroded, 4 * width, u8::max).as_chunks().0.into()
}

/// The least or the most of each channel, in the square around each pixel.
fn filtered(mut bytes: Vec<u8>, row: usize, pick: impl Fn(u8, u8) -> u8) -> Vec<u8> {
    for (step, run) in [(4, row), (row, bytes.len())] {
        let before = bytes.clone();
        for (line, before) in bytes.chunks_mut(run).zip(before.chunks(run)) {
            for shift in (1..=reach(row / 4)).map(|pixels| (pixels * step).min(run)) {
                line.iter_mut().zip(&before[shift..]).for_each(|(own, other)| *own = pick(*own, *other));
                line[shift..].iter_mut().zip(before).for_each(|(own, other)| *own = pick(*own, *other));
            }
        }
    }
    bytes
}
