//! Tells what an input is, and says what it lacks.

use std::path::{Path, PathBuf};

use smalti_formats::Error;
use smalti_sdk::Result;
use smalti_sdk::geometry::median;

use crate::folder::Folder;
use crate::footage::Footage;
use crate::kinect::Kinect;
use crate::klg::Log;
use crate::paths::{self, children, has_extension};
use crate::video::{self, Videos};
use crate::{Options, Sensor, bag, capture};

/// Files that people bring and that only their maker's tools can open, with what to do.
const FOREIGN: [(&[&str], &str); 3] = [
    (&["zip", "tar", "tgz", "gz", "xz", "7z", "rar"], "unpack the archive, and name the folder"),
    (&["svo", "svo2"], "play it through the ZED's ROS driver, and record a bag"),
    (&["oni"], "export its frames as images, and name their folder"),
];

/// A kind of file or folder that holds recordings.
pub(crate) trait Container {
    /// Words such as `a ROS 1 bag`.
    fn format(&self, sensor: Sensor) -> String;
    fn holds(&self, sensor: Sensor) -> bool;
    fn streams(&self) -> Vec<Stream>;
    /// The frames of the kind that `options` ask for.
    fn footage(&self, options: &Options) -> Result<Footage>;

    /// The stock graph that suits it as a recording of `sensor`.
    fn graph(&self, sensor: Sensor) -> &'static str {
        sensor.usual_graph()
    }
}

/// A topic, a video's track, or a folder or list of images.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Stream {
    /// What the recording calls it.
    pub name: String,
    /// What it holds, such as `depth` or `sensor_msgs/Imu`.
    pub content: String,
    /// Its images or messages.
    pub count: Option<u64>,
    /// Its images' width and height.
    pub size: Option<[u32; 2]>,
    /// Its usual rate. Images that are only numbered have none.
    pub rate_hz: Option<f64>,
}

/// The rate of a stream, by the median step between some of its `times`.
pub(crate) fn rate_hz(times: impl IntoIterator<Item = f64>) -> Option<f64> {
    let times = Vec::from_iter(times);
    let step = median(times.windows(2).map(|pair| pair[1] - pair[0]))?;
    (step > 0.0 && times.iter().any(|time| time.fract() != 0.0)).then(|| 1.0 / step)
}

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

/// Whether `folder` seems to hold a bag, a log or a video, without opening it.
pub(crate) fn seems_recording(folder: &Path) -> bool {
    let is_recording = |file: &PathBuf| {
        has_extension(file, &["klg", "r3d", "sens"]) || has_extension(file, video::EXTENSIONS)
    };
    bag::seems_bag(folder) || children(folder).iter().any(is_recording)
}

pub(crate) fn several(input: &Path, what: &str, paths: &[PathBuf]) -> Error {
    Error::new(input, format!("it holds several {what}: {}", paths::listed(paths)))
        .remedy("name one of them as the input")
}

/// What a recording of `sensor` is.
pub(crate) fn remedy(sensor: Sensor) -> &'static str {
    match sensor {
        Sensor::Rgbd => {
            "name a bag, a phone app's export, a .klg log, or a folder that holds depth/, depth.txt or associations.txt"
        }
        Sensor::Stereo => {
            "name a bag, or a folder that holds mav0/, or left/ and right/, or image_0/ and image_1/, \
             or im0.png, im1.png and calib.txt"
        }
        Sensor::Mono => {
            "name a video, a bag, or a folder that holds rgb.txt, rgb/, images/ or the images themselves"
        }
    }
}

/// The error for a container that is no recording of `wanted`. `otherwise` says what else may be done.
pub(crate) fn lacks(container: &dyn Container, input: &Path, wanted: Sensor, otherwise: &str) -> Error {
    let lack = match wanted {
        Sensor::Rgbd => "it has no depth images",
        Sensor::Stereo => "it has no left and right images",
        Sensor::Mono => "it has no sequence of colour or grey images",
    };
    let Some(sensor) = Sensor::ALL.into_iter().find(|&sensor| container.holds(sensor)) else {
        return Error::new(input, lack).remedy(otherwise);
    };
    let (kind, others) = match sensor {
        Sensor::Rgbd => ("an RGB-D recording", ""),
        Sensor::Stereo => ("a stereo recording", ""),
        Sensor::Mono => ("a single camera's recording", " (or `sweep`, with poses)"),
    };
    Error::new(input, format!("{lack}, which this graph needs: it is {kind}"))
        .remedy(format!("run the graph `{}`{others} on it, or {otherwise}", container.graph(sensor)))
}

/// A parameter that chooses a topic would be ignored in silence by any other container.
pub(crate) fn refuse_topics(input: &Path, options: &Options) -> Result<(), Error> {
    options.topic_choices().next().map_or(Ok(()), |name| {
        Err(Error::new(input, format!("`{name}` is set, but this is not a bag")).remedy("leave it out"))
    })
}
