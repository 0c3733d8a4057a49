//! Text files, however they were saved. Graphs and every text format are read through this crate.

pub mod yaml;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// The largest graph or calibration. None comes near it, but a recording given in the place of one does.
pub const DOCUMENT_BYTES: u64 = 1 << 20;

/// Binary data shows itself in this many bytes, so the rest need not be read.
const SNIFFED_BYTES: u64 = 4096;

/// Reads a file as [`decode`] does.
///
/// The error's kind is `FileTooLarge` past `max_bytes`, and `InvalidData` for what is not text.
pub fn read(path: &Path, max_bytes: u64) -> io::Result<String> {
    let too_large = || {
        let cause = format!("it is larger than the limit of {} MiB", max_bytes >> 20);
        io::Error::new(io::ErrorKind::FileTooLarge, cause)
    };
    let binary = || io::Error::new(io::ErrorKind::InvalidData, "this is not a text file");
    let (mut file, mut bytes) = (File::open(path)?.take(max_bytes + 1), Vec::new());
    file.by_ref().take(SNIFFED_BYTES).read_to_end(&mut bytes)?;
    if unterminated(&encoding(&bytes).0.decode_without_bom_handling(&bytes).0).contains('\0') {
        return Err(binary());
    }
    // A pipe has no length, and is measured by reading it.
    if file.get_ref().metadata()?.len() > max_bytes
        || file.read_to_end(&mut bytes).map(|_| bytes.len() as u64)? > max_bytes
    {
        return Err(too_large());
    }
    decode(&bytes).ok_or_else(binary)
}

/// Decodes UTF-8, UTF-16 or Windows-1252, without any byte-order mark and with every line end as `\n`.
pub fn decode(bytes: &[u8]) -> Option<String> {
    let (encoding, mark) = encoding(bytes);
    let mut text = String::new();
    if encoding == UTF_8 {
        // Byte by byte, as a file may have been edited in both encodings.
        for chunk in bytes.utf8_chunks() {
            text.extend([chunk.valid(), &WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0]);
        }
    } else {
        text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..])?.into();
    }
    // Files joined with `cat` have marks in the middle, and DOS tools end a file with Ctrl-Z.
    text.truncate(unterminated(&text).trim_end_matches('\u{1a}').len());
    for (spelling, meaning) in [("\u{feff}", ""), ("\r\n", "\n"), ("\r", "\n")] {
        if text.contains(spelling) {
            text = text.replace(spelling, meaning);
        }
    }
    (!text.contains('\0')).then(|| unfenced(&text).unwrap_or(text))
}

/// A device's JSON is often saved with the zero that ends a string in C.
fn unterminated(text: &str) -> &str {
    text.strip_suffix('\0').filter(|rest| rest.trim_end().ends_with('}')).unwrap_or(text)
}

/// The encoding, and the length of its mark.
fn encoding(bytes: &[u8]) -> (&'static Encoding, usize) {
    // Our formats start with an ASCII character, of which UTF-16 makes one byte zero.
    Encoding::for_bom(bytes).unwrap_or(match bytes {
        [1..=255, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    })
}

/// What is inside the Markdown fence that was copied along with it. Lines keep their numbers.
fn unfenced(text: &str) -> Option<String> {
    let inside = text.strip_prefix("```")?.trim_end().strip_suffix("```")?;
    Some(inside[inside.find('\n')?..].into())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn every_encoding_and_line_end_gives_the_same_text() {
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
        let forms: [Vec<u8>; 6] = [
            "\u{feff}a é\r\nb\r\n".into(),
            "a é\rb\r".into(),
            b"a \xe9\nb\n".into(),
            utf16("\u{feff}a é\r\nb\r\n", u16::to_le_bytes),
            utf16("\u{feff}a é\nb\n", u16::to_be_bytes),
            utf16("a é\nb\n", u16::to_le_bytes),
        ];
        for bytes in forms {
            assert_eq!(decode(&bytes).as_deref(), Some("a é\nb\n"), "{bytes:?}");
        }
    }

    #[test]
    fn a_stray_byte_or_a_fence_spoils_nothing_else() {
        assert_eq!(decode(b"\xc3\xa9 \xb5").as_deref(), Some("é µ"));
        assert_eq!(decode(b"```yaml\na: 1\n```\n").as_deref(), Some("\na: 1\n"));
    }

    #[test]
    fn binary_data_is_not_text() {
        assert_eq!([b"{}\0", b"1 \0"].map(|bytes| decode(bytes)), [Some("{}".into()), None]);
        assert_eq!(decode(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"), None);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..<_>::default() })]

        #[test]
        fn any_text_survives_each_encoding_and_line_end(text in "[a#][ -~é地𝛑\t\n]{0,40}", end in "\r?\n|\r") {
            let saved = text.replace('\n', &end);
            for mark in ["", "\u{feff}"] {
                let saved = format!("{mark}{saved}");
                let utf16 = |bytes: fn(u16) -> [u8; 2]| Vec::from_iter(saved.encode_utf16().flat_map(bytes));
                for bytes in [utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), saved.clone().into()] {
                    prop_assert_eq!(decode(&bytes), Some(text.clone()));
                }
            }
        }

        #[test]
        fn a_repair_keeps_the_lines_and_spoils_no_yaml(text in "[-ab:,#\"&*\\[\\]{} \t\n]{0,24}") {
            let mended = yaml::repair(&text);
            prop_assert_eq!(mended.matches('\n').count(), text.matches('\n').count());
            prop_assert!(mended == text || yaml::check(&text).is_err() && yaml::check(&mended).is_ok());
        }
    }
}
