//! The frames of a `.klg` log.

use std::path::{Path, PathBuf};

use smalti_formats::clock;
use smalti_formats::klg::{self, KlgReader};
use smalti_sdk::prelude::*;

use crate::container::{self, Container, Stream, rate_hz};
use crate::damage::{Damage, Kind};
use crate::raw::{Event, RawFrame, RawRecording, Unit};
use crate::raw_image::{Pixels, RawImage, part_of};
use crate::{Options, Sensor, camera, paths};

pub(crate) struct Log {
    input: PathBuf,
    file: PathBuf,
}

impl Log {
    pub fn new(input: &Path, file: &Path) -> Self {
        Self { input: input.into(), file: file.into() }
    }
}

impl Container for Log {
    fn format(&self, _: Sensor) -> String {
        "a .klg log".into()
    }

    fn holds(&self, sensor: Sensor) -> bool {
        sensor == Sensor::Rgbd
    }

    fn streams(&self) -> Vec<Stream> {
        let Ok(reader) = KlgReader::open(&self.file, None) else { return Vec::new() };
        let stream = |content: &str| Stream {
            name: self.file.display().to_string(),
            content: content.into(),
            count: Some(reader.times().len() as u64),
            size: Some(reader.size()),
            rate_hz: rate_hz(reader.times()),
        };
        ["depth"].into_iter().chain(reader.has_colour().then_some("colour")).map(stream).collect()
    }

    fn raw(&self, options: &Options) -> Result<RawRecording> {
        container::refuse_topics(&self.input, options)?;
        let origin = Some(self.file.display().to_string());
        let unit = Unit::usual(klg::UNITS_PER_METRE, "a .klg log");
        let mut raw = RawRecording::new(&self.input, paths::parent(&self.file), [origin.clone(), None], unit);
        raw.hints.namesake = Some(self.file.clone());
        // A log does not say how wide its images are.
        let size = camera::find(&raw, options).ok().and_then(|optics| optics.lead.calibration.size);
        let reader = KlgReader::open(&self.file, size)?;
        let kind = options.kind;
        if kind == Sensor::Stereo || (kind == Sensor::Mono && !reader.has_colour()) {
            bail!(container::lacks(self, &self.input, kind, container::remedy(kind)));
        }
        let pairs_colour = kind == Sensor::Rgbd && options.colour && reader.has_colour();
        raw.origins[1] = origin.filter(|_| pairs_colour);
        raw.total = Some(reader.times().len());
        let mut times = Vec::from_iter(reader.times());
        for step in clock::unwrap(&mut times, |_| false) {
            warn!("{}", step.warning(&self.file));
            raw.has_stepped = true;
        }
        Ok(raw.streaming(events(reader, times, self.file.clone(), pairs_colour), options)?)
    }
}

fn events(
    reader: KlgReader,
    times: Vec<f64>,
    file: PathBuf,
    pairs_colour: bool,
) -> impl Iterator<Item = Event> {
    let loss = reader.loss().cloned();
    reader.warnings().iter().filter(|&note| Some(note) != loss.as_ref()).for_each(|note| warn!("{note}"));
    let mut order = Vec::from_iter(times.into_iter().enumerate());
    order.sort_by(|a, b| a.1.total_cmp(&b.1));
    let mut last_time = None;
    let frames = order.into_iter().map(move |(index, time)| {
        let name = part_of(&file, format_args!("frame {index}"));
        if last_time.replace(time) == Some(time) {
            let error = smalti_formats::Error::new(&name, "its time repeats another's");
            return Event::Damage(Damage(Kind::OutOfOrder, error));
        }
        match reader.read(index) {
            Ok(frame) => {
                let is_paired = pairs_colour && frame.has_colour();
                let lead = RawImage::in_memory(time, name, index, Pixels::Log(frame, reader.size()));
                Event::RawFrame(RawFrame { partner: is_paired.then(|| lead.clone()), lead })
            }
            Err(error) => Event::Damage(Damage(Kind::UnreadableRecord, error)),
        }
    });
    loss.into_iter().map(|loss| Event::Damage(Damage(Kind::UnreadableRecord, loss))).chain(frames)
}
