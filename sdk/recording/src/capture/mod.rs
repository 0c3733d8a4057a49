//! Recordings that list each frame with its own lens and pose: a phone app's export, `transforms.json` and `.sens`.
//!
//! Each reader gives a [`Capture`], which is then one container for them all.

mod files;
mod lens;
mod pixels;
mod polycam;
mod record3d;
mod scanner_app;
mod sens;
mod stray;
mod transforms;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use smalti_formats::imu::Reading;
use smalti_formats::trajectory::TimedPose;
use smalti_formats::{Error, clock};
use smalti_sdk::geometry::Pose;
use smalti_sdk::prelude::*;

use crate::container::{self, Container, Stream, rate_hz};
use crate::damage::Damage;
use crate::optics::Optics;
use crate::paths::{self, has_extension};
use crate::raw::{Event, ListedMotion, RawFrame, RawRecording, Unit};
use crate::raw_image::RawImage;
use crate::selection::Selection;
use crate::video::ffmpeg;
use crate::{Options, Sensor};
use files::Files;
use lens::Lenses;
use pixels::Stored;

/// A frame as its recording lists it.
#[derive(Clone)]
struct Listed {
    /// Seconds, or its number.
    time: f64,
    /// The number in its files' names.
    number: Option<u64>,
    depth: Option<Stored>,
    confidence: Option<Stored>,
    colour: Option<Stored>,
    /// Seconds after the depth.
    colour_delay_s: f64,
    /// `fx`, `fy`, `cx` and `cy`, in the pixels of [`Lenses::Phone`] or [`Lenses::Each`].
    pinhole: Option<[f64; 4]>,
    world_from_camera: Option<Pose>,
}

impl Listed {
    fn at(time: f64, number: Option<u64>) -> Self {
        let (depth, confidence, colour, colour_delay_s, pinhole, world_from_camera) = Default::default();
        Self { time, number, depth, confidence, colour, colour_delay_s, pinhole, world_from_camera }
    }
}

pub(crate) struct Capture {
    input: PathBuf,
    format: &'static str,
    /// The file that lists the frames, or else the input.
    index: PathBuf,
    /// In order of capture.
    frames: Vec<Listed>,
    is_numbered: bool,
    lenses: Lenses,
    /// Of depth in whole numbers.
    unit: Unit,
    /// In the camera's axes.
    imu: Option<(PathBuf, Result<Vec<Reading>, Error>)>,
    /// The name of a video that has the colour of each frame.
    video: Option<(Arc<Files>, &'static str)>,
    /// What is missing from its end.
    loss: Option<Error>,
}

/// The capture that `input` is, if it is one.
pub(crate) fn find(input: &Path) -> Result<Option<Capture>, Error> {
    let capture = match Files::open(input)?.map(Arc::new) {
        Some(files) => {
            let readers = [record3d::read, stray::read, scanner_app::read, polycam::read];
            readers.iter().find_map(|read| read(&files).transpose()).or_else(|| transforms::beside(input))
        }
        None if has_extension(input, &["sens"]) => Some(sens::read(input)),
        None => smalti_formats::transforms::recognises(input).then(|| transforms::read(input, input)),
    };
    capture.map(|capture| capture?.in_order()).transpose()
}

/// The frames that each have a file of their own. A few of those may be damaged.
fn each_readable(
    numbers: Vec<(u64, String)>,
    mut read: impl FnMut(u64, &str) -> Result<Listed, Error>,
) -> Result<Vec<Listed>, Error> {
    let (frames, faults): (Vec<_>, Vec<_>) =
        numbers.iter().map(|it| read(it.0, &it.1)).partition(Result::is_ok);
    if crate::damage::are_many(faults.len(), numbers.len()) {
        return faults.into_iter().collect();
    }
    faults.into_iter().filter_map(Result::err).for_each(|fault| warn!("skipping a frame: {fault}"));
    frames.into_iter().collect()
}

impl Capture {
    /// Of a phone, whose depth is in millimetres and registered to its colour.
    fn of_phone(files: &Files, format: &'static str, index: &str, frames: Vec<Listed>) -> Self {
        Self { index: files.path(index), frames, ..Self::new(&files.place, format, Lenses::Phone(None)) }
    }

    fn new(input: &Path, format: &'static str, lenses: Lenses) -> Self {
        let (frames, is_numbered, imu, video, loss) = Default::default();
        let unit = Unit::stated(1000.0, "the format");
        Self {
            input: input.into(),
            format,
            index: input.into(),
            frames,
            is_numbered,
            lenses,
            unit,
            imu,
            video,
            loss,
        }
    }

    /// With at least one frame, and times that rise.
    fn in_order(mut self) -> Result<Self, Error> {
        let mut times = Vec::from_iter(self.frames.iter().map(|frame| frame.time));
        clock::unwrap(&mut times, |_| false).iter().for_each(|step| warn!("{}", step.warning(&self.index)));
        self.frames.iter_mut().zip(times).for_each(|(frame, time)| frame.time = time);
        let listed = self.frames.len();
        self.frames.retain(|frame| frame.time.is_finite());
        self.frames.sort_by(|a, b| a.time.total_cmp(&b.time));
        self.frames.dedup_by_key(|frame| frame.time);
        let repeats =
            format!("{} of its {listed} frames have no time of their own", listed - self.frames.len());
        if 2 * self.frames.len() <= listed {
            let cause = if listed == 0 { "it lists no frame".into() } else { repeats };
            return Err(self.loss.unwrap_or(Error::new(&self.index, cause).remedy("export it again")));
        }
        if self.frames.len() < listed {
            warn!("{}: {repeats}, and are left out", self.index.display());
        }
        Ok(self)
    }

    fn has(&self, image: fn(&Listed) -> &Option<Stored>) -> bool {
        self.frames.iter().any(|frame| image(frame).is_some())
    }

    /// The size of some images, by the first that can be read.
    fn size(&self, image: fn(&Listed) -> &Option<Stored>) -> Result<Option<[u32; 2]>, Error> {
        let stored = self.frames.iter().filter_map(|frame| image(frame).as_ref());
        crate::damage::first_agreed(stored, |stored| Ok(stored.raw_image(0.0, 0).open()?.size()))
    }

    /// The frames, without any colour that is in a video.
    fn raw_frames(&self, optics: &Optics, size: [u32; 2], options: &Options) -> Vec<(&Listed, RawFrame)> {
        let usual = lens::in_pixels_of(&optics.lead.calibration, size);
        let raw_frame = |(index, frame): (usize, &Listed)| {
            let raw_image = |stored: &Stored, time| {
                let mut raw_image = stored.raw_image(time, index);
                raw_image.number = frame.number;
                raw_image.refocus = frame.pinhole.and_then(|own| lens::refocus(usual, own, size));
                raw_image
            };
            let colour = frame.colour.as_ref().map(|it| raw_image(it, frame.time + frame.colour_delay_s));
            let absent = || Stored::absent(&self.index, frame.number.unwrap_or(index as u64));
            match options.kind {
                Sensor::Rgbd => {
                    let depth = frame.depth.clone().unwrap_or_else(absent);
                    let depth = depth.trusted(frame.confidence.clone(), options.min_confidence);
                    Some(RawFrame {
                        lead: raw_image(&depth, frame.time),
                        partner: colour.filter(|_| options.colour),
                    })
                }
                _ if self.video.is_some() => {
                    Some(RawFrame { lead: raw_image(&absent(), frame.time), partner: None })
                }
                _ => Some(RawFrame {
                    lead: frame.colour.as_ref().map(|it| raw_image(it, frame.time))?,
                    partner: None,
                }),
            }
        };
        self.frames.iter().enumerate().filter_map(|it| Some((it.1, raw_frame(it)?))).collect()
    }

    fn own(&self) -> ListedMotion {
        let timed = |it: &Listed| Some(TimedPose { time: it.time, world_from_camera: it.world_from_camera? });
        let poses = Vec::from_iter(self.frames.iter().filter_map(timed));
        // An app that does not track writes the same pose throughout.
        let moves =
            poses.len() == 1 || poses.iter().any(|it| it.world_from_camera != poses[0].world_from_camera);
        ListedMotion {
            poses: moves.then(|| (self.index.clone(), poses)),
            is_phone: matches!(self.lenses, Lenses::Phone(_)),
            imu: self.imu.clone(),
        }
    }
}

impl Container for Capture {
    fn format(&self, _: Sensor) -> String {
        self.format.into()
    }

    fn holds(&self, sensor: Sensor) -> bool {
        match sensor {
            Sensor::Rgbd => self.has(|it| &it.depth),
            Sensor::Stereo => false,
            Sensor::Mono => self.has(|it| &it.colour) || self.video.is_some(),
        }
    }

    fn streams(&self) -> Vec<Stream> {
        let stream = |content: &str, image: fn(&Listed) -> &Option<Stored>| {
            let frames = self.frames.iter().filter(|frame| image(frame).is_some());
            Some(Stream {
                name: image(frames.clone().next()?).as_ref()?.pattern(),
                content: content.into(),
                count: Some(frames.clone().count() as u64),
                size: self.size(image).ok().flatten(),
                rate_hz: rate_hz(frames.map(|frame| frame.time)),
            })
        };
        let file = |path: PathBuf, content: &str| Stream {
            name: path.display().to_string(),
            content: content.into(),
            ..Stream::default()
        };
        let streams = [
            stream("depth", |it| &it.depth),
            stream("confidence", |it| &it.confidence),
            stream("colour", |it| &it.colour),
            self.video.as_ref().map(|(files, name)| file(files.path(name), "colour, as video")),
            self.imu.as_ref().map(|(path, _)| file(path.clone(), "IMU")),
        ];
        streams.into_iter().flatten().collect()
    }

    fn raw(&self, options: &Options) -> Result<RawRecording> {
        container::refuse_topics(&self.input, options)?;
        let (kind, is_rgbd) = (options.kind, options.kind == Sensor::Rgbd);
        ensure!(self.holds(kind), container::lacks(self, &self.input, kind, container::remedy(kind)));
        let video =
            self.video.as_ref().filter(|_| options.colour || !is_rgbd).map(Video::open).transpose()?;
        let colour_size = video.as_ref().map_or_else(|| self.size(|it| &it.colour), |it| Ok(it.track.size));
        let lead_size = if is_rgbd { self.size(|it| &it.depth)? } else { colour_size.clone()? };
        let (optics, size) = self.lenses.optics(self, kind, lead_size, colour_size.ok().flatten())?;

        let streams = self.streams();
        let origin =
            |content| streams.iter().find(|it| it.content.starts_with(content)).map(|it| it.name.clone());
        let mut origins = match is_rgbd {
            true => [origin("depth"), origin("colour").filter(|_| options.colour)],
            false => [origin("colour"), None],
        };
        if let (Some(words), 1.., true) =
            (&mut origins[0], options.min_confidence, is_rgbd && self.has(|it| &it.confidence))
        {
            *words += &format!(", where its confidence is at least {} of 2", options.min_confidence);
        }
        let folder = if self.input.is_dir() { self.input.clone() } else { paths::parent(&self.input) };
        let mut raw = RawRecording::new(&self.input, folder, origins, self.unit.clone());
        let raw_frames = self.raw_frames(&optics, size, options);
        (raw.total, raw.own, raw.hints.optics) = (Some(raw_frames.len()), self.own(), Some(optics));
        if let Some(video) = video {
            let rows = raw_frames
                .into_iter()
                .map(|(frame, raw_frame)| (frame.number.unwrap_or_default(), raw_frame));
            return Ok(raw.streaming(video.colouring(rows.collect(), is_rgbd)?, options)?);
        }
        let raw_frames = Selection::new(options).among(raw_frames, |(_, raw_frame)| raw_frame.lead.time);
        let raw_frames = raw_frames.map_err(|cause| Error::new(&self.input, cause))?;
        let loss = self.loss.clone().map(|loss| Event::Damage(Damage::of_record(loss)));
        raw.ahead = loss
            .into_iter()
            .chain(raw_frames.into_iter().map(|(_, raw_frame)| Event::RawFrame(raw_frame)))
            .collect();
        raw.is_numbered = self.is_numbered;
        Ok(raw)
    }
}

/// A video whose frames go with the capture's by their numbers.
struct Video {
    track: ffmpeg::Track,
    file: files::Local,
    name: PathBuf,
}

impl Video {
    fn open((files, name): &(Arc<Files>, &str)) -> Result<Self, Error> {
        let (file, name) = (files.local(name)?, files.path(name));
        let tracks = ffmpeg::tracks(&file.path).map_err(|error| {
            let remedy = error.remedy.unwrap_or_default();
            Error::new(&name, error.cause)
                .remedy(format!("{remedy}; or do without, by `--set source.colour=false`"))
        });
        let track = tracks?.into_iter().next().ok_or_else(|| Error::new(&name, "it has no video track"))?;
        Ok(Self { track, file, name })
    }

    /// Gives each frame the video's image of the same number, as its colour or else as its only image.
    fn colouring(
        self,
        raw_frames: Vec<(u64, RawFrame)>,
        is_rgbd: bool,
    ) -> Result<impl Iterator<Item = Event> + use<>, Error> {
        let (mut pictures, mut count, mut is_short) = (ffmpeg::every_stored_frame(&self.track)?, 0, false);
        Ok(raw_frames.into_iter().flat_map(move |(number, mut raw_frame)| {
            let (_kept, mut events, mut found) = (&self.file, Vec::new(), None::<RawImage>);
            while count <= number
                && let Some(picture) = pictures.next()
            {
                count += 1;
                found = picture
                    .map_err(|damage| events.push(Event::Damage(damage)))
                    .ok()
                    .filter(|_| count > number);
            }
            if found.is_none() && !std::mem::replace(&mut is_short, true) {
                let cause =
                    format!("it ends before frame {number}, so the frames from there on have no colour");
                let error = Error::new(&self.name, cause).remedy("copy it again");
                events.push(Event::Damage(Damage::of_record(error)));
            }
            if let Some(picture) = &mut found {
                picture.name = crate::raw_image::part_of(&self.name, format_args!("frame {number}"));
                (picture.time, picture.refocus) = (raw_frame.lead.time, raw_frame.lead.refocus);
            }
            match (is_rgbd, found) {
                (true, found) => raw_frame.partner = found,
                (false, Some(found)) => raw_frame.lead = found,
                (false, None) => return events,
            }
            events.push(Event::RawFrame(raw_frame));
            events
        }))
    }
}
