//! Lists the pixels of a mask along a Z-order curve.

use smalti_sdk::geometry::Camera;

/// The side of a tile, whose pixels are the bits of a `u64`.
const TILE: u32 = 8;

/// The row-major indices of the pixels whose bit is set.
pub(super) fn set_pixels(mask: &[u32], &Camera { width, height, .. }: &Camera) -> Vec<u32> {
    let mut tiles = Vec::new();
    for top in (0..height).step_by(TILE as usize) {
        for left in (0..width).step_by(TILE as usize) {
            let row = |y: u32| {
                let (first, columns) = ((top + y) * width + left, TILE.min(width - left));
                let [low, high] =
                    [0, 1].map(|next| mask.get(first as usize / 32 + next).map_or(0, |&it| u64::from(it)));
                ((high << 32 | low) >> (first % 32) & ((1 << columns) - 1)) << (TILE * y)
            };
            let bits: u64 = (0..TILE.min(height - top)).map(row).sum();
            tiles.extend((bits != 0).then(|| (spread(left) | spread(top) << 1, top * width + left, bits)));
        }
    }
    tiles.sort_unstable_by_key(|&(place, ..)| place);
    let mut pixels = Vec::with_capacity(tiles.iter().map(|tile| tile.2.count_ones() as usize).sum());
    for (_, first, bits) in tiles {
        let mut bits = in_z_order(bits);
        while bits != 0 {
            let [x, y] =
                [0, 1].map(|axis| bits.trailing_zeros() >> axis).map(|it| it & 1 | it >> 1 & 2 | it >> 2 & 4);
            pixels.push(first + y * width + x);
            bits &= bits - 1;
        }
    }
    pixels
}

/// Puts a zero above each of the 16 low bits.
fn spread(value: u32) -> u32 {
    let steps = [(8, 0x00ff_00ff), (4, 0x0f0f_0f0f), (2, 0x3333_3333), (1, 0x5555_5555)];
    steps.into_iter().fold(value, |value, (shift, kept)| (value | value << shift) & kept)
}

/// Moves each bit of a tile from its row-major place to that on the curve.
fn in_z_order(mut bits: u64) -> u64 {
    let mut moved = 0;
    while bits != 0 {
        moved |= 1 << (spread(bits.trailing_zeros() % TILE) | spread(bits.trailing_zeros() / TILE) << 1);
        bits &= bits - 1;
    }
    moved
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_set_pixels_are_in_the_order_of_their_interleaved_coordinates() {
        let camera = Camera::centred(43, 21, 40.0);
        let mask = Vec::from_iter((1..=29_u32).map(|word| word.wrapping_mul(0x9e37_79b9)));
        let mut expected =
            Vec::from_iter((0..43 * 21).filter(|&at| mask[at as usize / 32] >> (at % 32) & 1 == 1));
        let interleaved = |at: &u32| {
            (0..6).map(|bit| ((at % 43) >> bit & 1 | ((at / 43) >> bit & 1) << 1) << (2 * bit)).sum::<u32>()
        };
        expected.sort_by_key(interleaved);
        assert_eq!(set_pixels(&mask, &camera), expected);
    }
}
