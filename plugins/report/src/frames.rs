//! How the page numbers frames, and how it thins a long list of them.

use smalti_sdk::messages::{Stamp, saved};

/// The number by which warnings name a frame; for an earlier visit's, its number in the saved map.
pub fn frame_number(stamp: &Stamp) -> f64 {
    match stamp.is_numbered {
        true => stamp.time,
        false => stamp.tick.checked_sub(saved::FIRST.into()).unwrap_or(stamp.tick) as f64,
    }
}

/// At most `most` items at even steps, the first and the last among them.
pub fn spread<T>(items: &[T], most: usize) -> impl Iterator<Item = &T> {
    let count = items.len().min(most);
    (0..count).map(move |step| &items[step * (items.len() - 1) / (count - 1).max(1)])
}
