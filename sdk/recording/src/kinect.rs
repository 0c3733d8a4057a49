//! The `.mkv` of an Azure Kinect or an Orbbec Femto.

use std::path::{Path, PathBuf};

use smalti_formats::Error;
use smalti_formats::calibration::CalibrationFile;
use smalti_formats::image::ImageFile;
use smalti_formats::imu::Reading;
use smalti_formats::k4a::{Encoding, K4aReader, Packet, Track};
use smalti_ros::Picture;
use smalti_ros::msg::Image;
use smalti_sdk::prelude::*;

use crate::camera::{self};
use crate::container::{self, Container, Stream};
use crate::damage::{Damage, Kind};
use crate::optics::CameraHints;
use crate::pairing::{Arrival, Awaited, Pairing};
use crate::paths::{self, has_extension};
use crate::raw::{Event, RawRecording, Unit};
use crate::raw_image::{Pixels, RawImage, part_of};
use crate::{Options, Sensor};

const UNITS_PER_METRE: f64 = 1000.0;

pub(crate) struct Kinect {
    input: PathBuf,
    file: PathBuf,
    reader: K4aReader,
}

/// A track in its part: as the lead images, or as their partners.
struct Part {
    name: &'static str,
    track: Track,
    arrival: fn(RawImage) -> Arrival,
    /// What it is called when an image is unreadable.
    damage: Kind,
    seen: usize,
}

impl Kinect {
    /// The one such recording among the `files` of `input`, if there is any.
    pub fn find(input: &Path, files: &[PathBuf]) -> Result<Option<Self>, Error> {
        let mut found = Vec::new();
        for file in files.iter().filter(|file| has_extension(file, &["mkv"]) && file.is_file()) {
            let reader = K4aReader::open(file)?;
            found.extend(reader.map(|reader| Self { input: input.into(), file: file.clone(), reader }));
        }
        if found.len() > 1 {
            return Err(container::several(
                input,
                "recordings",
                &Vec::from_iter(found.into_iter().map(|it| it.file)),
            ));
        }
        Ok(found.pop())
    }

    /// The attached calibration, with its name.
    fn calibration(&self) -> Option<(PathBuf, Result<CalibrationFile, Error>)> {
        let text = self.reader.calibration.as_ref().filter(|text| !text.is_empty())?;
        let name = part_of(&self.file, "calibration.json");
        Some((name.clone(), CalibrationFile::parse(&name, text)))
    }

    /// A calibration that cannot be used is an error, unless the user gives another.
    fn hints(&self, options: &Options, sizes: [Option<[u32; 2]>; 2]) -> Result<CameraHints, Error> {
        let hints = CameraHints { namesake: Some(self.file.clone()), ..CameraHints::default() };
        let Some((name, file)) = self.calibration() else {
            return Ok(CameraHints { lack: Some("no calibration.json is attached to it".into()), ..hints });
        };
        match file.and_then(|file| camera::optics(&file, &name, options.kind, sizes)) {
            Err(error) if options.camera.is_none() => {
                Err(error.remedy("give a calibration with `--camera FILE`"))
            }
            optics => Ok(CameraHints { optics: optics.ok(), ..hints }),
        }
    }

    /// Puts a reading on the frames' clock, and wholly in the gyroscope's axes.
    fn correction(&self, offset_s: f64) -> impl Fn(Reading) -> Reading + use<> {
        let turn = self.calibration().and_then(|(_, file)| Some(file.ok()?.gyroscope_from_accelerometer()));
        move |mut reading| {
            reading.time += offset_s;
            reading.force = reading.force.map(|force| turn.unwrap_or_default() * force);
            reading
        }
    }
}

impl Container for Kinect {
    fn format(&self, _: Sensor) -> String {
        "a recording of an Azure Kinect or an Orbbec".into()
    }

    fn holds(&self, sensor: Sensor) -> bool {
        match sensor {
            Sensor::Rgbd => self.reader.depth.is_some(),
            Sensor::Stereo => false,
            Sensor::Mono => self.reader.colour.is_some(),
        }
    }

    fn streams(&self) -> Vec<Stream> {
        let images = [("DEPTH", "depth", self.reader.depth), ("COLOR", "colour", self.reader.colour)];
        let stream = |(name, content, track): (&str, &str, Option<Track>)| {
            let Track { size, rate_hz, encoding, .. } = track?;
            let encoding = if let Encoding::Raw { name, .. } = encoding { name } else { "jpeg" };
            let count = frames(&self.reader, track?).map(|count| count as u64);
            Some(Stream {
                name: name.into(),
                content: format!("{content}, {encoding}"),
                count,
                size: Some(size),
                rate_hz,
            })
        };
        let imu =
            Stream { name: "IMU".into(), content: "gyroscope and accelerometer".into(), ..Stream::default() };
        images.into_iter().filter_map(stream).chain(self.reader.has_imu().then_some(imu)).collect()
    }

    fn raw(&self, options: &Options) -> Result<RawRecording> {
        container::refuse_topics(&self.input, options)?;
        let (kind, reader) = (options.kind, &self.reader);
        ensure!(self.holds(kind), container::lacks(self, &self.input, kind, container::remedy(kind)));
        let part = |name, track: Option<Track>, arrival, damage| {
            Some(Part { name, track: track?, arrival, damage, seen: 0 })
        };
        let (mut depth, mut colour) = match kind {
            Sensor::Rgbd => (
                part("DEPTH", reader.depth, Arrival::Lead as fn(_) -> _, Kind::UnreadableDepth),
                part(
                    "COLOR",
                    reader.colour.filter(|_| options.colour),
                    Arrival::Partner,
                    Kind::UnreadableColour,
                ),
            ),
            _ => (None, part("COLOR", reader.colour, Arrival::Lead, Kind::UnreadableImage)),
        };
        let parts =
            if kind == Sensor::Rgbd { [&depth, &colour] } else { [&colour, &None] }.map(Option::as_ref);
        let origins = parts.map(|part| Some(format!("the track {}", part?.name)));
        let unit = Unit::stated(UNITS_PER_METRE, "the format");
        let mut raw = RawRecording::new(&self.input, paths::parent(&self.file), origins, unit);
        raw.total = parts[0].and_then(|lead| frames(reader, lead.track));
        raw.hints = self.hints(options, parts.map(|part| Some(part?.track.size)))?;
        raw.max_delay_s = options.max_delay_s(parts.map(|part| part?.track.rate_hz));
        let has_imu = reader.has_imu() && options.wants_imu() && options.imu_file.is_none();
        let lead_from_imu = raw.hints.optics.as_ref().and_then(|it| it.lead.calibration.camera_from_imu);
        raw.carried.imu = has_imu.then(|| ("IMU".into(), lead_from_imu));

        let awaited = parts[1].map(|_| Awaited::Partner).into_iter().chain(has_imu.then_some(Awaited::Imu));
        let pairing = Pairing::new(awaited, raw.max_delay_s);
        let (file, corrected) = (self.file.clone(), self.correction(options.imu_time_offset_s));
        let arrivals = reader.packets()?.filter_map(move |packet| match packet {
            Ok(Packet::Depth(time, bytes)) => depth.as_mut().map(|part| part.arrive(&file, time, bytes)),
            Ok(Packet::Colour(time, bytes)) => colour.as_mut().map(|part| part.arrive(&file, time, bytes)),
            Ok(Packet::Imu(reading)) if has_imu => Some(Arrival::Other(Event::Imu(corrected(reading)))),
            Ok(_) => None,
            Err(error) => Some(Arrival::Other(Event::Damage(Damage(Kind::UnreadableRecord, error)))),
        });
        Ok(raw.streaming(pairing.run(arrivals), options)?)
    }
}

/// About how many images a track has. The duration ends with the last one's time, or with the IMU's.
fn frames(reader: &K4aReader, track: Track) -> Option<usize> {
    const JITTER: f64 = 0.1;
    Some(((reader.duration_s? * track.rate_hz? + JITTER) as usize).saturating_add(1))
}

impl Part {
    fn arrive(&mut self, file: &Path, time: f64, data: Vec<u8>) -> Arrival {
        let name = part_of(file, format_args!("{} at {time:.6} s", self.name));
        let pixels = match self.track.encoding {
            Encoding::Raw { name: encoding, is_big_endian } => {
                let ([width, height], is_bigendian) = (self.track.size, is_big_endian.into());
                let image = Image {
                    width,
                    height,
                    encoding: encoding.into(),
                    is_bigendian,
                    data,
                    ..Image::default()
                };
                Picture::raw(image).map(Pixels::Message).map_err(|fault| Error::new(&name, fault))
            }
            _ => ImageFile::from_bytes(&name, data).map(Pixels::File),
        };
        self.seen += 1;
        match pixels {
            Ok(pixels) => (self.arrival)(RawImage::in_memory(time, name, self.seen - 1, pixels)),
            Err(error) => Arrival::Other(Event::Damage(Damage(self.damage, error))),
        }
    }
}
