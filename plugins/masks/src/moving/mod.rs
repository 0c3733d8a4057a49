//! `masks.moving`.

mod attached;
mod clearing;
mod coarse;
mod evidence;
mod foreground;
mod found;
mod growth;
mod pattern;
mod references;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_sdk::geometry::{Pose, Twist, se3};
use smalti_sdk::messages::{
    AppliedCorrections, CameraPose, Frame, Keyframe, Keyframes, Mask, PastPose, PoseHistory,
    SensorCalibration, Stamp,
};
use smalti_sdk::prelude::*;

use attached::Attached;
use coarse::{Coarse, marked};
use evidence::Posed;
use found::Found;
use pattern::Pattern;
use references::{Reference, References};

const FRAME: Optional<Frame> = Optional::new("frame", "Depth, with colour or without.");
const POSE: Optional<CameraPose> =
    Optional::new("pose", "The pose of each frame, as fusion used it. Give the edge a `delay`.");
const APPLIED: Optional<AppliedCorrections> =
    Optional::new("applied", "The corrections that fusion applied, as late.");
const CALIBRATION: List<SensorCalibration> = List::new("calibration", "For the depth's noise.");
const GIVEN: List<Mask> = List::new(
    "mask",
    "The user's own masks. The pixels that they hide are ignored here, and stay masked in the output.",
);
const MASK: Output<Mask> = Output::new(
    "mask",
    "The input masks, joined with whatever moves or travels with the camera. Nothing is sent if nothing is masked.",
);
const FREE: Output<Keyframes> =
    Output::new("free", "Depth images of earlier frames, in front of which the map should hold nothing.");

/// The noise of depth until it is known: a Kinect's.
const USUAL_NOISE: f32 = 0.0015;
/// Depth and its pose are out of step by up to this long.
const TIMING_S: f64 = 0.006;
/// A pose that is less sure than this angle is no ground for saying that something has moved.
const MOST_SIGMA_RAD: f64 = 0.04;
/// A frame is judged before it is tracked only while poses are predicted this well.
const PREDICTED_RAD: f64 = 0.015;
/// No more frames wait for their poses.
const MOST_WAITING: usize = 8;
/// The space in front of moving things is cleared at one frame in this many.
const CLEAR_EVERY: u64 = 3;
/// An error of prediction counts this much less with each frame.
const PREDICTION_ERROR_DECAY: f64 = 0.8;

/// Finds what moves, by the space that earlier depth images saw to be free.
#[derive(Default)]
pub struct Moving {
    params: Params,
    noise: Option<f64>,
    history: PoseHistory,
    /// The frames whose poses have yet to come.
    waiting: VecDeque<Arc<Coarse>>,
    /// The last frame, and its seconds since the first.
    clock: Option<(Stamp, f64)>,
    references: References,
    attached: Attached,
    pattern: Pattern,
    /// The share of the picture that travels with the camera, as far as the map has been cleared of it.
    attached_share: f64,
    first: Option<Arc<Coarse>>,
    latest: Option<Judged>,
}

/// The last frame that had a good pose.
struct Judged {
    frame: Arc<Coarse>,
    found: Found,
    /// In its own axes, per second.
    velocity: Twist,
    /// By what angle the motion has missed the poses of late.
    prediction_error_rad: f64,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// Frames are compared with those of this many seconds. What has come and then stood still for about as long is
    /// part of the scene.
    #[schemars(range(min = 0.5, max = 600.0))]
    memory_s: f64,
}

impl Default for Params {
    fn default() -> Self {
        Self { memory_s: 5.0 }
    }
}

impl Node for Moving {
    const TYPE: &str = "masks.moving";
    const ABOUT: &str = "Masks people, other things that move, and parts that travel with the camera.\n\n\
        A surface has moved if it is in space that an earlier depth image saw to be free, or has backed away from \
        where it was. That is grown over the whole surface. It uses no learned model.";
    const PORTS: &[Port] = ports![FRAME, POSE, APPLIED, CALIBRATION, GIVEN, MASK, FREE];
    type Params = Params;

    fn new(params: Params, _: &Host) -> Result<Self> {
        Ok(Self { params, ..Self::default() })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let noise = tick.read(CALIBRATION)?.pop().and_then(|it| it.noise_at_1m);
        self.noise = noise.or(self.noise);
        let pose = tick.read(POSE)?;
        self.history.update(tick.read(APPLIED)?.as_ref(), pose.as_ref());
        let free = pose.and_then(|pose| self.judge(&pose, tick.host())).unwrap_or_default();
        if !free.is_empty() {
            tick.write(FREE, &Keyframes(free))?;
        }
        let (Some(frame), mut masks) = (tick.read(FRAME)?, tick.read(GIVEN)?) else { return Ok(()) };
        let own = self.admit(&frame, &masks).and_then(|coarse| self.mask(&coarse));
        tick.host().count("masked_frames", f64::from(own.is_some()));
        masks.extend(own);
        if masks.len() > 1 {
            let flags = Mask::union(&masks, frame.stamp, &frame.camera);
            masks = Vec::from_iter(flags.map(|it| Mask {
                stamp: frame.stamp,
                camera: frame.camera,
                flags: it[..].into(),
            }));
        }
        masks.first().map_or(Ok(()), |mask| tick.write(MASK, mask))
    }
}

impl Moving {
    fn mask(&self, frame: &Coarse) -> Option<Mask> {
        let ([moving, suspect], mut flags) = (self.predict(frame), vec![0; frame.depth.len()]);
        marked(&suspect).for_each(|cell| flags[cell] = Mask::UNMAPPED);
        for cell in marked(&moving)
            .chain(self.first.iter().flat_map(|first| foreground::on_trial(first, frame)))
            .flat_map(|cell| frame.around(cell, 1))
        {
            flags[cell] = Mask::UNTRUSTED | Mask::UNMAPPED;
        }
        self.pattern.fixed.iter().for_each(|&cell| flags[cell] |= Mask::COLOURLESS);
        let share = flags.iter().filter(|&&flags| flags != 0).count() as f64 / flags.len() as f64;
        debug!("tick {}: {:.1}% is masked", frame.stamp.tick, 100.0 * share);
        (share > 0.0).then(|| Mask { stamp: frame.stamp, camera: frame.camera, flags: flags[..].into() })
    }

    /// Keeps a frame until its pose comes.
    fn admit(&mut self, frame: &Frame, given: &[Mask]) -> Option<Arc<Coarse>> {
        let clock_s =
            self.clock.map_or(0.0, |(last, clock_s)| clock_s + frame.stamp.seconds_since(last.time).abs());
        self.clock = Some((frame.stamp, clock_s));
        let frame =
            Arc::new(Coarse::of(frame, given, clock_s, self.noise.map_or(USUAL_NOISE, |it| it as f32))?);
        if self.waiting.back().is_some_and(|last| last.camera != frame.camera) {
            (self.waiting, self.references, self.attached, self.pattern, self.latest) = Default::default();
        }
        self.first.get_or_insert_with(|| frame.clone());
        self.pattern.follow(&frame);
        self.waiting.drain(..self.waiting.len().saturating_sub(MOST_WAITING));
        self.waiting.push_back(frame.clone());
        Some(frame)
    }

    /// Finds what moved in an earlier frame, now that its pose is known. It gives what to clear from the map.
    fn judge(&mut self, pose: &CameraPose, host: &Host) -> Option<Vec<Keyframe>> {
        let frame = self.waiting.iter().find(|frame| frame.stamp.tick == pose.stamp.tick)?.clone();
        let sigmas =
            pose.estimate.and_then(|it| it.quality).map(|it| it.covariance.diagonal().map(f64::sqrt));
        let is_sure = sigmas.is_none_or(|sigmas| angle(&sigmas, &frame) <= MOST_SIGMA_RAD);
        let Some(&past) = self.history.get(pose.stamp.tick).filter(|_| is_sure) else {
            self.references = References::default();
            return None;
        };
        let (velocity, prediction_error_rad) = self.motion(&frame, &past);
        let (world_from_camera, uncertainty_rad) =
            (past.world_from_camera, TIMING_S * angle(&velocity, &frame));
        let live = Posed { frame: &frame, world_from_camera, uncertainty_rad };
        let found = self.find(&frame, Some((&live, past.segment))).unwrap_or_else(|| {
            self.references = References::default();
            Default::default()
        });
        let mut free = self.follow_attached(&live, past.segment, &found, host).unwrap_or_default();
        if pose.stamp.tick.is_multiple_of(CLEAR_EVERY) && found.is_clear.contains(&true) {
            free.push(clearing::in_front(&frame, &found.is_clear));
        }
        let reference = Reference {
            frame: frame.clone(),
            uncertainty_rad,
            proven: found.proven(frame.clock_s).collect(),
        };
        self.references.add(reference, self.params.memory_s);
        self.latest = Some(Judged { frame, found, velocity, prediction_error_rad });
        Some(free)
    }

    /// A frame's velocity, and how far the velocities before it have missed.
    fn motion(&self, frame: &Coarse, past: &PastPose) -> (Twist, f64) {
        let since = self.latest.as_ref().and_then(|last| {
            let before = self.history.get(last.frame.stamp.tick).filter(|it| it.segment == past.segment)?;
            let seconds = Some(frame.clock_s - last.frame.clock_s).filter(|&it| it > 0.0)?;
            let velocity = se3::log(&before.world_from_camera.inv_mul(&past.world_from_camera)) / seconds;
            let prediction_error_rad = angle(&(velocity - last.velocity), frame) * seconds;
            Some((velocity, prediction_error_rad.max(PREDICTION_ERROR_DECAY * last.prediction_error_rad)))
        });
        since.unwrap_or((Twist::zeros(), PREDICTED_RAD))
    }

    /// What moves in a frame, by its pose if that is given, unless that is too much to believe.
    fn find(&self, frame: &Coarse, posed: Option<(&Posed, u32)>) -> Option<Found> {
        let evidence = posed.and_then(|(live, segment)| {
            evidence::gather(live, &self.references.posed(&self.history, segment))
        });
        let earlier = self.latest.as_ref().map(|last| (&*last.frame, &last.found));
        let attached = self.attached.seeds(frame).chain(self.pattern.near(frame));
        Found::new(frame, evidence.as_deref(), attached, earlier)
    }

    /// The cells that move in a frame which has no pose yet, and those that may be part of what has moved.
    fn predict(&self, frame: &Coarse) -> [Vec<bool>; 2] {
        let predicted = self.latest.as_ref().and_then(|last| {
            let (past, frames) =
                (self.history.get(last.frame.stamp.tick)?, frame.stamp.tick - last.frame.stamp.tick);
            let missed_rad = last.prediction_error_rad * (frames * (frames + 1) / 2) as f64;
            let step: Pose = se3::exp(&(last.velocity * (frame.clock_s - last.frame.clock_s)));
            let uncertainty_rad = missed_rad + TIMING_S * angle(&last.velocity, frame);
            let live = Posed { frame, world_from_camera: past.world_from_camera * step, uncertainty_rad };
            (missed_rad <= PREDICTED_RAD).then_some((live, past.segment))
        });
        let posed = predicted.as_ref().map(|(live, segment)| (live, *segment));
        let found = self.find(frame, posed).unwrap_or_default();
        let remembered =
            posed.map(|(live, segment)| self.references.remembered(&self.history, segment, live));
        let remembered =
            remembered.map(|marks| growth::patches(frame, &evidence::seeds(frame, |cell| marks[cell])));
        let proven = found.proven(frame.clock_s).map(|it| it.0);
        let suspect = growth::within_reach(frame, proven.chain(remembered.into_iter().flatten().flatten()));
        let mut moving = found.moving;
        moving.resize(frame.depth.len(), false);
        let is_recent = |last: &&Judged| frame.stamp.tick - last.frame.stamp.tick <= MOST_WAITING as u64;
        if let Some(last) = self.latest.as_ref().filter(|last| predicted.is_none() && is_recent(last)) {
            marked(&growth::carried(&last.frame, &last.found.moving, frame))
                .for_each(|cell| moving[cell] = true);
        }
        [moving, suspect]
    }

    /// Takes a step of what travels with the camera, and gives what that now clears from the map.
    fn follow_attached(
        &mut self,
        live: &Posed,
        segment: u32,
        found: &Found,
        host: &Host,
    ) -> Option<Vec<Keyframe>> {
        let last = self.attached.last_tick.and_then(|tick| self.history.get(tick));
        let last = last.filter(|last| last.segment == segment).map(|last| last.world_from_camera);
        self.attached
            .follow(live, last, marked(&found.moved).chain(self.pattern.near(live.frame)))
            .then_some(())?;
        let (share, free) = clearing::of_attached(
            live.frame,
            &found.moving,
            &self.attached,
            &self.history,
            self.attached_share,
        )?;
        if std::mem::replace(&mut self.attached_share, share) == 0.0 {
            info!(
                "something that travels with the camera covers {:.0}% of the picture, and is left out",
                100.0 * share
            );
        }
        host.set_figure("attached_share", share);
        Some(free)
    }
}

/// Roughly the angle by which a twist moves the scene across a frame.
fn angle(twist: &Twist, frame: &Coarse) -> f64 {
    twist.fixed_rows::<3>(3).norm() + twist.fixed_rows::<3>(0).norm() / f64::from(frame.scene_m)
}
