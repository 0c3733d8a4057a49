//! Reads two trajectories, and finds the true pose of each estimated one: by time, or else by frame.

use std::path::Path;

use miette::{IntoDiagnostic, Result, ensure, miette};
use smalti_formats::poses::{self, Poses};
use smalti_formats::trajectory::{self, TimedPose};
use smalti_geometry::Pose;
use smalti_geometry::metrics::PosePair;
use tracing::warn;

/// Fewer poses fit almost anything.
const LEAST_POSES: usize = 3;

/// What the times of paired poses count.
#[derive(Clone, Copy, PartialEq)]
pub enum Clock {
    Seconds,
    Frames,
}

impl Clock {
    pub fn describe(self, span: f64) -> String {
        match self {
            Self::Seconds => format!("{span} s"),
            Self::Frames if span == 1.0 => "1 frame".into(),
            Self::Frames => format!("{span} frames"),
        }
    }
}

/// A frame whose true pose is known.
#[derive(Clone, Copy)]
pub struct Frame {
    pub time: f64,
    pub truth: Pose,
    /// None if it is marked as lost.
    pub estimate: Option<Pose>,
}

pub struct Pairing {
    pub clock: Clock,
    /// In order of time. At least [`LEAST_POSES`] have an estimate.
    pub frames: Vec<Frame>,
    /// How many the estimate's file has, lost ones included.
    pub poses: usize,
}

impl Pairing {
    pub fn read(paths: [&Path; 2], max_gap_s: f64) -> Result<Self> {
        let [estimate, truth] = paths.map(|path| poses::read(path).into_diagnostic());
        match [estimate?, truth?] {
            [Poses::Timed(estimate), Poses::Timed(truth)] => by_time(paths, [&estimate, &truth], max_gap_s),
            poses => by_frame(paths, &poses),
        }
    }

    pub fn pairs(&self) -> Vec<PosePair> {
        let pair = |&Frame { time, truth, estimate }| Some(PosePair { time, truth, estimate: estimate? });
        self.frames.iter().filter_map(pair).collect()
    }
}

/// Each estimated pose for whose time the truth is known.
fn by_time(paths: [&Path; 2], [estimate, truth]: [&[TimedPose]; 2], max_gap_s: f64) -> Result<Pairing> {
    let frame = |&TimedPose { time, world_from_camera }| {
        Some(Frame {
            time,
            estimate: Some(world_from_camera),
            truth: trajectory::interpolate(truth, time, max_gap_s)?,
        })
    };
    let frames = Vec::from_iter(estimate.iter().filter_map(frame));
    let (found, all) = (frames.len(), estimate.len());
    if found >= LEAST_POSES {
        if 2 * found < all {
            warn!("most poses were left out, as they lie outside the truth or in gaps longer than --max-gap");
        }
        return Ok(Pairing { clock: Clock::Seconds, frames, poses: all });
    }
    let [[start, end], [true_start, true_end]] =
        [estimate, truth].map(|poses| [poses[0].time, poses[poses.len() - 1].time]);
    let [name, true_name] = paths.map(Path::display);
    let spans = format!(
        "{name} runs from {start:.3} to {end:.3} s, and {true_name} runs from {true_start:.3} to {true_end:.3} s"
    );
    if end < true_start || true_end < start {
        let help = "both must be of the same recording, with timestamps in seconds on the same clock";
        return Err(miette!(help = help, "the trajectories do not overlap in time: {spans}"));
    }
    let within = estimate.iter().filter(|pose| (true_start..=true_end).contains(&pose.time)).count();
    let help = if within < LEAST_POSES {
        "compare a longer stretch of the recording".into()
    } else {
        format!("the true poses are over {max_gap_s} s apart there; raise --max-gap to interpolate them")
    };
    Err(miette!(
        help = help,
        "the truth is known for {found} of {all} poses, and {LEAST_POSES} are needed: {spans}"
    ))
}

/// The first pose with the first, and so on. At least one of the files has no times.
fn by_frame(paths: [&Path; 2], files: &[Poses; 2]) -> Result<Pairing> {
    let [estimate, truth] = files.each_ref().map(|poses| match poses {
        Poses::Timed(poses) => Vec::from_iter(poses.iter().map(|pose| Some(pose.world_from_camera))),
        Poses::Numbered(poses) => poses.iter().map(|pose| pose.world_from_camera).collect(),
    });
    let ([name, true_name], all) = (paths.map(Path::display), estimate.len());
    let (untimed, help) = match files {
        [Poses::Timed(_), _] => (format!("{true_name} has no"), ADD_TIMES),
        [_, Poses::Timed(_)] => (format!("{name} has no"), ADD_TIMES),
        _ => ("neither has".into(), ADD_ROWS),
    };
    ensure!(
        all == truth.len(),
        help = help,
        "{name} has {all} poses but {true_name} has {}, and {untimed} timestamps to pair them by",
        truth.len()
    );
    let frame = |((estimate, truth), number): ((_, Option<Pose>), u32)| {
        Some(Frame { time: number.into(), truth: truth?, estimate })
    };
    let frames = Vec::from_iter(estimate.into_iter().zip(truth).zip(0..).filter_map(frame));
    let found = frames.iter().filter(|frame| frame.estimate.is_some()).count();
    ensure!(
        found >= LEAST_POSES,
        help = "compare a longer stretch of the recording",
        "{found} of {all} frames have a pose in both {name} and {true_name}, and {LEAST_POSES} are needed"
    );
    if 2 * found < all {
        warn!("most poses were left out, as they are marked as lost");
    }
    Ok(Pairing { clock: Clock::Frames, frames, poses: all })
}

const ADD_TIMES: &str = "put each pose's time before it, as `paste times.txt poses.txt > timed.txt` does";
const ADD_ROWS: &str = "give both a row for every frame of one sequence, with a matrix of zeros for a lost frame; \
    or put each pose's time before it in both, as `paste times.txt poses.txt > timed.txt` does";
