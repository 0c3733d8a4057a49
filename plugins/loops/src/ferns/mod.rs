//! Global loops and relocalisation: a place is recognised by its looks, however far tracking has drifted.

pub(crate) mod code;
mod views;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_dense::registration::{Fit, Prior, Registration, Standard, likely_turns};
use smalti_sdk::geometry::Pose;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{
    AppliedCorrections, Basis, CameraPose, Constraint, Demand, Edges, Loop, PastPose, Place, Prediction, View,
};
use smalti_sdk::prelude::*;

use self::code::Conservatory;
use self::views::{EncodedView, EncodedViews};
use crate::outline::{Outline, pairs};

const FRAME: Input<View> = Input::new("frame", "The prepared frame.");
const POSE: Input<CameraPose> = Input::new("pose", "The pose of each frame, as fusion used it.");
const APPLIED: Optional<AppliedCorrections> = Optional::new("applied", "The corrections that took effect.");
const ACTIVE: Wired<Prediction> = Wired::new("active", "The active surfels, from that pose.");
const FEATURES: Optional<Edges> = Optional::new(
    "features",
    "Odometry by features. While it tracks, features recognise places, and ferns look for no loops.",
);
const BACK_END: Optional<Edges> = Optional::new(
    "back_end",
    "The pose graph of a back end that closes the features' loops. Without it, `features` has no effect \
     and ferns always look for loops.",
);
const CONSTRAINT: Output<Constraint> = Output::new("constraint", "A loop, or the overlap of two segments.");
const PLACE: Output<Place> = Output::new("place", "Where a lost frame is.");

/// A wrong match wrecks the map, so the bar is higher than in tracking.
pub(crate) const VERIFIED: Standard = Standard { coverage: 0.35, inlier_share: 0.85, correlation: 0.85 };
/// How many keyframes a lost frame is verified against.
const CANDIDATES_WHEN_LOST: usize = 3;
/// How many turns away from a keyframe's own direction are tried.
const TURNS: usize = 2;
/// A keyframe is in use already if it is no more than this many ticks old, or if a tenth of the live view
/// was first seen within as many ticks of its surfaces.
const IN_USE_TICKS: u64 = 64;
/// Drift that is allowed however short the path.
const LEAST_DRIFT_M: f64 = 0.3;

/// A database of keyframes, encoded by randomised ferns.
pub struct Ferns {
    gpu: Gpu,
    params: Params,
    conservatory: Conservatory,
    keyframes: EncodedViews,
    epoch: u32,
    /// The tick from which the next search for a loop is due.
    due: u64,
    travelled_m: f64,
    /// Whether features have ever followed the camera.
    has_features: bool,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// The number of ferns in a code.
    #[schemars(range(min = 16, max = 10000))]
    ferns: usize,
    /// The random seed for the pixels that the ferns test, and for their thresholds.
    seed: u64,
    /// A keyframe is a candidate if at most this share of its ferns differ from the frame's.
    #[schemars(range(min = 0.0, max = 1.0))]
    max_dissimilarity: f64,
    /// A frame becomes a keyframe if no other is within this many metres and `keyframe_rad`.
    #[schemars(range(min = 0.01))]
    keyframe_m: f64,
    /// See `keyframe_m`.
    #[schemars(range(min = 0.01))]
    keyframe_rad: f64,
    /// While tracking, loops are looked for at each new keyframe, and at the first prediction after this many ticks.
    #[schemars(range(min = 1))]
    every: u64,
    /// A match is rejected as a look-alike if the drift that it implies exceeds this share of the path travelled
    /// since the keyframe.
    #[schemars(range(min = 0.0))]
    max_drift: f64,
}

impl Default for Params {
    fn default() -> Self {
        Self {
            ferns: 500,
            seed: 1,
            max_dissimilarity: 0.55,
            keyframe_m: 0.3,
            keyframe_rad: 0.2,
            every: 5,
            max_drift: 0.2,
        }
    }
}

impl Node for Ferns {
    const TYPE: &str = "loops.ferns";
    const ABOUT: &str = "Recognises places by randomised ferns: closes global loops, and relocalises while lost.\n\n\
        Each candidate is verified by dense registration. A place in another segment joins the two.";
    const PORTS: &[Port] = ports![FRAME, POSE, APPLIED, ACTIVE, FEATURES, BACK_END, CONSTRAINT, PLACE];
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        host.count("loops", 0.0);
        let conservatory = Conservatory::new(params.ferns, params.seed);
        Ok(Self {
            gpu: host.gpu()?,
            params,
            conservatory,
            keyframes: EncodedViews::default(),
            epoch: 0,
            due: 0,
            travelled_m: 0.0,
            has_features: false,
        })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let (frame, pose, applied) = (tick.read(FRAME)?, tick.read(POSE)?, tick.read(APPLIED)?);
        self.follow(applied.as_ref(), &pose);
        if pose.estimate.is_none() {
            if let Some(place) = self.relocalise(frame)? {
                tick.host().count("places", 1.0);
                tick.write(PLACE, &place)?;
            }
            return Ok(());
        }
        let features = tick.read(FEATURES)?.filter(|_| tick.host().is_wired(BACK_END));
        self.has_features |= features.is_some();
        let (Some(active), None) = (tick.read(ACTIVE)?, features) else { return Ok(()) };
        let (is_due, is_new) = (tick.index() >= self.due, self.is_new(&active));
        if !is_due && !is_new {
            return Ok(());
        }
        self.due = tick.index().saturating_add(self.params.every);
        let (code, outline) =
            (self.conservatory.encode(&self.gpu, &frame)?, Outline::of(&self.gpu, &active)?);
        let live = EncodedView { code, outline, view: active.view.clone(), travelled_m: self.travelled_m };
        if let Some(found) = self.find_loop(&live, &active)? {
            tick.host().count("loops", 1.0);
            tick.write(CONSTRAINT, &Constraint { basis: active.basis, demand: Demand::Loop(found) })?;
        }
        if is_new {
            tick.host().count("keyframes", 1.0);
            tick.host().count("keyframe_bytes", self.keyframes.add(live) as f64);
        }
        Ok(())
    }
}

impl Ferns {
    fn follow(&mut self, applied: Option<&AppliedCorrections>, pose: &CameraPose) {
        self.epoch += applied.map_or(0, |applied| applied.0.len() as u32);
        self.keyframes.history.update(applied, Some(pose));
        let mut latest = self.keyframes.history.iter().rev();
        if let (Some(now), Some(before), Some(_)) = (latest.next(), latest.next(), pose.estimate)
            && now.segment == before.segment
        {
            self.travelled_m +=
                before.world_from_camera.inv_mul(&now.world_from_camera).translation.vector.norm();
        }
    }

    fn is_new(&self, active: &Prediction) -> bool {
        !self.keyframes.iter().any(|(_, past)| {
            let apart = past.world_from_camera.inv_mul(&active.world_from_camera);
            past.segment == active.basis.segment
                && apart.translation.vector.norm() < self.params.keyframe_m
                && apart.rotation.angle() < self.params.keyframe_rad
        })
    }

    fn verify(&self, known: &EncodedView, view: &View) -> Result<Option<Fit>> {
        let still = Pose::identity();
        let guesses = likely_turns(&self.gpu, &known.view, view, &still, TURNS)?;
        let task = Registration::new(&self.gpu, &known.view, view, crate::PHOTOMETRIC_WEIGHT)?;
        let fit = task.verify(&guesses, &Prior::holding(still), &VERIFIED)?;
        debug!(
            "tick {} against {}: {}",
            view.stamp.tick,
            known.view.stamp.tick,
            fit.map_or("no".into(), |fit| fit.to_string())
        );
        Ok(fit)
    }

    fn relocalise(&self, frame: View) -> Result<Option<Place>> {
        let code = self.conservatory.encode(&self.gpu, &frame)?;
        for (known, past) in self.keyframes.like(&code, 1.0).take(CANDIDATES_WHEN_LOST) {
            if let Some(fit) = self.verify(known, &frame)? {
                let world_from_camera = past.world_from_camera * fit.frame_from_model.inverse();
                let basis = Basis { segment: past.segment, epoch: self.epoch };
                let prediction = Prediction { view: frame, world_from_camera, basis, created: None };
                return Ok(Some(Place { prediction, known_tick: past.stamp.tick }));
            }
        }
        Ok(None)
    }

    fn find_loop(&self, live: &EncodedView, active: &Prediction) -> Result<Option<Loop>> {
        let (tracked, ticks) = (active.world_from_camera, live.outline.ticks());
        let is_plausible = |known: &EncodedView, past: &PastPose, world_from_camera: &Pose, slack_m: f64| {
            let drift_m = world_from_camera.inv_mul(&tracked).translation.vector.norm() - slack_m;
            past.segment != active.basis.segment
                || drift_m < self.params.max_drift * (live.travelled_m - known.travelled_m)
        };
        let is_candidate = |&(known, past): &(&EncodedView, &PastPose)| {
            (past.segment != active.basis.segment || !is_in_use(known, active.view.stamp.tick, &ticks))
                && is_plausible(
                    known,
                    past,
                    &past.world_from_camera,
                    LEAST_DRIFT_M + 2.0 * self.params.keyframe_m,
                )
        };
        let Some((known, past)) =
            self.keyframes.like(&live.code, self.params.max_dissimilarity).find(is_candidate)
        else {
            return Ok(None);
        };
        debug!("dissimilarity {:.2}", live.code.dissimilarity(&known.code));
        // A join of two segments cannot be checked against a bound on drift. So where features could make it later, a
        // match of shape alone is not enough.
        let is_doubtful = |fit: &Fit| {
            self.has_features && past.segment != active.basis.segment && fit.correlation.is_none()
        };
        let Some(Fit { frame_from_model, .. }) =
            self.verify(known, &live.view)?.filter(|fit| !is_doubtful(fit))
        else {
            return Ok(None);
        };
        let recognised = past.world_from_camera * frame_from_model.inverse();
        Ok(is_plausible(known, past, &recognised, LEAST_DRIFT_M).then(|| Loop {
            stamp: active.view.stamp,
            known_segment: past.segment,
            known_tick: past.stamp.tick,
            tracked,
            recognised,
            pairs: pairs(
                (&live.outline, tracked),
                (&known.outline, past.world_from_camera),
                &frame_from_model,
            ),
        }))
    }
}

/// Whether tracking already works against the part of the map that a keyframe shows. `live_ticks` are
/// those at which the surfaces in view were first seen.
fn is_in_use(known: &EncodedView, now: u64, live_ticks: &[u64]) -> bool {
    let ticks = known.outline.ticks();
    let middle = ticks.get(ticks.len() / 2).copied().unwrap_or(known.view.stamp.tick);
    now - known.view.stamp.tick <= IN_USE_TICKS
        || 10 * live_ticks.iter().filter(|tick| tick.abs_diff(middle) <= IN_USE_TICKS).count()
            >= live_ticks.len()
}
