//! Finds what a run has left.

use std::path::{Path, PathBuf};

use miette::{Result, miette};

/// The surfels.
pub const PLY_FILE: &str = "map.ply";
/// The map that a later run can go on from.
pub const SAVED_FILE: &str = smalti_mapfile::FILE_NAME;
/// The camera's poses.
pub const TRAJECTORY_FILE: &str = "trajectory.txt";

/// The first of `names` that `folder` holds.
pub fn find(folder: &Path, names: &[&str]) -> Option<PathBuf> {
    names.iter().map(|name| folder.join(name)).find(|file| file.exists())
}

/// A file itself, or the first of `names` that a folder holds.
pub fn locate(path: &Path, names: &[&str]) -> Result<PathBuf> {
    if !path.is_dir() {
        return Ok(path.into());
    }
    let missing =
        || miette!(help = "name the file itself", "{} holds no {}", path.display(), names.join(" or "));
    find(path, names).ok_or_else(missing)
}
