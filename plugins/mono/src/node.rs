//! `tracker.mono`.

use smalti_sdk::figures::SCALE_IS_UNKNOWN;
use smalti_sdk::geometry::Camera;
use smalti_sdk::messages::{AppliedCorrections, Basis, CameraPose, Correction, Estimate, Frame};
use smalti_sdk::prelude::*;
use smalti_sparse::picture::Picture;

use crate::params::Params;
use crate::start::{Progress, Start, Started};
use crate::tracking::{Revision, Tracked, Tracking};

/// A run that loses a larger share of its frames gets a warning.
const WORRYING_LOSS: f64 = 0.1;

const FRAME: Wired<Frame> = Wired::new("frame", "Colour or grey. Any depth is ignored.");
const POSE: Output<CameraPose> = Output::new("pose", "The frame's pose, after this tick's correction.");
const CORRECTION: Output<Correction> = Output::new(
    "correction",
    "Poses for the frames before initialisation, and the rare global bundle adjustments of earlier poses.",
);
const APPLIED: Output<AppliedCorrections> = Output::new(
    "applied",
    "The same corrections, in the form that output nodes read, for a graph without fusion.",
);

/// Tracks one camera, up to scale.
pub struct MonoTracker {
    params: Params,
    stage: Stage,
    camera: Option<Camera>,
    basis: Basis,
    has_closed: bool,
    frames: usize,
    placed: usize,
}

enum Stage {
    Starting(Box<Start>),
    Tracking(Box<Tracking>),
}

impl Node for MonoTracker {
    const TYPE: &str = "tracker.mono";
    const ABOUT: &str = "Tracks one camera in six degrees of freedom, up to scale.\n\n\
        It starts from two views of any scene, flat or not, aligns the patches of landmarks in every frame, \
        adjusts the latest keyframes together, and finds itself again when lost. The dominant plane of the \
        first landmarks is z = 0.";
    const PORTS: &[Port] = ports![FRAME, POSE, CORRECTION, APPLIED];
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        host.set_figure(SCALE_IS_UNKNOWN, 1.0);
        let stage = Stage::Starting(Box::new(Start::new(params, 1)));
        Ok(Self {
            params,
            stage,
            camera: None,
            basis: Basis::default(),
            has_closed: false,
            frames: 0,
            placed: 0,
        })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        match tick.read(FRAME)? {
            Some(frame) => self.track(&frame, tick),
            None if tick.is_closing() && !self.has_closed => self.close(tick),
            None => Ok(()),
        }
    }

    fn finish(&mut self, _: &Host) -> Result<()> {
        let Self { frames, placed, .. } = *self;
        match &self.stage {
            Stage::Starting(start) if frames > 0 => {
                bail!("no frame has a pose, because {}", why_not_started(start.progress))
            }
            _ if (frames - placed) as f64 > WORRYING_LOSS * frames as f64 => warn!(
                "{} of {frames} frames have no pose: move more slowly, keep texture in view, and when the camera \
                 is lost, bring it back to a view that it has had",
                frames - placed
            ),
            _ => {}
        }
        Ok(())
    }
}

impl MonoTracker {
    fn track(&mut self, frame: &Frame, tick: &mut Tick) -> Result<()> {
        ensure!(
            *self.camera.get_or_insert(frame.camera) == frame.camera,
            "the camera's size or calibration changes at {} s; track each camera in a run of its own",
            frame.stamp.time
        );
        self.frames += 1;
        let tracked = Picture::new(frame).and_then(|picture| match &mut self.stage {
            Stage::Starting(start) => start.follow(picture).map(|started| self.begin(started, tick.host())),
            Stage::Tracking(tracking) => tracking.follow(&picture, tick.host()),
        });
        tick.host().set_status(match (&tracked, &self.stage) {
            (Some(_), _) => "",
            (None, Stage::Starting(_)) => "waiting for the camera to move",
            (None, Stage::Tracking(_)) => "lost",
        });
        let mut estimate = None;
        if let Some(Tracked { pose, quality, revision, .. }) = tracked {
            revision.map_or(Ok(()), |revision| self.revise(revision, tick))?;
            estimate = Some(Estimate { world_from_camera: pose, basis: self.basis, quality });
            self.placed += 1;
        }
        tick.write(POSE, &CameraPose { stamp: frame.stamp, estimate })
    }

    fn begin(&mut self, started: Started, host: &Host) -> Tracked {
        let (tracking, tracked) = Tracking::new(self.params, started, false, host);
        self.stage = Stage::Tracking(Box::new(tracking));
        tracked
    }

    /// Refines the past, or starts at last from what little parallax there has been.
    fn close(&mut self, tick: &mut Tick) -> Result<()> {
        self.has_closed = true;
        let revision = match &mut self.stage {
            Stage::Tracking(tracking) => tracking.close(),
            Stage::Starting(start) => start.start_at_end().and_then(|started| {
                let Tracked { stamp, pose, revision, .. } = self.begin(started, tick.host());
                let mut revision = revision?;
                revision.late.push((stamp, pose));
                Some(revision)
            }),
        };
        revision.map_or(Ok(()), |revision| self.revise(revision, tick))
    }

    fn revise(&mut self, revision: Revision, tick: &mut Tick) -> Result<()> {
        self.placed += revision.late.len();
        let correction = revision.correction(&mut self.basis);
        tick.host().count("corrections", 1.0);
        tick.write(CORRECTION, &correction)?;
        tick.write(APPLIED, &AppliedCorrections(vec![correction]))
    }
}

/// What kept a start that got this far from getting further, and the remedy.
pub fn why_not_started(progress: Progress) -> &'static str {
    match progress {
        Progress::Nothing => "none has a colour or grey image; give a recording that has them",
        Progress::Image => {
            "the images have too few corners to follow; light the scene, and point the camera at texture"
        }
        Progress::Corners => {
            "no corners could be followed from one image to another; give a video of a still scene, with its \
             frames in order, and use more of them"
        }
        Progress::Tracks => {
            "there is too little parallax: the camera stood still or only turned, or the recording is too short; move \
             it sideways by a tenth of the scene's distance"
        }
        Progress::Parallax => {
            "no motion of the camera explains how the corners moved; check the calibration, and that the scene is still"
        }
    }
}
