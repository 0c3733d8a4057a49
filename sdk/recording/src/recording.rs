//! A recording that is open, as an iterator of its frames.

use std::path::Path;

use smalti_sdk::prelude::*;

use crate::bag::Recorded;
use crate::camera::RecordedCamera;
use crate::container::Container;
use crate::convert::{self, Convert, Photos};
use crate::damage::{self, Damage, Kind, Tally};
use crate::mask::Masks;
use crate::presence::Presence;
use crate::raw::{Event, RawFrame, RawRecording};
use crate::{Fact, Live, Moment, Motion, Options, Sensor, Shot, detect, rate};

/// A recording that has passed its first checks. An error is its last item.
pub struct Recording {
    facts: Vec<Fact>,
    length: Option<usize>,
    median_depth_m: Option<f64>,
    /// Nothing once they have ended.
    events: Option<Box<dyn Iterator<Item = Event> + Send>>,
    convert: Convert,
    /// Until the first frame takes it.
    camera: Option<RecordedCamera>,
    masks: Option<Masks>,
    photos: Option<Photos>,
    motion: Motion,
    tally: Tally,
    presence: Presence,
    is_numbered: bool,
    /// For a stream with colour: the frames that had none, and the seconds that it may be late.
    colourless: Option<(usize, f64)>,
}

impl Recording {
    /// Opens a folder or a file of any known format.
    pub fn open(input: &Path, options: &Options) -> Result<Self> {
        let container = detect::find(input, &[options.kind])?;
        Self::of(input, &*container, options)
    }

    /// Starts on topics that are being published. It returns once the first frames have come.
    pub fn live(live: Live, options: &Options) -> Result<Self> {
        let name = live.name.clone();
        Self::of(name.as_ref(), &Recorded::live(live), options)
    }

    fn of(input: &Path, container: &dyn Container, options: &Options) -> Result<Self> {
        let raw = container.raw(options)?;
        let length = raw.length(options);
        let mut facts = vec![("input", format!("{}, {}", input.display(), container.format(options.kind)))];
        let origins = options.kind.streams().into_iter().zip(raw.origins.clone());
        facts.extend(origins.filter_map(|(label, origin)| Some((label, origin?))));
        if options.kind == Sensor::Rgbd && raw.origins[1].is_none() {
            facts.push(("colour", if options.colour { "none was found" } else { "not read" }.into()));
        }
        let raw = rate::apply(raw, options, &mut facts)?;
        let converter = convert::prepare(&raw, options, &mut facts)?;
        let masks = Masks::find(&raw, &converter, options, &mut facts)?;
        let motion = Motion::find(&raw, &converter, options, &mut facts)?;
        let presence = Presence::of(&raw);
        let RawRecording { ahead, rest, origins, max_delay_s, is_numbered, own, .. } = raw;
        Ok(Self {
            facts,
            length,
            median_depth_m: converter.median_depth_m,
            colourless: (rest.is_some() && origins[1].is_some() && !own.is_phone).then_some((0, max_delay_s)),
            events: Some(Box::new(ahead.into_iter().chain(rest.into_iter().flatten()))),
            convert: converter.convert,
            camera: converter.recorded,
            masks,
            photos: converter.remap.filter(|_| options.full_colour).map(Photos::new),
            motion,
            tally: Tally::default(),
            presence,
            is_numbered,
        })
    }

    /// The streams, the calibration and the units that are used, each with its origin.
    pub fn facts(&self) -> &[Fact] {
        &self.facts
    }

    /// About how many frames there are, if that is known.
    pub fn length(&self) -> Option<usize> {
        self.length
    }

    /// The median depth of a few frames.
    pub fn median_depth_m(&self) -> Option<f64> {
        self.median_depth_m
    }

    /// Tells a source's host what is read, and how much of it there is.
    pub fn introduce(&self, host: &Host) {
        self.facts.iter().for_each(|(label, text)| info!("{label}: {text}"));
        self.length.inspect(|&frames| host.set_expected_ticks(frames as u64));
        self.median_depth_m.inspect(|&median_m| host.set_figure("median_depth_m", median_m));
    }

    /// A counter's name, such as `unreadable_depth`, for each damage since the last call.
    pub fn take_damage(&mut self) -> Vec<&'static str> {
        std::mem::take(&mut self.tally.news)
    }

    fn advance(&mut self) -> Result<Option<Moment>> {
        while let Some(event) = self.events.as_mut().and_then(Iterator::next) {
            match event {
                Event::RawFrame(raw_frame) => {
                    if let Some(mut shot) = self.shoot(&raw_frame) {
                        shot.stamp_mut().is_numbered = self.is_numbered;
                        let mask =
                            self.masks.as_mut().map_or(Ok(None), |it| it.next(&raw_frame, shot.stamp()))?;
                        let photo = match (&mut self.photos, &shot) {
                            (Some(photos), Shot::Frame(frame)) => photos.convert(&raw_frame, frame),
                            _ => None,
                        };
                        let moment = self.motion.place(shot, raw_frame.lead.index, raw_frame.lead.number);
                        return Ok(Some(Moment { mask, photo, camera: self.camera.take(), ..moment }));
                    }
                }
                Event::Imu(reading) => self.motion.add_imu(&reading),
                Event::Pose(pose) => self.motion.add_pose(pose),
                Event::Odometry(pose) => self.motion.add_odometry(pose),
                Event::Damage(damage) => self.record(damage),
            }
        }
        self.conclude().map(|()| None)
    }

    fn shoot(&mut self, raw_frame: &RawFrame) -> Option<Shot> {
        let (shot, damage) = (self.convert)(raw_frame);
        self.tally.frames += 1;
        self.tally.useful += usize::from(shot.is_some() && damage.iter().all(|it| it.0 != Kind::BlankDepth));
        if let Some((count, _)) = &mut self.colourless {
            *count += usize::from(raw_frame.partner.is_none());
        }
        damage.into_iter().for_each(|damage| self.record(damage));
        shot
    }

    fn record(&mut self, damage: Damage) {
        self.presence.examine(&damage.1);
        self.tally.record(damage);
    }

    fn conclude(&mut self) -> Result<()> {
        let frames = self.tally.frames;
        if let Some((count, limit)) = self.colourless.filter(|it| damage::are_many(it.0, frames)) {
            warn!(
                "{count} of {frames} depth images had no colour image within {limit:.3} s; \
                 if that is not meant, raise `max_colour_delay_s`"
            );
        }
        self.presence.conclude()?;
        self.tally.conclude()?;
        self.masks.iter().try_for_each(Masks::conclude)?;
        Ok(self.motion.conclude()?)
    }
}

impl Iterator for Recording {
    type Item = Result<Moment>;

    fn next(&mut self) -> Option<Self::Item> {
        self.events.as_ref()?;
        let next = self.advance().transpose();
        if !matches!(next, Some(Ok(_))) {
            self.events = None;
        }
        next
    }
}
