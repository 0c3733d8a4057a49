//! Video files: one camera's, a rig's two, or depth beside colour.

pub(crate) mod ffmpeg;

use std::path::{Path, PathBuf};

use smalti_sdk::prelude::*;

use crate::container::{self, Container, Stream};
use crate::pairing::{Arrival, Awaited, Pairing, merged};
use crate::paths::{self, mentions, prefer};
use crate::raw::{Event, RawRecording, Unit};
use crate::raw_image::RawImage;
use crate::{Options, Sensor};
use ffmpeg::Track;

pub(crate) const EXTENSIONS: &[&str] = &[
    "mp4", "m4v", "mov", "mkv", "webm", "avi", "mpg", "mpeg", "ts", "mts", "m2ts", "wmv", "flv", "ogv",
    "3gp", "h264", "h265", "264", "265", "hevc", "mjpeg", "mjpg", "y4m", "nut", "mxf", "gif",
];

/// A video, or those of a folder.
pub(crate) struct Videos {
    input: PathBuf,
    tracks: Vec<Track>,
}

impl Videos {
    pub fn open(input: &Path, files: &[PathBuf]) -> Result<Self> {
        let tracks: Vec<_> = files.iter().map(|file| ffmpeg::tracks(file)).collect::<Result<_, _>>()?;
        Ok(Self { input: input.into(), tracks: tracks.into_iter().flatten().collect() })
    }

    /// The tracks that may lead a recording of `sensor`, and those that may be their partner.
    fn candidates(&self, sensor: Sensor) -> [Vec<&Track>; 2] {
        let is_named = |track: &Track, word| mentions(&paths::name(&track.file), &[word]);
        let (depth, mut pictures): (Vec<_>, Vec<_>) = self.tracks.iter().partition(|track| track.is_depth);
        let side = |word| pictures.iter().copied().filter(|track| is_named(track, word)).collect();
        match sensor {
            Sensor::Rgbd => [depth, pictures],
            Sensor::Stereo => ["left", "right"].map(side),
            Sensor::Mono => {
                prefer(&mut pictures, |track| is_named(track, "left"));
                [pictures, Vec::new()]
            }
        }
    }

    /// The first of some tracks of one file.
    fn choose<'a>(&self, candidates: &[&'a Track]) -> Result<Option<&'a Track>> {
        let mut files = Vec::from_iter(candidates.iter().map(|track| track.file.clone()));
        files.dedup();
        ensure!(files.len() < 2, container::several(&self.input, "videos", &files));
        Ok(candidates.first().copied())
    }
}

impl Container for Videos {
    fn format(&self, _: Sensor) -> String {
        "video".into()
    }

    fn holds(&self, sensor: Sensor) -> bool {
        match self.candidates(sensor).map(|tracks| tracks.first().map(|track| &track.file)) {
            [Some(left), right] if sensor == Sensor::Stereo => right.is_some_and(|right| right != left),
            [lead, _] => lead.is_some(),
        }
    }

    fn streams(&self) -> Vec<Stream> {
        let stream = |track: &Track| Stream {
            name: track.name(),
            content: format!("{}, {}", if track.is_depth { "depth" } else { "colour" }, track.codec),
            count: track.frames.map(|frames| frames as u64),
            size: track.size,
            rate_hz: track.rate_hz,
        };
        self.tracks.iter().map(stream).collect()
    }

    fn raw(&self, options: &Options) -> Result<RawRecording> {
        container::refuse_topics(&self.input, options)?;
        let (kind, [leads, partners]) = (options.kind, self.candidates(options.kind));
        let Some(lead) = self.choose(&leads)?.filter(|_| self.holds(kind)) else {
            bail!(container::lacks(self, &self.input, kind, container::remedy(kind)));
        };
        let partner = if kind == Sensor::Stereo || options.colour { self.choose(&partners)? } else { None };
        let origins = [Some(lead), partner].map(|track| track.map(Track::name));
        let unit = Unit::usual(1000.0, "a video");
        let mut raw = RawRecording::new(&self.input, paths::parent(&lead.file), origins, unit);
        (raw.total, raw.hints.focal_mm) = (lead.frames, lead.focal_mm);
        raw.hints.namesake = Some(lead.file.clone());
        raw.hints.files = [Some(lead), partner]
            .map(|track| track.map(|track| track.file.with_extension("yaml")).filter(|file| file.exists()));

        let arrivals = |track: &Track, role: fn(RawImage) -> Arrival| {
            let damaged = |damage| Arrival::Other(Event::Damage(damage));
            ffmpeg::frames(track).map(|frames| frames.map(move |frame| frame.map_or_else(damaged, role)))
        };
        let mut streams = vec![arrivals(lead, Arrival::Lead)?];
        streams.extend(partner.map(|partner| arrivals(partner, Arrival::Partner)).transpose()?);
        raw.max_delay_s = options.max_delay_s([Some(lead), partner].map(|track| track?.rate_hz));
        let pairing = Pairing::new(partner.map(|_| Awaited::Partner), raw.max_delay_s);
        Ok(raw.streaming(pairing.run(merged(streams)), options)?)
    }
}
