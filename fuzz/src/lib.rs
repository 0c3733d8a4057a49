//! The families of parsers, as the fuzz targets in `bin` drive them.
//!
//! Each family has `seeds`, its first inputs, and `read`, which hands any bytes to all of its parsers and tells
//! whether one accepted them. `docs/reference/formats.md` says how to fuzz.

pub mod calibrations;
pub mod captures;
pub mod graphs;
pub mod images;
pub mod maps;
pub mod mkv;
pub mod packets;
pub mod recordings;
pub mod tables;

use std::path::{Path, PathBuf};
use std::{env, fs};

use tempfile::TempDir;

/// The first inputs of a target.
pub type Seeds = anyhow::Result<Vec<Vec<u8>>>;

/// Larger images are legal, but decoding them would take all of the time.
const MAX_PIXELS: usize = 1 << 18;

thread_local! {
    static SCRATCH: TempDir = tempfile::tempdir().expect("a temporary folder");
}

/// Puts the first inputs into the folder that `SMALTI_FUZZ_CORPUS` names, if it names one.
pub fn write_seeds(seeds: fn() -> Seeds) {
    let Some(corpus) = env::var_os("SMALTI_FUZZ_CORPUS").map(PathBuf::from) else { return };
    for (index, seed) in seeds().expect("seeds that can be written").iter().enumerate() {
        fs::write(corpus.join(format!("seed-{index}")), seed).expect("a writable corpus");
    }
}

/// A path in this thread's own temporary folder.
fn scratch(name: &str) -> PathBuf {
    SCRATCH.with(|folder| folder.path().join(name))
}

/// Saves `bytes` as a new file in the scratch folder.
fn saved(name: &str, bytes: &[u8]) -> PathBuf {
    let path = scratch(name);
    // Some file systems wait for the disk when a file is overwritten.
    let _ = fs::remove_file(&path);
    path.parent().map_or(Ok(()), fs::create_dir_all).and(fs::write(&path, bytes)).expect("a writable folder");
    path
}

/// The bytes that one of smalti's writers gives a file.
fn written<T>(write: impl FnOnce(&Path) -> smalti_formats::Result<T>) -> anyhow::Result<Vec<u8>> {
    let path = scratch("seed");
    write(&path)?;
    Ok(fs::read(path)?)
}

/// Texts that lines of `====` part. They are the forms that smalti reads and does not write.
fn samples(text: &str) -> impl Iterator<Item = Vec<u8>> {
    text.split("====\n").map(Vec::from)
}

/// The same text as Windows saves it.
fn utf16(bytes: &[u8]) -> Vec<u8> {
    let text = format!("\u{feff}{}", String::from_utf8_lossy(bytes).replace('\n', "\r\n"));
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

/// Whether the paths that a text may name all stay in the scratch folder.
fn stays_inside(text: &str) -> bool {
    let follows_a_name = |(at, _)| text[..at].ends_with(|c: char| c.is_ascii_alphanumeric());
    !text.contains("..") && text.match_indices(['/', '\\']).all(follows_a_name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn assert_accepted(seeds: Seeds, read: fn(&[u8]) -> bool) {
        for seed in seeds.unwrap() {
            assert!(read(&seed), "{}", seed.escape_ascii());
        }
        assert!(!read(b"\x01\x02\0\0"));
    }

    /// A seed that is refused leads the fuzzer nowhere.
    #[test]
    fn every_seed_is_accepted() {
        assert_accepted(calibrations::seeds(), calibrations::read);
        assert_accepted(captures::seeds(), captures::read);
        assert_accepted(graphs::seeds(), graphs::read);
        assert_accepted(images::seeds(), images::read);
        assert_accepted(maps::seeds(), maps::read);
        assert_accepted(mkv::seeds(), mkv::read);
        assert_accepted(packets::seeds(), packets::read);
        assert_accepted(recordings::seeds(), recordings::read);
        assert_accepted(tables::seeds(), tables::read);
    }
}
