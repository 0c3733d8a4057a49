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
            Self::Planes4 => split::<4, false>,
            Self::Planes16 => split::<16, false>,
            Self::Planes32 => split::<32, false>,
            Self::Colour => split::<4, true>,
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
            Self::Planes4 => join::<4, false>(filtered, content),
            Self::Planes16 => join::<16, false>(filtered, content),
            Self::Planes32 => join::<32, false>(filtered, content),
            Self::Colour => join::<4, true>(filtered, content),
        }
        Some(())
    }
}

fn split<const ITEM: usize, const IS_COLOUR: bool>(content: &[u8], filtered: &mut [u8]) {
    let (items, tail) = content.as_chunks::<ITEM>();
    let mut rest = filtered;
    let mut planes: [&mut [u8]; ITEM] =
        std::array::from_fn(|_| rest.split_off_mut(..items.len()).unwrap_or_default());
    rest.copy_from_slice(tail);
    let mut before = [0; ITEM];
    for (index, item) in items.iter().enumerate() {
        let mut step: [u8; ITEM] = std::array::from_fn(|byte| item[byte].wrapping_sub(before[byte]));
        if IS_COLOUR {
            (step[0], step[2]) = (step[0].wrapping_sub(step[1]), step[2].wrapping_sub(step[1]));
        }
        planes.iter_mut().zip(step).for_each(|(plane, byte)| plane[index] = byte);
        before = *item;
    }
}

fn join<const ITEM: usize, const IS_COLOUR: bool>(filtered: &[u8], content: &mut [u8]) {
    let (items, tail) = content.as_chunks_mut::<ITEM>();
    let planes: [&[u8]; ITEM] = std::array::from_fn(|byte| &filtered[byte * items.len()..][..items.len()]);
    tail.copy_from_slice(&filtered[ITEM * items.len()..]);
    let mut before = [0_u8; ITEM];
    for (index, item) in items.iter_mut().enumerate() {
        let mut step = planes.map(|plane| plane[index]);
        if IS_COLOUR {
            (step[0], step[2]) = (step[0].wrapping_add(step[1]), step[2].wrapping_add(step[1]));
        }
        before = std::array::from_fn(|byte| before[byte].wrapping_add(step[byte]));
        *item = before;
    }
}
