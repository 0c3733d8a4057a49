//! Recordings that are folders of images.

mod frame_list;
mod layout;
mod names;
mod source;

use std::path::{Path, PathBuf};

use smalti_formats::Error;
use smalti_formats::image::{self, TUM_UNITS_PER_METRE};
use smalti_sdk::prelude::*;

use crate::container::{self, Container, Stream, rate_hz};
use crate::paths::{self, children, has_extension};
use crate::raw::{Event, RawRecording, Unit};
use crate::selection::Selection;
use crate::{Options, Sensor, bag, video};
pub(crate) use layout::Style;
use layout::{COLOUR_FOLDERS, Layout, PAIRED_FOLDERS};
pub(crate) use names::{is_frame_number, last_number};
use source::ImageSource;

const REPLICA_UNITS_PER_METRE: f64 = 6553.5;
const KITTI_UNITS_PER_METRE: f64 = 256.0;
/// Of the folders inside one that is no recording, this many are tried, and this many are suggested.
const TRIED_FOLDERS: usize = 100;
const SUGGESTED_FOLDERS: usize = 5;

/// A folder, or a list of images in one.
pub(crate) struct Folder {
    input: PathBuf,
    /// As a recording of each of `Sensor::ALL`.
    layouts: [Option<Layout>; 3],
}

impl Folder {
    pub fn new(input: &Path) -> Self {
        Self { input: input.into(), layouts: Sensor::ALL.map(|sensor| Layout::find(input, sensor)) }
    }

    fn layout(&self, sensor: Sensor) -> Option<&Layout> {
        self.layouts[sensor as usize].as_ref()
    }

    /// Why it is no recording of `sensor`.
    pub fn shortfall(&self, sensor: Sensor) -> Error {
        let (input, remedy) = (&self.input, container::remedy(sensor));
        let halves = PAIRED_FOLDERS.into_iter().chain([["im0.png", "im1.png"]]);
        let has = |name| paths::find(input, name).is_some();
        let half =
            halves.flat_map(|[a, b]| [[a, b], [b, a]]).find(|[present, absent]| has(present) && !has(absent));
        if let (Sensor::Stereo, Some([present, absent])) = (sensor, half) {
            return Error::new(input, format!("this folder has {present}, but no {absent}")).remedy(remedy);
        }
        if let (Sensor::Rgbd, depths @ [_, _, ..]) = (sensor, &layout::depth_folders(input)[..]) {
            return container::several(input, "folders of depth", depths);
        }
        if let Some(error) = barren(input, if sensor == Sensor::Rgbd { &["depth"] } else { &COLOUR_FOLDERS })
        {
            return error;
        }
        let fits = |inner: &PathBuf| Layout::find(inner, sensor).is_some() || seems_recording(inner);
        let inner = children(input).into_iter().filter(|path| path.is_dir()).take(TRIED_FOLDERS);
        match &Vec::from_iter(inner.filter(fits).take(SUGGESTED_FOLDERS))[..] {
            [] => container::lacks(self, input, sensor, remedy),
            inner => container::lacks(
                self,
                input,
                sensor,
                &format!("try a folder in it: {}", paths::listed(inner)),
            ),
        }
    }
}

/// The fault of a folder that has one of `names`, yet no image that can be read.
fn barren(folder: &Path, names: &[&str]) -> Option<Error> {
    let place =
        paths::find_any(folder, names).filter(|place| place.is_dir() && ImageSource::at(place).is_none())?;
    Some(match children(&place).first() {
        None => Error::new(&place, "it holds no image").remedy("copy or export the images again"),
        Some(first) => {
            let cause =
                format!("it holds no image in a format that smalti reads, only such as {}", first.display());
            Error::new(&place, cause).remedy("put the images in it as PNG")
        }
    })
}

impl Container for Folder {
    fn format(&self, sensor: Sensor) -> String {
        self.layout(sensor).map_or("a folder", |layout| layout.style.words()).into()
    }

    fn holds(&self, sensor: Sensor) -> bool {
        self.layout(sensor).is_some()
    }

    fn graph(&self, sensor: Sensor) -> &'static str {
        match self.layout(sensor) {
            Some(Layout { style: Style::Middlebury, .. }) => "disparity",
            _ => sensor.usual_graph(),
        }
    }

    fn streams(&self) -> Vec<Stream> {
        let Some((sensor, layout)) = Sensor::ALL.into_iter().find_map(|it| Some((it, self.layout(it)?)))
        else {
            return Vec::new();
        };
        let stream = |(content, source): (&str, &ImageSource)| {
            let mut raw_images = source.read().map(|listing| listing.raw_images).unwrap_or_default();
            // Whatever is wrong with a list is told when the recording is opened.
            let _ = names::apply_times(&mut raw_images, &source.place(), &layout.folder);
            Stream {
                name: source.name(),
                content: content.into(),
                count: Some(raw_images.len() as u64),
                size: raw_images.iter().find_map(|raw_image| Some(image::header(&raw_image.name).ok()?.size)),
                rate_hz: rate_hz(raw_images.iter().map(|raw_image| raw_image.time)),
            }
        };
        sensor
            .streams()
            .into_iter()
            .zip([&layout.lead].into_iter().chain(&layout.partner))
            .map(stream)
            .collect()
    }

    fn raw(&self, options: &Options) -> Result<RawRecording> {
        container::refuse_topics(&self.input, options)?;
        let layout = self.layout(options.kind).ok_or_else(|| self.shortfall(options.kind))?;
        let partner = layout.partner.as_ref().filter(|_| options.colour || options.kind == Sensor::Stereo);
        if options.kind == Sensor::Rgbd && options.colour && partner.is_none() {
            barren(&layout.folder, &COLOUR_FOLDERS)
                .inspect(|error| warn!("the frames have no colour: {error}"));
        }
        let mut selection = Selection::new(options);
        let (raw_frames, total, has_stepped) =
            frame_list::raw_frames(layout, partner, options, &mut selection)?;
        let reels = [Some(&layout.lead), partner];
        let mut origins = reels.map(|source| source.map(ImageSource::name));
        let is_untimed = raw_frames
            .iter()
            .all(|raw_frame| raw_frame.lead.number.is_some_and(|it| it as f64 == raw_frame.lead.time));
        if let Some(origin) = origins[0].as_mut().filter(|_| is_untimed && options.rate_hz.is_none()) {
            *origin += ", with frame numbers for times";
        }
        let unit = match layout.style {
            Style::Replica => Unit::usual(REPLICA_UNITS_PER_METRE, "Replica"),
            Style::Kitti(_) => Unit::usual(KITTI_UNITS_PER_METRE, "KITTI"),
            Style::Tum => Unit::usual(TUM_UNITS_PER_METRE, "a TUM folder"),
            _ => Unit::usual(1000.0, "a folder of images"),
        };
        let mut raw = RawRecording::new(&self.input, layout.folder.clone(), origins, unit);
        raw.ahead = raw_frames.into_iter().map(Event::RawFrame).collect();
        (raw.total, raw.is_numbered) = (Some(total), is_untimed || selection.has_numbers_for_times());
        raw.hints.files = reels.map(|source| source?.calibration());
        raw.has_stepped = has_stepped;
        raw.hints.style = Some(layout.style);
        if let Style::Kitti(left) = layout.style {
            raw.hints.first_camera = left;
        }
        Ok(raw)
    }
}

/// Whether `folder` seems to hold a bag, a log or a video, without opening it.
fn seems_recording(folder: &Path) -> bool {
    let is_recording = |file: &PathBuf| {
        has_extension(file, &["klg", "r3d", "sens"]) || has_extension(file, video::EXTENSIONS)
    };
    bag::seems_bag(folder) || children(folder).iter().any(is_recording)
}
