//! JSON files that a program wrote, with an entry for each frame.

use std::path::Path;

use serde::de::DeserializeOwned;

use crate::{Error, Result, text};

/// The longest of them: that of a few hundred thousand frames.
pub const MAX_BYTES: u64 = 1 << 27;

pub(crate) fn read_text(path: &Path) -> Result<String> {
    text::read_at_most(path, MAX_BYTES)
}

/// The same as [`parse`], from bytes in any encoding.
pub fn from_bytes<T: DeserializeOwned>(name: &Path, bytes: &[u8]) -> Result<T> {
    let text = smalti_text::decode(bytes);
    parse(name, &text.ok_or_else(|| Error::new(name, "this is not text").remedy("export it again"))?)
}

/// Reads text, which messages call `name`.
pub fn parse<T: DeserializeOwned>(name: &Path, text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(|error| {
        let words = error.to_string();
        let cause = words.rsplit_once(" at line ").map_or(&*words, |(cause, _)| cause);
        let cause = String::from_iter(cause.chars().take(200).map(|c| if c.is_control() { ' ' } else { c }));
        Error::new(name, cause).at_line(error.line().max(1)).remedy("correct it, or export it again")
    })
}
