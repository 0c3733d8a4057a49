//! The command line, as text that a shell would read back.

use std::ffi::{OsStr, OsString};

/// The words of a command, each quoted if it needs to be.
pub fn as_typed(words: &[OsString]) -> String {
    Vec::from_iter(words.iter().map(|word| quoted(word))).join(" ")
}

fn quoted(word: &OsStr) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "%+,-./:=@_".contains(c);
    match word.to_str().filter(|text| !text.contains(char::is_control)) {
        Some(text) if !text.is_empty() && text.chars().all(is_plain) => text.into(),
        Some(text) => format!("'{}'", text.replace('\'', r"'\''")),
        None => format!("$'{}'", word.as_encoded_bytes().escape_ascii()),
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::ffi::OsStrExt;

    use super::*;

    #[test]
    fn a_word_is_quoted_only_as_far_as_it_needs() {
        let words: [&[u8]; 5] = [b"--set=a.b=1,2", b"", b"a $b <c>", b"it's", b"a\n'\xff"];
        let expected = ["--set=a.b=1,2", "''", "'a $b <c>'", r"'it'\''s'", r"$'a\n\'\xff'"];
        assert_eq!(words.map(|word| quoted(OsStr::from_bytes(word))), expected);
    }
}
