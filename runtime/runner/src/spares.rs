//! Spare copies of the user's own files in the output folder.
//!
//! Nobody knows beforehand which names the nodes will write. So at the first frame each file that no run has written
//! gets a spare in a hidden folder. If a node takes its name, the spare is kept; the others go at the end.

use std::collections::{BTreeMap, VecDeque};
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

/// With a number, the subfolder for one earlier run's files.
pub const ASIDE_PREFIX: &str = "earlier-";
const FOLDER: &str = ".smalti-spares";
/// Every file at the top has a spare, and every one in these folders, to which stock nodes write.
const STOCK_FOLDERS: [&str; 8] =
    ["colmap", "depth", "disparity", "euroc", "kitti", "nerfstudio", "segments", "survey"];
/// The output folder may be a whole home. Of the other folders this many entries are looked at, the shallowest first.
const MOST_OTHER_ENTRIES: usize = 2000;
/// A node that clears and fills a work folder by itself marks it with this file.
const WORK_MARK: &str = ".smalti";
/// A spare is a hard link, which costs nothing but is no help against a node that writes in place. So files up to the
/// first size are copied, up to the second in all.
const MOST_COPIED_BYTES: [u64; 2] = [4 << 20, 32 << 20];
/// Where the file system has no links, this many more are held open, which keeps their content too.
const MOST_HELD: usize = 256;

enum Spare {
    /// Under the same path in [`FOLDER`].
    Stored,
    Held(File),
}

pub struct Spares {
    folder: PathBuf,
    /// By path inside the output folder.
    files: BTreeMap<PathBuf, Spare>,
}

impl Spares {
    /// Those that a killed run has left.
    pub fn found_in(folder: &Path) -> Self {
        let store = folder.join(FOLDER);
        let found = if store.is_symlink() { Vec::new() } else { list(&store, |_| true, usize::MAX) };
        Self { folder: folder.into(), files: found.into_iter().map(|path| (path, Spare::Stored)).collect() }
    }

    /// Makes one for each file of which `is_theirs` holds.
    pub fn make(&mut self, is_theirs: impl Fn(&Path) -> bool) {
        let is_entered = |path: &Path| {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            !(name.starts_with('.') || name.starts_with(ASIDE_PREFIX) || path.join(WORK_MARK).exists())
        };
        let is_hidden = |path: &Path| path.as_os_str().as_encoded_bytes().starts_with(b".");
        let ([most_bytes, mut bytes_left], mut held) = (MOST_COPIED_BYTES, 0);
        let files = list(&self.folder, is_entered, MOST_OTHER_ENTRIES);
        for path in files.into_iter().filter(|path| !is_hidden(path) && is_theirs(path)) {
            let (file, spare) = (self.folder.join(&path), self.stored(&path));
            let bytes = file.symlink_metadata().ok().filter(|it| it.is_file()).map(|it| it.len());
            let copied = bytes.filter(|&bytes| bytes <= most_bytes.min(bytes_left));
            bytes_left -= copied.unwrap_or(0);
            let _ = spare.parent().map(fs::create_dir_all);
            if copied.is_some() && copy(&file, &spare).is_ok() || fs::hard_link(&file, &spare).is_ok() {
                self.files.insert(path, Spare::Stored);
            } else if let Some(Ok(open)) = (held < MOST_HELD && file.is_file()).then(|| File::open(&file)) {
                held += 1;
                self.files.insert(path, Spare::Held(open));
            }
        }
    }

    pub fn has(&self, path: &Path) -> bool {
        self.files.contains_key(path)
    }

    /// Those whose file has been replaced, though no node has said so. A log that has only grown is not.
    pub fn replaced(&self) -> Vec<PathBuf> {
        let is_replaced = |(path, spare): &(&PathBuf, &Spare)| {
            let (file, stored) = (self.folder.join(path), self.stored(path));
            let then =
                if let Spare::Held(open) = spare { open.metadata() } else { stored.symlink_metadata() };
            let (Ok(then), Ok(now)) = (then, file.symlink_metadata()) else { return false };
            let is_intact =
                || then.is_file() && now.is_file() && starts_with(&file, &stored).unwrap_or(false);
            !smalti_os::file::is_same(&then, &now) && !is_intact()
        };
        self.files.iter().filter(is_replaced).map(|(path, _)| path.clone()).collect()
    }

    /// Moves a spare to `target`. After a failure it is still there, and [`discard`](Self::discard) leaves it.
    pub fn keep(&mut self, path: &Path, target: &Path) -> io::Result<()> {
        let spare = self.files.remove(path);
        target.parent().map_or(Ok(()), fs::create_dir_all)?;
        match spare {
            Some(Spare::Held(mut open)) => io::copy(&mut open, &mut File::create_new(target)?).map(drop)?,
            _ => fs::rename(self.stored(path), target)?,
        }
        self.remove_empty_parents(path);
        Ok(())
    }

    pub fn discard(&mut self) {
        for path in std::mem::take(&mut self.files).into_keys() {
            let _ = fs::remove_file(self.stored(&path));
            self.remove_empty_parents(&path);
        }
    }

    pub fn stored(&self, path: &Path) -> PathBuf {
        self.folder.join(FOLDER).join(path)
    }

    /// Removing a folder fails, as it should, while it still holds anything.
    fn remove_empty_parents(&self, path: &Path) {
        path.ancestors().skip(1).for_each(|parent| drop(fs::remove_dir(self.stored(parent))));
    }
}

/// The files and links under `root`, relative to it, the shallowest first. Only a stock folder may be a link.
fn list(root: &Path, is_entered: impl Fn(&Path) -> bool, mut other_entries: usize) -> Vec<PathBuf> {
    let (mut files, mut folders) = (Vec::new(), VecDeque::from([PathBuf::new()]));
    while let Some(folder) = folders.pop_front() {
        let is_whole = folder.as_os_str().is_empty() || STOCK_FOLDERS.iter().any(|it| folder.starts_with(it));
        let entries = root.join(&folder).read_dir().into_iter().flatten().flatten();
        for entry in entries.take(if is_whole { usize::MAX } else { other_entries }) {
            other_entries -= usize::from(!is_whole);
            let (path, Ok(kind)) = (folder.join(entry.file_name()), entry.file_type()) else { continue };
            if kind.is_dir() || STOCK_FOLDERS.map(Path::new).contains(&&*path) && entry.path().is_dir() {
                folders.extend(is_entered(&entry.path()).then_some(path));
            } else if kind.is_file() || kind.is_symlink() {
                files.push(path);
            }
        }
    }
    files
}

/// With its permissions and its time. It leaves no part of a copy.
fn copy(file: &Path, spare: &Path) -> io::Result<()> {
    let mut new = File::create_new(spare)?;
    let copied = file.metadata().and_then(|old| {
        let _ = new.set_permissions(old.permissions());
        io::copy(&mut File::open(file)?, &mut new)?;
        new.set_modified(old.modified()?)
    });
    copied.inspect_err(|_| drop(fs::remove_file(spare)))
}

/// Whether one file begins with all the bytes of another.
fn starts_with(file: &Path, start: &Path) -> io::Result<bool> {
    let (mut file, mut start) = (File::open(file)?, BufReader::new(File::open(start)?));
    loop {
        let expected = start.fill_buf()?;
        let mut found = vec![0; expected.len()];
        file.read_exact(&mut found)?;
        if found.is_empty() || found != expected {
            return Ok(found.is_empty());
        }
        start.consume(found.len());
    }
}
