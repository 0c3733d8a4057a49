//! Numbers as programs print them and people type them.

/// Whether a number in a file's name is a time in seconds, and not the number of a frame.
pub(crate) fn is_timestamp(number: f64) -> bool {
    const MIN_WHOLE_TIMESTAMP: f64 = 1e8;
    number.fract() != 0.0 || number >= MIN_WHOLE_TIMESTAMP
}

/// Reads a number, which may be infinite or NaN.
pub(crate) fn any(text: &str) -> Option<f64> {
    text.parse().ok().or_else(|| {
        if !text.is_ascii() {
            return text.chars().map(to_ascii).collect::<String>().trim().parse().ok();
        }
        // Microsoft's C library prints these.
        let marks = ["1.#INF", "1.#IND", "1.#QNAN", "nan("];
        marks.iter().any(|mark| text.trim_start_matches('-').starts_with(mark)).then_some(f64::NAN)
    })
}

/// Reads a finite number.
pub(crate) fn finite(text: &str) -> Option<f64> {
    any(text).filter(|number| number.is_finite())
}

/// A typeset minus sign, or the full-width form of a character.
fn to_ascii(c: char) -> char {
    match c {
        '\u{2212}' => '-',
        '\u{ff01}'..='\u{ff5e}' => char::from((u32::from(c) - 0xfee0) as u8),
        _ => c,
    }
}

/// The items of a list that is written with any brackets, quotes and separators.
pub(crate) fn items(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c.is_whitespace() || "[]{}();,|\"".contains(c)).filter(|item| !item.is_empty())
}

/// The last number in a file's name.
pub(crate) fn last_in(name: &str) -> Option<f64> {
    let name = name.trim_end_matches(|c: char| !c.is_ascii_digit());
    let start = name.trim_end_matches(|c: char| c.is_ascii_digit() || c == '.').len();
    finite(name[start..].trim_start_matches('.'))
}
