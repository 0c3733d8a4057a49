//! The output folder's list of the files that runs have written, which are the only ones that a run may remove.
//!
//! It has a JSON object on each line, and a later line for a path replaces an earlier one. It grows as each
//! file appears, so that it is right after `kill -9` too.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::path::{Component, Path, PathBuf};
use std::time::UNIX_EPOCH;

use serde_json::{Value, json};
use smalti_formats::atomic;

const FILE: &str = ".smalti-files";

/// What is known of one file.
#[derive(Clone, Copy)]
pub struct Entry {
    /// A file of another size has been changed by someone else.
    pub bytes: u64,
    /// So has one of another time, unless its checksum shows that it was only copied. An old list has neither, and
    /// that of a killed run no checksums.
    pub modified_ns: Option<i64>,
    pub checksum: Option<u32>,
    /// Whether it has been moved out of a later run's way.
    pub is_set_aside: bool,
}

pub struct Ledger {
    folder: PathBuf,
    /// By path inside the folder.
    pub entries: BTreeMap<String, Entry>,
}

impl Ledger {
    /// Passes over lines that are damaged, and files that are gone or outside the folder.
    pub fn read(folder: &Path) -> Self {
        let mut ledger = Self { folder: folder.into(), entries: BTreeMap::new() };
        let text = ledger.size_of(FILE).and_then(|_| fs::read(folder.join(FILE)).ok()).unwrap_or_default();
        for line in text.split(|&byte| byte == b'\n') {
            let line: Value = serde_json::from_slice(line).unwrap_or_default();
            if let (Some(path), Some(bytes)) = (line["path"].as_str(), line["bytes"].as_u64())
                && ledger.size_of(path).is_some()
            {
                let (modified_ns, is_set_aside) = (line["modified_ns"].as_i64(), line["set_aside"] == true);
                let checksum = line["crc32"].as_u64().and_then(|sum| sum.try_into().ok());
                ledger.entries.insert(path.into(), Entry { bytes, modified_ns, checksum, is_set_aside });
            }
        }
        ledger
    }

    /// The size of the plain file that `relative` leads to through plain folders, and so never outside.
    pub fn size_of(&self, relative: &str) -> Option<u64> {
        let mut path = self.folder.clone();
        let is_plain = |part| {
            path.push(part);
            matches!(part, Component::Normal(_)) && !path.is_symlink()
        };
        Path::new(relative).components().all(is_plain).then_some(())?;
        path.metadata().ok().filter(|file| file.is_file()).map(|file| file.len())
    }

    /// Whether a file is still as a run left it.
    pub fn is_ours(&self, path: &str) -> bool {
        self.entries.get(path).is_some_and(|entry| {
            self.size_of(path) == Some(entry.bytes)
                && (entry.modified_ns.is_none_or(|time| self.modified_ns(path) == Some(time))
                    || entry.checksum.is_some_and(|sum| self.checksum(path) == Some(sum)))
        })
    }

    fn modified_ns(&self, path: &str) -> Option<i64> {
        let modified = self.folder.join(path).metadata().ok()?.modified().ok()?;
        modified.duration_since(UNIX_EPOCH).ok()?.as_nanos().try_into().ok()
    }

    fn checksum(&self, path: &str) -> Option<u32> {
        let mut file = BufReader::with_capacity(1 << 16, File::open(self.folder.join(path)).ok()?);
        let mut sum = crc32fast::Hasher::new();
        while let count @ 1.. = file.fill_buf().ok().inspect(|bytes| sum.update(bytes))?.len() {
            file.consume(count);
        }
        Some(sum.finalize())
    }

    /// Lists a file that will not change again.
    pub fn note_finished(&mut self, path: &str) {
        if let Some(entry) = self.note(path) {
            self.entries.insert(path.into(), Entry { checksum: self.checksum(path), ..entry });
        }
    }

    /// Lists a file as it is now, and gives its entry. A folder is not listed.
    pub fn note(&mut self, path: &str) -> Option<Entry> {
        let (bytes, modified_ns) = (self.size_of(path)?, self.modified_ns(path));
        let entry = Entry { bytes, modified_ns, checksum: None, is_set_aside: false };
        self.entries.insert(path.into(), entry);
        Some(entry)
    }

    /// Adds one line to the list that [`save`](Self::save) wrote.
    pub fn append(&self, path: &str, entry: Entry) -> io::Result<()> {
        File::options().append(true).open(self.folder.join(FILE))?.write_all(line(path, entry).as_bytes())
    }

    /// Replaces the list on disk.
    pub fn save(&self) -> smalti_formats::Result<()> {
        let text = String::from_iter(self.entries.iter().map(|(path, &entry)| line(path, entry)));
        atomic::write(&self.folder.join(FILE), |file| file.write_all(text.as_bytes()))
    }
}

fn line(path: &str, Entry { bytes, modified_ns, checksum, is_set_aside }: Entry) -> String {
    let line = json!({
        "path": path,
        "bytes": bytes,
        "modified_ns": modified_ns,
        "crc32": checksum,
        "set_aside": is_set_aside,
    });
    format!("{line}\n")
}
