//! Reversible rearrangements that make images compress. The engine knows no pixel format, so it tries each.

use super::palette;

/// The bytes of the largest item that a filter takes apart.
pub(super) const LONGEST_ITEM: usize = 32;

/// `Planes` gives the first byte of every item, then the second, and so on, each less that of the item before.
/// Bytes after the last whole item stay as they are. The numbers are stored in recordings.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Filter {
    None = 0,
    Planes4 = 1,
    Planes16 = 2,
    Planes32 = 3,
    /// `Planes4`, and then the first and third planes less the second: red and blue vary with green.
    Colour = 4,
    Palette = 5,
}

impl Filter {
    /// In the order of their numbers.
    pub const ALL: [Self; 6] =
        [Self::None, Self::Planes4, Self::Planes16, Self::Planes32, Self::Colour, Self::Palette];

    /// The filtered bytes, which may be in `scratch`, unless the filter cannot take this content.
    pub fn apply<'a>(self, content: &'a [u8], scratch: &'a mut Vec<u8>) -> Option<&'a [u8]> {
        let split = match self {
            Self::None => return Some(content),
            Self::Palette => return palette::index(content, scratch).map(|()| &scratch[..]),
            Self::Planes4 => split::<4>,
            Self::Planes16 => split::<16>,
            Self::Planes32 => split::<32>,
            Self::Colour => split_colour,
        };
        scratch.resize(content.len(), 0);
        split(content, scratch);
        Some(scratch)
    }

    /// Whether it can have turned content of this length into so many bytes.
    pub fn fits(self, content_bytes: usize, filtered_bytes: usize) -> bool {
        if self == Self::Palette {
            palette::fits(content_bytes, filtered_bytes)
        } else {
            content_bytes == filtered_bytes
        }
    }

    /// Restores `content`. Without a filter it is taken to be in place already.
    pub fn undo(self, filtered: &[u8], content: &mut [u8]) -> Option<()> {
        match self {
            Self::None => {}
            Self::Palette => palette::look_up(filtered, content)?,
            Self::Planes4 => join::<4>(filtered, content),
            Self::Planes16 => join::<16>(filtered, content),
            Self::Planes32 => join::<32>(filtered, content),
            Self::Colour => join_colour(filtered, content),
        }
        Some(())
    }
}

fn split<const ITEM: usize>(content: &[u8], filtered: &mut [u8]) {
    let (items, tail) = content.as_chunks::<ITEM>();
    let mut rest = filtered;
    let mut planes: [&mut [u8]; ITEM] =
        std::array::from_fn(|_| rest.split_off_mut(..items.len()).unwrap_or_default());
    rest.copy_from_slice(tail);
    let mut before = [0; ITEM];
    for (index, item) in items.iter().enumerate() {
        let step: [u8; ITEM] = std::array::from_fn(|byte| item[byte].wrapping_sub(before[byte]));
        planes.iter_mut().zip(step).for_each(|(plane, byte)| plane[index] = byte);
        before = *item;
    }
}

fn join<const ITEM: usize>(filtered: &[u8], content: &mut [u8]) {
    let (items, tail) = content.as_chunks_mut::<ITEM>();
    let planes: [&[u8]; ITEM] = std::array::from_fn(|byte| &filtered[byte * items.len()..][..items.len()]);
    tail.copy_from_slice(&filtered[ITEM * items.len()..]);
    let mut before = [0_u8; ITEM];
    for (index, item) in items.iter_mut().enumerate() {
        let step = planes.map(|plane| plane[index]);
        before = std::array::from_fn(|byte| before[byte].wrapping_add(step[byte]));
        *item = before;
    }
}

/// Every frame passes through this and `join_colour`, so their loops are ones that the compiler vectorises.
fn split_colour(content: &[u8], filtered: &mut [u8]) {
    let (pixels, tail) = content.as_chunks::<4>();
    let (planes, rest) = filtered.split_at_mut(4 * pixels.len());
    rest.copy_from_slice(tail);
    for (channel, plane) in planes.chunks_exact_mut(pixels.len().max(1)).enumerate() {
        let green_mask = if channel % 2 == 0 { 0xff } else { 0 };
        let value = |pixel: [u8; 4]| {
            let word = u32::from_le_bytes(pixel);
            (word >> (8 * channel)).wrapping_sub((word >> 8) & green_mask)
        };
        plane[0] = value(pixels[0]) as u8;
        for ((byte, &pixel), &before) in plane[1..].iter_mut().zip(&pixels[1..]).zip(pixels) {
            *byte = value(pixel).wrapping_sub(value(before)) as u8;
        }
    }
}

fn join_colour(filtered: &[u8], content: &mut [u8]) {
    /// All but the top bit of each byte, so that no sum carries into the next.
    const LOW_BITS: u32 = 0x7f7f_7f7f;
    let (pixels, tail) = content.as_chunks_mut::<4>();
    let [red, green, blue, unused] =
        [0, 1, 2, 3].map(|plane| &filtered[plane * pixels.len()..][..pixels.len()]);
    tail.copy_from_slice(&filtered[4 * pixels.len()..]);
    for ((((pixel, &red), &green), &blue), &unused) in
        pixels.iter_mut().zip(red).zip(green).zip(blue).zip(unused)
    {
        let [red, green, blue, unused] =
            [red.wrapping_add(green), green, blue.wrapping_add(green), unused].map(u32::from);
        *pixel = (red | green << 8 | blue << 16 | unused << 24).to_le_bytes();
    }
    let (mut low, mut top) = (0, 0);
    for pixel in pixels {
        let step = u32::from_le_bytes(*pixel);
        let sum = low + (step & LOW_BITS);
        (low, top) = (sum & LOW_BITS, top ^ ((sum ^ step) & !LOW_BITS));
        *pixel = (low | top).to_le_bytes();
    }
}
