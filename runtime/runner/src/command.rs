//! The command line, as text that a shell would read back.

use std::ffi::{OsStr, OsString};

/// The words of a command, each quoted if it needs to be.
pub fn as_typed(words: &[OsString]) -> String {
    Vec::from_iter(words.iter().map(|word| quoted(word))).join(" ")
}

/// A graph's parameters must be UTF-8. This gives a clear error for an argument that is not, which the parser of
/// options would not.
pub fn explain_encoding(error: &clap::Error, words: &[OsString]) -> Option<miette::Report> {
    let names = Vec::from_iter(words.iter().skip(1).filter(|word| word.to_str().is_none()).cloned());
    (error.kind() == clap::error::ErrorKind::InvalidUtf8 && !names.is_empty()).then(|| not_text(&names))
}

/// The error for names that are not UTF-8.
pub(crate) fn not_text(names: &[OsString]) -> miette::Report {
    let names = Vec::from_iter(names.iter().map(|name| quoted(name)));
    let help = "rename the file or folder, or make a link to it with `ln -s` and name the link";
    miette::miette!(help = help, "{} is not UTF-8, which a graph's parameters must be", names.join(" or "))
}

/// One word, quoted if it needs to be.
pub fn quoted(word: &OsStr) -> String {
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
