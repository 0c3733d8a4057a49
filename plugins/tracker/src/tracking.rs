//! What every tracker does between frames: keeping a model, carrying on without it, being lost, and starting afresh.

use smalti_dense::depth::surface_share;
use smalti_dense::registration::Fit;
use smalti_sdk::geometry::nalgebra::Matrix6;
use smalti_sdk::geometry::{Pose, se3};
use smalti_sdk::messages::{
    Basis, CameraPose, Edge, EdgeKind, Edges, Estimate, Place, Prediction, Quality, Seed, Stamp, View, saved,
};
use smalti_sdk::prelude::*;
use smalti_stores::scale_of;

use crate::alignment::{Alignment, Method};
use crate::forecast::Forecast;
use crate::motion::{Expectation, Motion};

const FRAME: Wired<View> =
    Wired::new("frame", "The prepared frame. With `odometry_leads`, a frame that has a seed may lack it.");
const MODEL: Optional<Prediction> = Optional::new(
    "model",
    "The map, rendered from an earlier pose. Without it, each frame is tracked against the last.",
);
const SEEDS: List<Seed> = List::new(
    "seeds",
    "Poses from other odometries. The motion between two of them is the first guess of the alignment.",
);
const ODOMETRY: List<Edges> = List::new(
    "odometry",
    "The motion up to this frame as other odometries measured it. With `bridge`, it is a prior of the alignment.",
);
const INERTIAL: Optional<Edges> = Optional::new(
    "inertial",
    "The motion up to this frame as an IMU measured it. With `bridge`, it replaces the constant-velocity prior.",
);
const PLACE: List<Place> = List::new(
    "place",
    "Views of the map to relocalise against while tracking is lost. Only the first is tried.",
);
const POSE: Output<CameraPose> =
    Output::new("pose", "The frame's pose with its quality, or that it is lost.");
const EDGES: Output<Edges> = Output::new(
    "edges",
    "With `bridge`: a weak edge to this frame, extrapolated at constant velocity, when nothing measured the motion.",
);
const SEEN: Output<Edges> = Output::new(
    "seen",
    "With `bridge`: the motion up to this frame, for an inertial filter. Its information matrix leaves out the IMU \
     and the constant-velocity prior. It is empty if nothing else measured the motion.",
);
pub const PORTS: &[Port] = ports![FRAME, MODEL, SEEDS, ODOMETRY, INERTIAL, PLACE, POSE, EDGES, SEEN];

/// A frame is lost if a smaller share of the surface that the model shows agrees with it.
pub const MIN_COVERAGE: f64 = 0.05;
pub const RESTART_AFTER: u32 = 10;
/// A frame with depth in a smaller share of its pixels shows nothing: it cannot start a segment.
const MIN_DEPTH_SHARE: f64 = 0.02;
/// A prediction gives way to the last frame after this many ticks, or once a smaller share of it agrees.
const MODEL_TICKS: u64 = 8;
const MODEL_COVERAGE: f64 = 0.25;
/// Extrapolating at constant velocity gives a pose for this long. After that it says next to nothing.
const EXTRAPOLATION_S: f64 = 0.4;
/// An IMU alone gives it for this long.
const INERTIAL_S: f64 = 2.0;
/// A fit with a smaller inlier share may be following a moving object. An odometry that contradicts it then wins.
const MIN_STATIC_SHARE: f64 = 0.8;

/// How far a tracker relies on other sensors.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Reliance {
    /// Only for its first guess.
    Seeds,
    /// They are weighed against the images, and carry the pose where those fail.
    Bridge,
    /// An odometry gives the pose, and the images are aligned only where it fails or a saved map must be kept to.
    Odometry,
}

pub struct Tracking {
    method: Method,
    restart_after: u32,
    reliance: Reliance,
    model: Option<Model>,
    motion: Motion,
    /// The tick at which tracking last started or resumed. Older predictions show another place.
    started: u64,
    segments: u32,
    /// While lost, the number of frames that showed something.
    lost: Option<u32>,
    /// The last frame that was given a pose by its motion alone since one was tracked, and that motion.
    last_extrapolated: Option<(u64, Pose)>,
    /// Whether the last frame contradicted its forecast, as after a cut in the recording. No motion carries across that.
    is_elsewhere: bool,
    /// Of the last step that was tracked.
    covariance: Matrix6<f64>,
    /// The time of the last frame whose pose rests on more than an IMU, if a later one does not.
    inertial_since: Option<f64>,
}

/// What frames are tracked against.
struct Model {
    prediction: Prediction,
    /// Whether it shows the map, and not just one frame.
    is_map: bool,
    /// The latest frame that was tracked against it, or else its own, and that frame's `frame_from_model`.
    latest: (Stamp, Pose),
}

/// A frame's pose by the model.
struct Followed {
    estimate: Estimate,
    /// Its `frame_from_latest`, and that earlier frame.
    moved: (Pose, Stamp),
    keeps_model: bool,
    /// The information of that motion, as far as it was measured.
    seen: Option<Matrix6<f64>>,
}

impl Followed {
    /// The edge to the frame at `stamp` for the `seen` output, if its motion was measured.
    fn seen_edge(&self, stamp: Stamp) -> Option<Edge> {
        let (frame_from_latest, since) = &self.moved;
        Some(Edge::new(
            EdgeKind::Odometry,
            "tracker",
            [since.tick, stamp.tick],
            frame_from_latest.inverse(),
            self.seen?,
        ))
    }
}

impl Model {
    fn new(prediction: Prediction, is_map: bool) -> Self {
        Self { latest: (prediction.view.stamp, Pose::identity()), prediction, is_map }
    }

    /// Moves on to a frame by a forecast.
    fn carry(&mut self, stamp: Stamp, forecast: &Forecast) -> Followed {
        let (estimate, frame_from_latest) = (self.carried(forecast), forecast.last_from_frame.inverse());
        let since = self.latest.0;
        self.latest = (stamp, se3::renormalised(frame_from_latest * self.latest.1));
        let seen = forecast.seen(&forecast.covariance()).filter(|_| forecast.is_measured);
        Followed { estimate, moved: (frame_from_latest, since), keeps_model: false, seen }
    }

    /// The pose that a forecast gives.
    fn carried(&self, forecast: &Forecast) -> Estimate {
        let quality =
            Quality { inliers: 0, inlier_share: 0.0, residual_m: 0.0, covariance: forecast.covariance() };
        estimate_of(&self.prediction, &forecast.last_from_frame.inv_mul(&self.latest.1), quality)
    }
}

impl Tracking {
    pub fn new(method: Method, restart_after: u32, reliance: Reliance) -> Self {
        let (model, motion, started, segments, lost, last_extrapolated, is_elsewhere, covariance) =
            Default::default();
        Self {
            method,
            restart_after,
            reliance,
            model,
            motion,
            started,
            segments,
            lost,
            last_extrapolated,
            is_elsewhere,
            covariance,
            inertial_since: None,
        }
    }

    pub fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let (frame, mut seeds, host) = (tick.read(FRAME)?, tick.read(SEEDS)?, tick.host());
        let seeded = seeds.first().filter(|_| self.reliance == Reliance::Odometry).map(|seed| seed.stamp);
        let Some(stamp) = frame.as_ref().map(|frame| frame.stamp).or(seeded) else { return Ok(()) };
        seeds.retain(|seed| seed.stamp.tick == stamp.tick);
        if let Some(model) = tick.read(MODEL)?.filter(|model| model.view.stamp.tick >= self.started) {
            self.model = Some(Model::new(model, true));
        }
        let odometry = Vec::from_iter(tick.read(ODOMETRY)?.into_iter().flat_map(|edges| edges.0));
        let inertial = tick.read(INERTIAL)?.unwrap_or_default().0;
        let latest =
            self.model.as_ref().map(|model| model.latest.0).filter(|_| self.reliance >= Reliance::Bridge);
        let forecast = latest.map(|latest| self.motion.forecast(latest, stamp, &seeds, &odometry, &inertial));

        let place = tick.read(PLACE)?.into_iter().next();
        let resumed = frame.as_ref().map_or(Ok(None), |frame| self.resume(place, frame, host))?;
        let mut followed = resumed.is_none().then(|| self.lead(stamp, frame.is_some(), &odometry)).flatten();
        if let (None, None, Some(frame)) = (&resumed, &followed, &frame) {
            followed = self.follow(frame, &seeds, forecast.as_ref(), host)?;
        }
        let mut estimate = resumed.or(followed.as_ref().map(|it| it.estimate));
        let (mut moved, mut extrapolated) = (followed.as_ref().map(|it| it.moved), None);
        if estimate.is_none() {
            let is_last_chance =
                latest.is_some_and(|latest| 2.0 * stamp.seconds_since(latest.time) > EXTRAPOLATION_S);
            estimate = frame.as_ref().map_or(Ok(None), |frame| self.restart(frame, is_last_chance, host))?;
            let recent = latest
                .zip(forecast)
                .filter(|(latest, _)| stamp.seconds_since(latest.time) <= EXTRAPOLATION_S);
            if let Some((latest, forecast)) = recent.filter(|_| !self.is_elsewhere) {
                tick.write(EDGES, &Edges(vec![self.extrapolate(latest, stamp, &forecast)]))?;
                extrapolated = self.model.as_ref().map(|model| model.carried(&forecast));
                moved = Some((forecast.last_from_frame.inverse(), latest));
                if estimate.is_none() && self.reliance == Reliance::Odometry {
                    self.motion.note_extrapolated(stamp.tick, latest, &forecast.last_from_frame);
                }
            }
        }
        if self.reliance >= Reliance::Bridge {
            let seen = followed.as_ref().and_then(|it| it.seen_edge(stamp));
            tick.write(SEEN, &Edges(Vec::from_iter(seen)))?;
        }

        host.set_status(if estimate.is_some() { "tracking" } else { "lost" });
        host.count("lost", f64::from(estimate.or(extrapolated).is_none()));
        if let Some(Estimate { world_from_camera, basis, quality }) = estimate {
            self.covariance = quality.map(|it| it.covariance).unwrap_or_default();
            (self.lost, self.last_extrapolated) = (None, None);
            self.inertial_since = self.inertial_since.filter(|_| followed.is_some());
            self.motion.follow(stamp, seeds, moved);
            if let Some(view) = frame.filter(|_| !followed.is_some_and(|it| it.keeps_model)) {
                let prediction = Prediction { view, world_from_camera, basis, created: None };
                self.model = Some(Model::new(prediction, false));
            }
        }
        tick.write(POSE, &CameraPose { stamp, estimate: estimate.or(extrapolated) })
    }

    /// Aligns a frame to the model. Where that fails, another odometry may carry the pose.
    fn follow(
        &mut self,
        frame: &View,
        seeds: &[Seed],
        forecast: Option<&Forecast>,
        host: &Host,
    ) -> Result<Option<Followed>> {
        let Some(model) = &mut self.model else { return Ok(None) };
        let (stamp, (since, latest_from_model)) = (frame.stamp, model.latest);
        let expected = self.motion.expect(since, stamp, seeds).led_by(forecast).after(&latest_from_model);
        let Alignment { fit, is_elsewhere, has_searched } =
            self.method.align(&model.prediction.view, frame, &expected)?;
        self.is_elsewhere = is_elsewhere;
        host.count("searches", f64::from(has_searched));
        let is_overruled = |fit: &Fit| {
            let last_from_frame = latest_from_model * fit.frame_from_model.inverse();
            fit.quality.inlier_share < MIN_STATIC_SHARE
                && forecast.is_some_and(|it| it.contradicts(&last_from_frame))
        };
        let fit = fit.filter(|fit| !is_overruled(fit));
        host.count("held", f64::from(fit.is_some_and(|fit| fit.held > 0)));
        if let Some(Fit { frame_from_model, mut quality, coverage, depth_m, .. }) = fit {
            // After frames that only an IMU followed, a fit also corrects their drift, so it measures no single step.
            let is_step = self.inertial_since.take().is_none() && since.tick + 1 == stamp.tick;
            let seen = forecast.filter(|_| is_step).and_then(|it| it.seen(&quality.covariance));
            if let Some(forecast) = forecast {
                (self.motion.fitted, self.motion.size) = (quality.covariance, scale_of(depth_m));
                quality.covariance = forecast.inherited(&quality.covariance, &self.covariance);
                // After a pause the camera may be anywhere, and shape and colour alone can fit a place that is only alike.
                if !(forecast.is_measured || expected.follows_closely)
                    && stamp.seconds_since(since.time) > EXTRAPOLATION_S
                {
                    quality.covariance += forecast.covariance();
                }
            }
            model.latest = (stamp, frame_from_model);
            let age = stamp.tick.saturating_sub(model.prediction.view.stamp.tick);
            return Ok(Some(Followed {
                estimate: estimate_of(&model.prediction, &frame_from_model, quality),
                moved: (frame_from_model * latest_from_model.inverse(), since),
                keeps_model: model.is_map && age <= MODEL_TICKS && coverage >= MODEL_COVERAGE,
                seen,
            }));
        }
        let Some(forecast) = forecast else { return Ok(None) };
        self.inertial_since = (!forecast.is_measured).then(|| self.inertial_since.unwrap_or(since.time));
        let is_brief = self.inertial_since.is_none_or(|time| stamp.seconds_since(time) <= INERTIAL_S);
        let is_carried = forecast.is_measured || (forecast.is_inertial && is_brief && !self.is_elsewhere);
        host.count(if forecast.is_measured { "carried" } else { "felt" }, f64::from(is_carried));
        Ok(is_carried.then(|| model.carry(stamp, forecast)))
    }

    /// The pose of a frame by the first odometry that has followed it, if that leads.
    fn lead(&mut self, stamp: Stamp, has_view: bool, odometry: &[Edge]) -> Option<Followed> {
        let model = self.model.as_mut().filter(|_| self.reliance == Reliance::Odometry)?;
        let step = self.motion.steps(model.latest.0, stamp, odometry).into_iter().next();
        let step = step.filter(|_| !(has_view && saved::is_saved(model.prediction.basis.segment)))?;
        self.inertial_since = None;
        Some(model.carry(stamp, &step))
    }

    /// The weak edge to a frame from the one before it, extrapolated at constant velocity.
    fn extrapolate(&mut self, latest: Stamp, stamp: Stamp, forecast: &Forecast) -> Edge {
        let before = self.last_extrapolated.replace((stamp.tick, forecast.last_from_frame));
        let (reference, latest_from_reference) = before.unwrap_or((latest.tick, Pose::identity()));
        let step = latest_from_reference.inv_mul(&forecast.last_from_frame);
        Edge::new(EdgeKind::Extrapolated, "motion", [reference, stamp.tick], step, forecast.information)
    }

    fn resume(&mut self, place: Option<Place>, frame: &View, host: &Host) -> Result<Option<Estimate>> {
        let Some(Place { prediction, .. }) = place.filter(|_| self.lost.is_some()) else { return Ok(None) };
        let Some(fit) = self.method.align(&prediction.view, frame, &Expectation::still())?.fit else {
            return Ok(None);
        };
        info!("tracking resumed at a known place, at {}", frame.stamp.describe_until(&frame.stamp));
        host.count("relocalised", 1.0);
        self.started = frame.stamp.tick;
        Ok(Some(estimate_of(&prediction, &fit.frame_from_model, fit.quality)))
    }

    /// Notes that a frame fitted nothing. In time, or if it `is_urgent`, such a frame becomes the origin of a new segment.
    fn restart(&mut self, frame: &View, is_urgent: bool, host: &Host) -> Result<Option<Estimate>> {
        let finest = frame.levels.first().context("a view has no levels")?;
        let shows_something = surface_share(&self.method.gpu, finest)? >= MIN_DEPTH_SHARE;
        let lost = self.lost.insert(self.lost.unwrap_or(0) + u32::from(shows_something));
        if !shows_something || (self.model.is_some() && *lost <= self.restart_after && !is_urgent) {
            return Ok(None);
        }
        let basis = Basis {
            segment: self.segments,
            epoch: self.model.as_ref().map_or(0, |model| model.prediction.basis.epoch),
        };
        let news = format!(
            "tracking was lost, and starts afresh in segment {} at {}",
            basis.segment,
            frame.stamp.describe_until(&frame.stamp)
        );
        match self.model {
            Some(_) if self.reliance >= Reliance::Bridge => info!("{news}"),
            Some(_) => warn!("{news}"),
            None => {}
        }
        host.count("segments", 1.0);
        (self.segments, self.started) = (self.segments + 1, frame.stamp.tick);
        Ok(Some(Estimate { world_from_camera: Pose::identity(), basis, quality: None }))
    }
}

fn estimate_of(model: &Prediction, frame_from_model: &Pose, quality: Quality) -> Estimate {
    let world_from_camera = se3::renormalised(model.world_from_camera * frame_from_model.inverse());
    Estimate { world_from_camera, basis: model.basis, quality: Some(quality) }
}
