//! What all kinds of input have in common, and the errors for what one lacks.

use std::path::{Path, PathBuf};

use smalti_formats::Error;
use smalti_sdk::Result;
use smalti_sdk::geometry::median;

use crate::raw::RawRecording;
use crate::{Options, Sensor, paths};

/// A kind of file or folder that holds recordings.
pub(crate) trait Container {
    /// Words such as `a ROS 1 bag`.
    fn format(&self, sensor: Sensor) -> String;
    fn holds(&self, sensor: Sensor) -> bool;
    fn streams(&self) -> Vec<Stream>;
    /// The frames of the kind that `options` ask for.
    fn raw(&self, options: &Options) -> Result<RawRecording>;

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
