//! `structure.mono_features`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_sdk::geometry::Camera;
use smalti_sdk::messages::{
    AppliedCorrections, Basis, CameraPose, Correction, Estimate, Frame, Keyframes, Mask, SensorCalibration,
    Stamp,
};
use smalti_sdk::prelude::*;
use smalti_sparse::picture::Picture;
use smalti_sparse::solution::UNKNOWN_DEPTH_M;

use crate::node::why_not_started;
use crate::start::{Progress, Start, Started};
use crate::tracking::{Revision, Tracked, Tracking};

/// Odometry tracks against this many keyframes. Older places are for the back end to find.
const MAX_KEYFRAMES: usize = 31;
/// Nothing waits for these poses, so a start may keep this many times as many frames as a tracker's.
const PATIENCE: usize = 5;
/// A larger image is binned, unless a parameter says otherwise.
pub const MAX_PIXELS: usize = 600_000;
/// Each piece numbers its landmarks in a range of this many bits.
const LANDMARK_BITS: u32 = 40;

const FRAME: Wired<Frame> = Wired::new("frame", "Colour or grey. Any depth is ignored.");
const MASK: List<Mask> =
    List::new("mask", "No landmark is followed in pixels that are untrusted or colourless.");
const LENS: Optional<SensorCalibration> =
    Optional::new("lens", "A focal length to use in place of the frames', from an earlier stage.");
const POSE: Output<CameraPose> = Output::new("pose", "The frame's pose in its segment, up to scale.");
const APPLIED: Output<AppliedCorrections> = Output::new(
    "applied",
    "Poses for the frames before a segment's initialisation, and refinements of earlier poses.",
);
const KEYFRAMES: Output<Keyframes> = Output::new("keyframes", "New views, with their images and features.");
const FRAMES: Output<Keyframes> =
    Output::new("frames", "The keyframes, and for every other frame only its observations of landmarks.");

/// The front end for one camera.
pub struct MonoFeatures {
    params: Params,
    camera: Option<Camera>,
    readout_s: f64,
    /// The latest piece, and an attempt at another while that is lost.
    tracking: Option<Tracking>,
    start: Option<Start>,
    progress: Progress,
    basis: Basis,
    /// This tick's.
    corrections: Vec<Correction>,
    has_closed: bool,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// About how many landmarks are followed in a frame.
    #[schemars(range(min = 100, max = 1000))]
    landmarks: usize,
    /// A larger image is binned until it has no more pixels than this.
    #[schemars(range(min = 20_000))]
    max_pixels: usize,
}

impl Default for Params {
    fn default() -> Self {
        Self { landmarks: 400, max_pixels: MAX_PIXELS }
    }
}

impl Node for MonoFeatures {
    const TYPE: &str = "structure.mono_features";
    const ABOUT: &str = "Follows corners through one camera's video, to feed the back end.\n\n\
        It is the odometry of `structure.features`, started from two views in place of a depth image. Where it is \
        lost it begins a new segment, with a scale of its own.";
    const PORTS: &[Port] = ports![FRAME, MASK, LENS, POSE, APPLIED, KEYFRAMES, FRAMES];
    type Params = Params;

    fn new(params: Params, _: &Host) -> Result<Self> {
        let (camera, readout_s, tracking, start, basis, corrections, has_closed) = Default::default();
        let progress = Progress::Nothing;
        Ok(Self { params, camera, readout_s, tracking, start, progress, basis, corrections, has_closed })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        if let Some(mut frame) = tick.read(FRAME)? {
            let is_its = |it: &Camera| (it.width, it.height) == (frame.camera.width, frame.camera.height);
            let found = tick.read(LENS)?.and_then(|it| it.lens).map(|it| it.camera).filter(is_its);
            frame.camera = found.unwrap_or(frame.camera);
            let tracked =
                self.picture(&frame, &tick.read(MASK)?)?.and_then(|it| self.follow(it, tick.host()));
            tick.host().set_status(if tracked.is_some() { "" } else { "waiting for parallax" });
            let estimate = tracked.map(|Tracked { pose, quality, revision, .. }| {
                self.revise(revision);
                Estimate { world_from_camera: pose, basis: self.basis, quality }
            });
            tick.write(POSE, &CameraPose { stamp: frame.stamp, estimate })?;
        } else if tick.is_closing() && !std::mem::replace(&mut self.has_closed, true) {
            self.close(tick.host());
        }
        if !self.corrections.is_empty() {
            tick.write(APPLIED, &AppliedCorrections(std::mem::take(&mut self.corrections)))?;
        }
        self.send_observed(tick)
    }

    fn finish(&mut self, _: &Host) -> Result<()> {
        ensure!(
            self.tracking.is_some() || self.camera.is_none(),
            "no frame has a pose, because {}",
            why_not_started(self.progress)
        );
        Ok(())
    }
}

/// A frame's picture, binned to at most `max_pixels`, in which no corner is taken from what is masked.
pub fn picture(frame: &Frame, masks: &[Mask], max_pixels: usize) -> Option<Picture> {
    let side = (frame.camera.pixels() as f64 / max_pixels as f64).sqrt().ceil() as u32;
    let mut picture = if side > 1 { Picture::binned(frame, side) } else { Picture::new(frame) }?;
    // Odometry's velocities are for each unit of the recording's time, which may be a frame.
    picture.readout_s = frame.readout_s / Stamp { time: 1.0, ..frame.stamp }.seconds_since(0.0);
    if let Some(flags) = Mask::union(masks, frame.stamp, &picture.camera) {
        picture.avoid(&flags, Mask::UNTRUSTED | Mask::COLOURLESS);
    }
    Some(picture)
}

impl MonoFeatures {
    fn picture(&mut self, frame: &Frame, masks: &[Mask]) -> Result<Option<Picture>> {
        ensure!(
            *self.camera.get_or_insert(frame.camera) == frame.camera,
            "the camera's size or calibration changes at {} s; map each camera in a run of its own",
            frame.stamp.time
        );
        self.readout_s = frame.readout_s;
        Ok(picture(frame, masks, self.params.max_pixels))
    }

    fn follow(&mut self, picture: Picture, host: &Host) -> Option<Tracked> {
        if let Some(tracked) = self.tracking.as_mut().and_then(|it| it.follow(&picture, host)) {
            self.start = None;
            return Some(tracked);
        }
        let params = self.tracking_params();
        let start = self.start.get_or_insert_with(|| Start::new(params, PATIENCE));
        let started = start.follow(picture);
        self.progress = self.progress.max(start.progress);
        Some(self.begin(started?, host))
    }

    fn tracking_params(&self) -> crate::params::Params {
        let Params { landmarks, .. } = self.params;
        crate::params::Params {
            scene_depth_m: UNKNOWN_DEPTH_M,
            landmarks,
            max_keyframes: MAX_KEYFRAMES,
            ..Default::default()
        }
    }

    fn begin(&mut self, started: Started, host: &Host) -> Tracked {
        if let Some(mut old) = self.tracking.take() {
            self.revise(old.close());
            self.basis.segment += 1;
        }
        host.count("pieces", 1.0);
        let (tracking, tracked) = Tracking::new(self.tracking_params(), started, true, host);
        (self.tracking, self.start) = (Some(tracking), None);
        tracked
    }

    /// Starts at last from what little parallax there has been, and publishes the poses as they are now.
    fn close(&mut self, host: &Host) {
        if let Some(started) = self.start.as_mut().and_then(Start::start_at_end) {
            let Tracked { stamp, pose, revision, .. } = self.begin(started, host);
            let mut revision = revision.unwrap_or_default();
            revision.late.push((stamp, pose));
            self.revise(Some(revision));
        }
        let last = self.tracking.as_mut().and_then(Tracking::close);
        self.revise(last);
    }

    fn revise(&mut self, revision: Option<Revision>) {
        self.corrections.extend(revision.map(|revision| revision.correction(&mut self.basis)));
    }

    fn send_observed(&mut self, tick: &mut Tick) -> Result<()> {
        let observed = self.tracking.iter_mut().flat_map(|it| &mut it.observed).flat_map(|all| all.drain(..));
        let first_landmark = u64::from(self.basis.segment) << LANDMARK_BITS;
        let frames = Vec::from_iter(observed.map(|it| it.message(first_landmark, self.readout_s)));
        let keyframes = Vec::from_iter(frames.iter().filter(|it| !it.grey.is_empty()).cloned());
        let mut outputs =
            [(KEYFRAMES, keyframes), (FRAMES, frames)].into_iter().filter(|it| !it.1.is_empty());
        outputs.try_for_each(|(port, frames)| tick.write(port, &Keyframes(frames)))
    }
}
