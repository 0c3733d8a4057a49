//! What every tracker does between frames: keeping a model, being lost, and starting afresh.

use smalti_dense::depth::surface_share;
use smalti_dense::registration::Fit;
use smalti_sdk::geometry::{Pose, se3};
use smalti_sdk::messages::{Basis, CameraPose, Estimate, Place, Prediction, Seed, Stamp, View};
use smalti_sdk::prelude::*;

use crate::alignment::Method;
use crate::motion::{Expectation, Motion};

const FRAME: Input<View> = Input::new("frame", "The prepared frame.");
const MODEL: Optional<Prediction> = Optional::new(
    "model",
    "The map from an earlier pose. Without it, each frame is tracked against the last.",
);
const SEEDS: List<Seed> = List::new("seeds", "Other odometries, whose motion is the first guess.");
const PLACE: List<Place> = List::new("place", "Known places to resume from while lost. The first counts.");
const POSE: Output<CameraPose> =
    Output::new("pose", "The frame's pose with its quality, or that it is lost.");
pub const PORTS: &[Port] = ports![FRAME, MODEL, SEEDS, PLACE, POSE];

/// A frame is lost if a smaller share of the surface that the model shows agrees with it.
pub const MIN_COVERAGE: f64 = 0.05;
pub const RESTART_AFTER: u32 = 10;
/// A frame with depth in a smaller share of its pixels shows nothing: it cannot start a segment.
const MIN_DEPTH_SHARE: f64 = 0.02;
/// A prediction gives way to the last frame after this many ticks, or once a smaller share of it agrees.
const MODEL_TICKS: u64 = 8;
const MODEL_COVERAGE: f64 = 0.25;

pub struct Tracking {
    method: Method,
    restart_after: u32,
    model: Option<Model>,
    motion: Motion,
    /// The tick at which tracking last started or resumed. Older predictions show another place.
    started: u64,
    segments: u32,
    /// While lost, the number of frames that showed something.
    lost: Option<u32>,
}

/// What frames are tracked against.
struct Model {
    prediction: Prediction,
    /// Whether it shows the map, and not just one frame.
    is_map: bool,
    /// The latest frame that was tracked against it, or else its own, and that frame's `frame_from_model`.
    latest: (Stamp, Pose),
}

impl Model {
    fn new(prediction: Prediction, is_map: bool) -> Self {
        Self { latest: (prediction.view.stamp, Pose::identity()), prediction, is_map }
    }
}

impl Tracking {
    pub fn new(method: Method, restart_after: u32) -> Self {
        Self {
            method,
            restart_after,
            model: None,
            motion: Motion::default(),
            started: 0,
            segments: 0,
            lost: None,
        }
    }

    pub fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let (frame, host) = (tick.read(FRAME)?, tick.host());
        let (stamp, mut seeds) = (frame.stamp, tick.read(SEEDS)?);
        seeds.retain(|seed| seed.stamp.tick == stamp.tick);
        if let Some(model) = tick.read(MODEL)?.filter(|model| model.view.stamp.tick >= self.started) {
            self.model = Some(Model::new(model, true));
        }

        let (mut moved, mut keeps_model) = (None, false);
        let mut estimate = self.resume(tick.read(PLACE)?.into_iter().next(), &frame, host)?;
        if let (None, Some(Model { prediction, is_map, latest })) = (estimate, &mut self.model) {
            let expected = self.motion.expect(latest.0, stamp, &seeds).after(&latest.1);
            let fit = self.method.align(&prediction.view, &frame, &expected)?;
            host.count("held", f64::from(fit.is_some_and(|fit| fit.held > 0)));
            if let Some(fit) = fit {
                estimate = Some(estimate_of(prediction, &fit));
                moved = Some((fit.frame_from_model * latest.1.inverse(), latest.0));
                *latest = (stamp, fit.frame_from_model);
                let age = stamp.tick.saturating_sub(prediction.view.stamp.tick);
                keeps_model = *is_map && age <= MODEL_TICKS && fit.coverage >= MODEL_COVERAGE;
            }
        }
        if estimate.is_none() {
            estimate = self.restart(&frame, host)?;
        }

        host.set_status(if estimate.is_some() { "tracking" } else { "lost" });
        host.count("lost", f64::from(estimate.is_none()));
        if let Some(Estimate { world_from_camera, basis, .. }) = estimate {
            self.lost = None;
            self.motion.follow(stamp, seeds, moved);
            if !keeps_model {
                let prediction = Prediction { view: frame, world_from_camera, basis, created: None };
                self.model = Some(Model::new(prediction, false));
            }
        }
        tick.write(POSE, &CameraPose { stamp, estimate })
    }

    fn resume(&mut self, place: Option<Place>, frame: &View, host: &Host) -> Result<Option<Estimate>> {
        let Some(Place { prediction, .. }) = place.filter(|_| self.lost.is_some()) else { return Ok(None) };
        let Some(fit) = self.method.align(&prediction.view, frame, &Expectation::still())? else {
            return Ok(None);
        };
        info!("tracking resumed at a known place, at {:.3} s", frame.stamp.time);
        host.count("relocalised", 1.0);
        self.started = frame.stamp.tick;
        Ok(Some(estimate_of(&prediction, &fit)))
    }

    /// Notes that a frame fitted nothing. In time, such a frame becomes the origin of a new segment.
    fn restart(&mut self, frame: &View, host: &Host) -> Result<Option<Estimate>> {
        let finest = frame.levels.first().context("a view has no levels")?;
        let shows_something = surface_share(&self.method.gpu, finest)? >= MIN_DEPTH_SHARE;
        let lost = self.lost.insert(self.lost.unwrap_or(0) + u32::from(shows_something));
        if !shows_something || (self.model.is_some() && *lost <= self.restart_after) {
            return Ok(None);
        }
        let basis = Basis {
            segment: self.segments,
            epoch: self.model.as_ref().map_or(0, |model| model.prediction.basis.epoch),
        };
        if self.model.is_some() {
            warn!(
                "tracking was lost, and starts afresh in segment {} at {:.3} s",
                basis.segment, frame.stamp.time
            );
        }
        host.count("segments", 1.0);
        (self.segments, self.started) = (self.segments + 1, frame.stamp.tick);
        Ok(Some(Estimate { world_from_camera: Pose::identity(), basis, quality: None }))
    }
}

fn estimate_of(model: &Prediction, fit: &Fit) -> Estimate {
    let world_from_camera = se3::renormalised(model.world_from_camera * fit.frame_from_model.inverse());
    Estimate { world_from_camera, basis: model.basis, quality: Some(fit.quality) }
}
