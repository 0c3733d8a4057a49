//! Opens a recording on disk, and checks all that is cheap before the first frame.

use std::path::{Path, PathBuf};

use smalti_formats::Error;
use smalti_sdk::Result;

use crate::frame_list::FrameList;
use crate::loader::Loader;
use crate::recording::Opened;
use crate::{Params, inertial, poses};

pub(crate) fn open(input: &Path, params: &Params) -> Result<Opened> {
    let FrameList { folder, frames } = FrameList::read(input, params)?;
    let times: Vec<f64> = frames.iter().map(|frame| frame.depth.time).collect();
    let loader = Loader::new(&folder, &frames, params)?;
    let poses = params.poses.as_ref().map(|name| poses::read(&folder, name, &times, params.max_pose_gap_s));
    Ok(Opened {
        camera: loader.camera(),
        frames: frames.len(),
        poses: poses.transpose()?,
        imu: inertial::read(&folder, &times, params)?,
        load: Box::new(move |index| loader.load(&frames[index])),
    })
}

/// The file that a parameter names: in the recording, or else in the current directory.
pub(crate) fn locate(folder: &Path, name: &Path, remedy: &str) -> Result<PathBuf, Error> {
    [folder.join(name), name.into()].into_iter().find(|path| path.exists()).ok_or_else(|| {
        let places = format!(" in {} or in the current directory", folder.display());
        Error::new(name, format!("no such file{}", if name.is_absolute() { "" } else { &places }))
            .remedy(remedy)
    })
}

/// The first and last of some times, for a message about clocks.
pub(crate) fn span(times: impl IntoIterator<Item = f64>) -> String {
    let mut times = times.into_iter();
    let first = times.next().unwrap_or_default();
    format!("{first:.3} to {:.3} s", times.last().unwrap_or(first))
}
