//! What every container gives: frames that are still encoded, and what it says about them.

use std::iter::Fuse;
use std::path::{Path, PathBuf};

use smalti_formats::Error;
use smalti_formats::imu::Reading;
use smalti_formats::trajectory::TimedPose;
use smalti_sdk::geometry::{Pose, Rotation};

use crate::damage::{Damage, Kind};
use crate::optics::CameraHints;
use crate::raw_image::RawImage;
use crate::selection::Selection;
use crate::{Options, Sensor};

/// A stream is read ahead by this many frames, for the checks before the first.
const OPENING_FRAMES: usize = 12;
/// Or until this many are damaged, or this many events of any kind have come.
const OPENING_DAMAGE: usize = 100;
const OPENING_EVENTS: usize = 100_000;

/// The images of one frame.
#[derive(Clone)]
pub(crate) struct RawFrame {
    /// The lead image: the depth image, the left one or the only one. It gives the frame its time.
    pub lead: RawImage,
    /// The lead image's partner: the colour image or the right one.
    pub partner: Option<RawImage>,
}

/// What a container yields. A reading comes before every frame that needs it.
pub(crate) enum Event {
    RawFrame(RawFrame),
    Imu(Reading),
    Pose(TimedPose),
    Odometry(TimedPose),
    Damage(Damage),
}

/// A depth unit, with the reason to believe it.
#[derive(Clone)]
pub(crate) struct Unit {
    pub per_metre: f64,
    pub origin: String,
    /// Whether the user or a file stated it. If not, it is the format's usual one.
    pub is_stated: bool,
}

impl Unit {
    pub fn usual(per_metre: f64, place: &str) -> Self {
        Self { per_metre, origin: format!("as is usual in {place}"), is_stated: false }
    }

    pub fn stated(per_metre: f64, origin: &str) -> Self {
        Self { per_metre, origin: format!("from {origin}"), is_stated: true }
    }
}

/// The readings that come among the images, each by the name of its stream.
#[derive(Default)]
pub(crate) struct InterleavedReadings {
    /// With `lead_from_imu`, if it is known.
    pub imu: Option<(String, Option<Rotation>)>,
    /// With `body_from_lead`, for the body whose poses they are.
    pub poses: Option<(String, Pose)>,
    pub odometry: Option<String>,
}

impl InterleavedReadings {
    pub fn is_empty(&self) -> bool {
        self.imu.is_none() && self.poses.is_none() && self.odometry.is_none()
    }
}

/// What a recording that lists its frames knows of its motion. Each has the file that it is from.
#[derive(Default)]
pub(crate) struct ListedMotion {
    /// The camera's, at the times of frames.
    pub poses: Option<(PathBuf, Vec<TimedPose>)>,
    /// Whether a phone recorded it, so that those poses are an odometry in metres.
    pub is_phone: bool,
    /// In the camera's axes.
    pub imu: Option<(PathBuf, Result<Vec<Reading>, Error>)>,
}

pub(crate) struct RawRecording {
    /// As the user named it.
    pub input: PathBuf,
    /// Where the calibration, the poses and the IMU are looked for.
    pub folder: PathBuf,
    /// Where the lead images and their partners come from.
    pub origins: [Option<String>; 2],
    /// The events that have been read: all, for a folder.
    pub ahead: Vec<Event>,
    pub rest: Option<Box<dyn Iterator<Item = Event> + Send>>,
    /// How many frames there are, about, before the options choose some.
    pub total: Option<usize>,
    pub hints: CameraHints,
    /// Of depth in whole numbers.
    pub unit: Unit,
    pub carried: InterleavedReadings,
    pub own: ListedMotion,
    /// The seconds by which a partner in `rest` may be apart from its lead image.
    pub max_delay_s: f64,
    /// Whether the times are frame numbers, from the files' names or from a listing or a log that counts.
    pub is_numbered: bool,
    /// Whether the frames' clock is known to step back, so that other files' may too.
    pub has_stepped: bool,
    /// The rate by which frame numbers have been turned into these times.
    pub rate_hz: Option<f64>,
}

impl RawRecording {
    /// One with no events yet.
    pub fn new(input: &Path, folder: PathBuf, origins: [Option<String>; 2], unit: Unit) -> Self {
        let (ahead, rest, total, hints, carried) = Default::default();
        Self {
            input: input.into(),
            folder,
            origins,
            ahead,
            rest,
            total,
            hints,
            unit,
            carried,
            own: ListedMotion::default(),
            max_delay_s: 0.0,
            is_numbered: false,
            has_stepped: false,
            rate_hz: None,
        }
    }

    /// Adds a stream of events, of which only the opening is read now. That must hold a frame.
    pub fn streaming(
        mut self,
        events: impl Iterator<Item = Event> + Send + 'static,
        options: &Options,
    ) -> Result<Self, Error> {
        let max_pair_delay_s = (options.kind == Sensor::Stereo).then_some(options.max_pair_delay_s);
        let mut rest =
            Selected { events: events.fuse(), selection: Selection::new(options), max_pair_delay_s };
        let (mut raw_frames, mut damaged) = (0, 0);
        while raw_frames < OPENING_FRAMES && damaged < OPENING_DAMAGE && self.ahead.len() < OPENING_EVENTS {
            let Some(event) = rest.next() else { break };
            raw_frames += usize::from(matches!(event, Event::RawFrame(_)));
            damaged += usize::from(matches!(event, Event::Damage(_)));
            self.ahead.push(event);
            // The readings beside frames that are skipped must not use up the opening.
            if raw_frames == 0 && self.ahead.len() == OPENING_EVENTS && rest.selection.why_empty().is_some() {
                self.ahead.drain(..OPENING_EVENTS / 2);
            }
        }
        if raw_frames == 0 {
            if let Some(cause) = rest.selection.why_empty().filter(|_| damaged < OPENING_DAMAGE) {
                return Err(Error::new(&self.input, cause));
            }
            let damage = self.ahead.into_iter().find_map(|event| match event {
                Event::Damage(Damage(_, error)) => Some(error),
                _ => None,
            });
            return Err(damage.unwrap_or_else(|| Error::new(&self.input, "it holds no frame")));
        }
        Ok(Self { is_numbered: rest.selection.has_numbers_for_times(), rest: Some(Box::new(rest)), ..self })
    }

    /// The frames that have been read ahead: at least one.
    pub fn raw_frames(&self) -> impl Iterator<Item = &RawFrame> + Clone {
        self.ahead.iter().filter_map(|event| match event {
            Event::RawFrame(raw_frame) => Some(raw_frame),
            _ => None,
        })
    }

    /// The times of the first and the last frame, if all have been read ahead.
    pub fn whole_span(&self) -> Option<[f64; 2]> {
        let times = || self.raw_frames().map(|raw_frame| raw_frame.lead.time);
        self.rest.is_none().then(|| Some([times().next()?, times().last()?])).flatten()
    }

    /// The units in a second of another file's times, whose first and last these are. A fast sensor's milliseconds
    /// pass for seconds, until they are seen to miss the frames.
    pub fn unit_of(&self, [first, last]: [f64; 2]) -> f64 {
        let meets = |unit: f64| {
            self.raw_frames().any(|raw_frame| (first / unit..=last / unit).contains(&raw_frame.lead.time))
        };
        [1.0, 1e3, 1e6].into_iter().find(|&unit| meets(unit) && !self.is_numbered).unwrap_or(1.0)
    }

    /// How many frames are to come, if that is known.
    pub fn length(&self, options: &Options) -> Option<usize> {
        if self.rest.is_none() {
            return Some(self.raw_frames().count());
        }
        let kept = self.total.map(|total| total.saturating_sub(options.start).div_ceil(options.every.get()));
        kept.into_iter().chain(options.frames.map(Into::into)).min()
    }
}

/// The events with only those frames that the options keep.
struct Selected<I> {
    events: Fuse<I>,
    selection: Selection,
    /// For a stereo rig, the seconds within which a frame must have its partner.
    max_pair_delay_s: Option<f64>,
}

impl<I: Iterator<Item = Event>> Iterator for Selected<I> {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        while !self.selection.is_full()
            && let Some(event) = self.events.next()
        {
            match (event, self.max_pair_delay_s) {
                (Event::RawFrame(RawFrame { lead, partner: None }), Some(max_delay_s)) => {
                    let error =
                        Error::new(&lead.name, format!("it has no right image within {max_delay_s} s"))
                            .remedy("give both images of a pair one timestamp, or raise `max_pair_delay_s`");
                    return Some(Event::Damage(Damage(Kind::Unpaired, error)));
                }
                (Event::RawFrame(raw_frame), _) if !self.selection.keeps(raw_frame.lead.time) => {}
                (event, _) => return Some(event),
            }
        }
        self.selection.warn_of_idle_ranges();
        None
    }
}

/// The first and last of some times, for a message about clocks.
pub(crate) fn span(times: impl IntoIterator<Item = f64>) -> String {
    let mut times = times.into_iter();
    let first = times.next().unwrap_or_default();
    format!("{first:.3} to {:.3} s", times.last().unwrap_or(first))
}
