//! Poses that the user gives, and the wheels' odometry.

use std::path::{Path, PathBuf};

use smalti_formats::poses::{self, NumberedPose, Poses};
use smalti_formats::trajectory::{self, TimedPose};
use smalti_formats::{Error, Result};
use smalti_sdk::geometry::Pose;
use smalti_sdk::prelude::warn;

use super::MOST_WAITING;
use crate::convert::Converter;
use crate::folder::{Style, is_frame_number};
use crate::paths::{self, find_any, locate};
use crate::raw::{RawFrame, RawRecording, span};
use crate::raw_image::part_of;
use crate::{Fact, Options};

/// What the stock graphs ask for. It stands for the recording's own poses, under any of the names below.
const USUAL_NAME: &str = "poses.txt";
const OWN_NAMES: &[&str] =
    &[USUAL_NAME, "poses.csv", "pose", "poses", "traj.txt", "trajectory.log", "transforms.json"];
/// Numbered poses are interpolated across no more frames than this.
const MAX_GAP_FRAMES: f64 = 10.0;

/// What of a frame finds its pose.
#[derive(Clone, Copy, PartialEq)]
enum Key {
    Time,
    /// There are as many poses as frames.
    Index,
    /// The number in its name, or else its index.
    Number,
}

pub(super) struct Track {
    /// The file or the topic.
    pub origin: PathBuf,
    /// In order. Their `time` is the key.
    poses: Vec<TimedPose>,
    key: Key,
    max_gap: f64,
    /// In order, the keys whose pose the file marks as unknown.
    unknown: Vec<f64>,
    /// For poses that arrive with the frames.
    body_from_camera: Option<Pose>,
    /// It is kept until the end, unless all frames were known at the start.
    coverage: Option<Coverage>,
}

/// How many frames have no pose.
struct Coverage {
    frames: usize,
    lost: usize,
    /// The first key and the last, of the frames and of the poses.
    spans: [Option<[f64; 2]>; 2],
}

pub(super) fn camera(
    raw: &RawRecording,
    converter: &Converter,
    options: &Options,
    facts: &mut Vec<Fact>,
) -> Result<Option<Track>> {
    if let Some((topic, body_from_lead)) = &raw.carried.poses {
        facts.push(("poses", topic.clone()));
        let body_from_camera = body_from_lead * converter.camera_from_lead.inverse();
        return Ok(Some(Track::streamed(raw, topic, body_from_camera, options)));
    }
    let Some(name) = &options.poses else { return Ok(None) };
    if let Some(track) =
        listed(raw).filter(|_| name == USUAL_NAME && paths::find(&raw.folder, USUAL_NAME).is_none())
    {
        facts.push(("poses", format!("{} in {}", track.poses.len(), track.origin.display())));
        return Ok(Some(track));
    }
    let own = || match raw.hints.style {
        Some(Style::SevenScenes) => Some(raw.folder.clone()),
        _ => find_any(&raw.folder, OWN_NAMES),
    };
    let remedy = "name a file or folder of poses, or a bag's topic, with `--set source.poses=NAME`";
    let path = locate(&raw.folder, name, remedy)
        .or_else(|missing| (name == USUAL_NAME).then(own).flatten().ok_or(missing))?;
    let mut track = Track::read(&path, "poses", raw, options, facts)?;
    if let Some(body_from_camera) = crate::camera::body_from_camera(&path, raw, converter, facts) {
        track.poses.iter_mut().for_each(|pose| pose.world_from_camera *= body_from_camera);
    }
    Ok(Some(track))
}

/// A phone's own poses as an odometry, unless they are switched off or others are given.
pub(super) fn phone(raw: &RawRecording, options: &Options, facts: &mut Vec<Fact>) -> Option<Track> {
    let track = listed(raw).filter(|_| raw.own.is_phone && options.phone_poses && options.poses.is_none())?;
    let (count, origin) = (track.poses.len(), track.origin.display());
    facts.push(("odometry", format!("the phone's {count} poses in {origin}, for a graph that takes one")));
    Some(track)
}

/// The poses that a recording lists with its frames. A frame that has none lies in a gap.
fn listed(raw: &RawRecording) -> Option<Track> {
    let (origin, mut poses) = raw.own.poses.clone()?;
    poses.iter_mut().for_each(|pose| pose.time /= raw.rate_hz.unwrap_or(1.0));
    Some(Track { origin, coverage: Some(Coverage::new(&poses)), ..Track::timed(poses, 0.0) })
}

pub(super) fn wheels(raw: &RawRecording, options: &Options, facts: &mut Vec<Fact>) -> Result<Option<Track>> {
    if let Some(topic) = &raw.carried.odometry {
        facts.push(("odometry", topic.clone()));
        return Ok(Some(Track::streamed(raw, topic, Pose::identity(), options)));
    }
    let path = match &options.odometry_file {
        Some(name) => Some(locate(&raw.folder, name, "correct `odometry_file`")?),
        None => paths::find(&raw.folder, "odometry.txt").filter(|_| options.odometry),
    };
    path.map(|path| Track::read(&path, "odometry", raw, options, facts)).transpose()
}

impl Track {
    pub fn timed(poses: Vec<TimedPose>, max_gap_s: f64) -> Self {
        Self {
            origin: PathBuf::new(),
            poses,
            key: Key::Time,
            max_gap: max_gap_s,
            unknown: Vec::new(),
            body_from_camera: None,
            coverage: None,
        }
    }

    fn numbered(rows: &[NumberedPose], frames: Option<usize>) -> Self {
        let key = if frames == Some(rows.len()) { Key::Index } else { Key::Number };
        let mut track = Self { key, ..Self::timed(Vec::new(), MAX_GAP_FRAMES) };
        for (index, row) in rows.iter().enumerate() {
            let time = if key == Key::Index { index as f64 } else { row.number as f64 };
            match row.world_from_camera {
                Some(world_from_camera) => track.poses.push(TimedPose { time, world_from_camera }),
                None => track.unknown.push(time),
            }
        }
        track
    }

    fn streamed(raw: &RawRecording, topic: &str, body_from_camera: Pose, options: &Options) -> Self {
        Self {
            origin: part_of(&raw.input, topic),
            body_from_camera: Some(body_from_camera),
            coverage: Some(Coverage::new(&[])),
            ..Self::timed(Vec::new(), options.max_pose_gap_s)
        }
    }

    /// Reads a file or a folder of poses, which must cover some of the frames.
    fn read(
        path: &Path,
        label: &'static str,
        raw: &RawRecording,
        options: &Options,
        facts: &mut Vec<Fact>,
    ) -> Result<Self> {
        let mut given = poses::read_on_clock(path, raw.has_stepped)?;
        let were_numbers = raw.rate_hz.is_some_and(|rate_hz| numbers_to_times(&mut given, rate_hz));
        if let Poses::Timed(poses) = &mut given {
            let per_second =
                raw.unit_of([poses.first(), poses.last()].map(|it| it.map_or(0.0, |it| it.time)));
            poses.iter_mut().for_each(|pose| pose.time /= per_second);
        }
        let mut track = match given {
            Poses::Timed(poses) => Self::timed(poses, options.max_pose_gap_s),
            Poses::Numbered(rows) => Self::numbered(&rows, raw.total),
        };
        let how = match track.key {
            Key::Time if were_numbers => "whose times are taken as frame numbers",
            Key::Time => "interpolated to the frames' times",
            Key::Index => "one for each frame",
            Key::Number if raw.raw_frames().all(|raw_frame| raw_frame.lead.number.is_some()) => {
                "matched to the frames by number"
            }
            Key::Number => {
                let (poses, path) = (track.poses.len() + track.unknown.len(), path.display());
                raw.total.inspect(|frames| {
                    warn!(
                        "{path}: there are {poses} poses without times for {frames} frames, so any gap puts the \
                         rest out of step; give one pose for each frame, or give them times"
                    )
                });
                "matched to the frames in order"
            }
        };
        facts.push((label, format!("{} in {}, {how}", track.poses.len(), path.display())));
        (track.origin, track.coverage) = (path.into(), Some(Coverage::new(&track.poses)));
        // A stream is judged at its end, unless the poses are over before it starts.
        let is_over = |raw_frame: &RawFrame| {
            track.key == Key::Time
                && track.poses.last().is_some_and(|last| last.time + track.max_gap < raw_frame.lead.time)
        };
        if raw.rest.is_none() || raw.raw_frames().all(is_over) {
            for lead in raw.raw_frames().map(|raw_frame| &raw_frame.lead) {
                track.follow(lead.time, lead.index, lead.number);
            }
            track.conclude()?;
            track.coverage = None;
        }
        Ok(track)
    }

    pub fn add(&mut self, TimedPose { time, world_from_camera }: TimedPose) {
        let world_from_camera = world_from_camera * self.body_from_camera.unwrap_or_default();
        let place = self.poses.partition_point(|pose| pose.time < time);
        if self.poses.get(place).is_none_or(|pose| pose.time != time) {
            self.poses.insert(place, TimedPose { time, world_from_camera });
        }
        if self.poses.len() > MOST_WAITING {
            self.poses.drain(..MOST_WAITING / 2);
        }
        self.coverage.iter_mut().for_each(|coverage| widen(&mut coverage.spans[1], time));
    }

    /// The pose of the next frame.
    pub fn follow(&mut self, time: f64, index: usize, number: Option<u64>) -> Option<Pose> {
        let key = match (self.key, number) {
            (Key::Time, _) => time,
            (Key::Number, Some(number)) => number as f64,
            _ => index as f64,
        };
        let is_known = self.unknown.binary_search_by(|unknown| unknown.total_cmp(&key)).is_err();
        let pose = trajectory::interpolate(&self.poses, key, self.max_gap).filter(|_| is_known);
        if self.body_from_camera.is_some() {
            self.poses.drain(..self.poses.partition_point(|pose| pose.time <= key).saturating_sub(1));
        }
        if let Some(coverage) = &mut self.coverage {
            coverage.frames += 1;
            coverage.lost += usize::from(pose.is_none());
            widen(&mut coverage.spans[0], key);
        }
        pose
    }

    /// Warns of frames without a pose, and fails if none had one.
    pub fn conclude(&self) -> Result<()> {
        let Some(Coverage { frames, lost, spans }) = &self.coverage else { return Ok(()) };
        let (cause, remedy) = if self.key == Key::Time {
            let [theirs, its] = spans.map(|ends| span(ends.into_iter().flatten()));
            (
                format!("({theirs}) lie outside the poses ({its}) or in a gap of over {} s", self.max_gap),
                "put the poses on the frames' clock, which numbered images take from a times.txt or \
                 `--rate`, or raise `max_pose_gap_s`",
            )
        } else {
            ("have no valid pose with their number".into(), "give one pose for each frame, in order")
        };
        let shortfall = Error::new(&self.origin, format!("{lost} of {frames} frames {cause}"));
        if lost == frames {
            return Err(shortfall.remedy(remedy));
        }
        if *lost > 0 {
            warn!("{shortfall}, and so have no pose from it; {remedy}");
        }
        Ok(())
    }
}

impl Coverage {
    fn new(poses: &[TimedPose]) -> Self {
        let span = poses.first().zip(poses.last()).map(|(first, last)| [first.time, last.time]);
        Self { frames: 0, lost: 0, spans: [None, span] }
    }
}

/// Puts poses whose times are frame numbers on the clock that a rate gives the frames, and tells if they were.
fn numbers_to_times(given: &mut Poses, rate_hz: f64) -> bool {
    let Poses::Timed(poses) = given else { return false };
    let are_numbers = poses.iter().all(|pose| is_frame_number(pose.time));
    if are_numbers {
        poses.iter_mut().for_each(|pose| pose.time /= rate_hz);
    }
    are_numbers
}

fn widen(span: &mut Option<[f64; 2]>, key: f64) {
    let [first, last] = span.unwrap_or([key; 2]);
    *span = Some([first.min(key), last.max(key)]);
}
