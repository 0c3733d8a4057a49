//! A folder with one matrix in each file, as ScanNet and 7-Scenes have it.

use std::path::{Path, PathBuf};

use super::{NumberedPose, Poses, read_matrix};
use crate::trajectory::TimedPose;
use crate::{Error, Result, listing, number};

pub(super) fn read(folder: &Path) -> Result<Poses> {
    let name = |path: &Path| path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let paths = folder.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = paths.map_err(|error| Error::reading(folder, &error))?;
    let number = |path: &Path| number::last_in(name(path).strip_suffix(".txt")?);
    paths.retain(|path| number(path).is_some() && !name(path).starts_with('.'));
    if paths.iter().any(|path| name(path).contains("pose")) {
        paths.retain(|path| name(path).contains("pose"));
    }
    if paths.is_empty() {
        return Err(Error::new(folder, "this folder has no file of a pose").remedy(
            "name a file of poses, or a folder of matrices such as `0.txt` or `frame-000000.pose.txt`",
        ));
    }
    paths.sort();
    let is_timed = paths.iter().filter_map(|path| number(path)).any(number::is_timestamp);
    let files = listing::by_name(paths)?.into_iter();
    if is_timed {
        let timed = files.map(|file| {
            Ok(read_matrix(&file.path)?
                .map(|world_from_camera| TimedPose { time: file.time, world_from_camera }))
        });
        return timed.filter_map(Result::transpose).collect::<Result<_>>().map(Poses::Timed);
    }
    let numbered = files.map(|file| {
        let number = number(&file.path).unwrap_or_default() as u64;
        Ok(NumberedPose { number, world_from_camera: read_matrix(&file.path)? })
    });
    numbered.collect::<Result<_>>().map(Poses::Numbered)
}
