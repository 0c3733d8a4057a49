//! Tells what an input is.

use std::path::Path;

use smalti_formats::Error;
use smalti_sdk::Result;

use crate::container::{Container, Stream, remedy, several};
use crate::folder::Folder;
use crate::kinect::Kinect;
use crate::klg::Log;
use crate::paths::{self, children, has_extension};
use crate::video::{self, Videos};
use crate::{Sensor, bag, capture};

/// Files that people bring and that only their maker's tools can open, with what to do.
const FOREIGN: [(&[&str], &str); 3] = [
    (&["zip", "tar", "tgz", "gz", "xz", "7z", "rar"], "unpack the archive, and name the folder"),
    (&["svo", "svo2"], "play it through the ZED's ROS driver, and record a bag"),
    (&["oni"], "export its frames as images, and name their folder"),
];

/// What an input holds. It needs no calibration.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Survey {
    /// Words such as `a ROS 1 bag`.
    pub format: String,
    /// The most informative kind of recording that it is, if it is any.
    pub kind: Option<Sensor>,
    /// The stock graph that suits it.
    pub graph: &'static str,
    /// All its streams, used or not.
    pub streams: Vec<Stream>,
}

impl Survey {
    /// Looks at the start of a folder or a file of any known format.
    pub fn of(input: &Path) -> Result<Self> {
        let container = find(input, &Sensor::ALL)?;
        let kind = Sensor::ALL.into_iter().find(|&sensor| container.holds(sensor));
        let sensor = kind.unwrap_or(Sensor::Rgbd);
        let (format, graph) = (container.format(sensor), container.graph(sensor));
        Ok(Self { format, kind, graph, streams: container.streams() })
    }
}

/// The container at `input`. In a folder, images of a `wanted` kind come before files of other formats.
pub(crate) fn find(input: &Path, wanted: &[Sensor]) -> Result<Box<dyn Container>> {
    let remedy = remedy(wanted[0]);
    if !input.try_exists().map_err(|error| Error::reading(input, &error))? {
        let is_endpoint = input.starts_with("tcp") || input.starts_with("tls");
        let remedy =
            if is_endpoint { "for live topics there, add `--set source.use=source.ros2`" } else { remedy };
        return Err(Error::new(input, "no such folder or file").remedy(remedy).into());
    }
    if let Some(capture) = capture::find(input)? {
        return Ok(Box::new(capture));
    }
    let folder = Folder::new(input);
    if wanted.iter().any(|&sensor| folder.holds(sensor)) {
        return Ok(Box::new(folder));
    }
    let files = if input.is_dir() { children(input) } else { vec![input.to_owned()] };
    let with = |extensions| Vec::from_iter(files.iter().filter(|it| has_extension(it, extensions)).cloned());
    if bag::seems_bag(input) {
        return Ok(Box::new(bag::Recorded::open(input)?));
    }
    match &with(&["klg"])[..] {
        [] => {}
        [log] => return Ok(Box::new(Log::new(input, log))),
        logs => return Err(several(input, "logs", logs).into()),
    }
    match &with(&["r3d", "sens"])[..] {
        [] => {}
        [only] if only != input => return find(only, wanted),
        [_] => {}
        all => return Err(several(input, "recordings", all).into()),
    }
    if let Some(kinect) = Kinect::find(input, &files)? {
        return Ok(Box::new(kinect));
    }
    if let videos @ [_, ..] = &with(video::EXTENSIONS)[..] {
        return Ok(Box::new(Videos::open(input, videos)?));
    }
    if Sensor::ALL.into_iter().any(|sensor| folder.holds(sensor)) {
        return Ok(Box::new(folder));
    }
    // An archive often unpacks to a folder within a folder.
    let inner = Vec::from_iter(files.iter().filter(|it| input.is_dir() && it.is_dir() && !it.is_symlink()));
    if let [only] = inner[..]
        && !paths::mentions(&paths::name(only), &["truth"])
        && let Ok(container) = find(only, wanted)
    {
        return Ok(container);
    }
    Err(if input.is_dir() { folder.shortfall(wanted[0]) } else { unknown_file(input, remedy) }.into())
}

fn unknown_file(input: &Path, remedy: &str) -> Error {
    let foreign = FOREIGN.iter().find(|(extensions, _)| has_extension(input, extensions));
    Error::new(input, "this file is not a recording that smalti reads")
        .remedy(foreign.map_or(remedy, |it| it.1))
}
