//! The output folder, which holds the results of one run at a time.

use std::fs;
use std::io::{self, Write};
use std::path::{Component, Path, PathBuf};

use miette::{IntoDiagnostic, miette};
use serde_json::Value;
use smalti_formats::atomic;

pub const GRAPH_FILE: &str = "graph.yaml";
pub const STATS_FILE: &str = "stats.json";

/// A folder that exists and takes files.
pub struct Folder {
    path: PathBuf,
    was_created: bool,
}

impl Folder {
    /// Creates the folder if need be, and tries it now, rather than after the last frame.
    pub fn open(path: &Path) -> miette::Result<Self> {
        let was_created = !path.exists();
        let tried = match path.is_file() {
            true => Err(io::Error::other("it is a file")),
            false => fs::create_dir_all(path).and_then(|()| tempfile::tempfile_in(path)),
        };
        tried.map_err(|error| {
            let help = "name a folder that you can write to with --out";
            miette!(help = help, "cannot write to the output folder `{}`: {error}", path.display())
        })?;
        Ok(Self { path: path.to_owned(), was_created })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Takes the folder away again, if it is new and still empty.
    pub fn abandon(self) {
        if self.was_created {
            let _ = fs::remove_dir(&self.path);
        }
    }

    /// Writes a file under a temporary name, and renames it when whole.
    pub fn write(&self, name: &str, text: &str) -> miette::Result<()> {
        atomic::write(&self.path.join(name), |file| file.write_all(text.as_bytes())).into_diagnostic()
    }

    /// Removes the files that the folder's `stats.json` lists, so that none is taken for a result of this run.
    pub fn remove_earlier_files(&self, is_current: impl Fn(&str) -> bool) {
        let stats = fs::read(self.path.join(STATS_FILE)).unwrap_or_default();
        let stats: Value = serde_json::from_slice(&stats).unwrap_or_default();
        for name in stats["files"].as_object().into_iter().flat_map(|files| files.keys()) {
            if !is_current(name) && self.contains(Path::new(name)) {
                self.remove(Path::new(name));
            }
        }
    }

    /// Whether `relative` leads to a plain file through plain folders, and so cannot lead outside.
    fn contains(&self, relative: &Path) -> bool {
        let mut path = self.path.clone();
        let is_plain = |part| {
            path.push(part);
            matches!(part, Component::Normal(_)) && !path.is_symlink()
        };
        relative.components().all(is_plain) && path.is_file()
    }

    fn remove(&self, relative: &Path) {
        let path = self.path.join(relative);
        match fs::remove_file(&path) {
            Ok(()) => tracing::debug!("removed `{}`, which an earlier run wrote", path.display()),
            Err(error) => {
                tracing::warn!("`{}` is from an earlier run, and cannot be removed: {error}", path.display());
            }
        }
        // This fails, as it should, for a folder that still holds anything.
        for parent in relative.ancestors().skip(1).filter(|parent| !parent.as_os_str().is_empty()) {
            let _ = fs::remove_dir(self.path.join(parent));
        }
    }
}
