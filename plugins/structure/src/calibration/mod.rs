//! `structure.calibration`.

mod pooled;
mod window;

use smalti_sdk::NoParams;
use smalti_sdk::geometry::{Pose, median, se3};
use smalti_sdk::messages::{Keyframe, Seed, SensorCalibration, Stamp};
use smalti_sdk::prelude::*;

use pooled::Pooled;
use window::{Estimates, Member};

const KEYFRAME: Optional<Keyframe> =
    Optional::new("keyframe", "Keyframes, with their landmarks and their depth.");
const SEED: Optional<Seed> = Optional::new("seed", "The pose that the same front end gives each frame.");
const SENSOR: Optional<SensorCalibration> =
    Optional::new("sensor", "What the source knows. If it calls its depth calibrated, the node is idle.");
const CALIBRATION: Output<SensorCalibration> = Output::new(
    "calibration",
    "The corrections, each time that they improve. The front end that sends `keyframe` must read them with a `delay` of 1.",
);

/// A window has this many keyframes, and overlaps the next window by this many.
const WINDOW: usize = 8;
const KEPT: usize = 2;
/// A window with fewer keyframes is not solved.
const LEAST_WINDOW: usize = 4;
/// After this many windows, more would change little.
const MOST_WINDOWS: usize = 24;
/// The usual errors of one window's estimates on a real recording. That of the distortion is in 1/m.
const DELAY_ERROR_S: f64 = 0.003;
const READOUT_ERROR_S: f64 = 0.008;
const DISTORTION_ERROR: f64 = 0.015;
/// The timing changes by at most this much a frame. The map was coloured with the old timing, and would not match
/// frames after a sudden change.
const RAMP_S: f64 = 0.0007;

/// Calibrates the sensor from the landmarks that odometry follows.
#[derive(Default)]
pub struct Calibrator {
    /// The windows' estimates, and the calibration that was last sent.
    found: SensorCalibration,
    sent: SensorCalibration,
    /// Keyframes in one frame of reference, and its name.
    window: Vec<Member>,
    origin: String,
    /// The last two frames that have a pose in it, the older first.
    recent: [Option<(Stamp, Pose)>; 2],
    delay_s: Pooled<1>,
    readout_s: Pooled<1>,
    distortion: Pooled<5>,
    noises: Vec<f64>,
    is_idle: bool,
}

impl Node for Calibrator {
    const TYPE: &str = "structure.calibration";
    const ABOUT: &str = "Finds the delay of colour after depth, a rolling shutter's readout, and the depth's distortion and noise.\n\n\
        Every few keyframes are adjusted on their own. A correction is made only as far as those windows agree on it. \
        A readout that the source states is left as it is.";
    const PORTS: &[Port] = ports![KEYFRAME, SEED, SENSOR, CALIBRATION];
    type Params = NoParams;

    fn new(_: NoParams, _: &Host) -> Result<Self> {
        Ok(Self::default())
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        // A phone computes its depth for that very colour image, and smooths its noise out of sight.
        self.is_idle |= tick.read(SENSOR)?.is_some_and(|it| it.is_depth_calibrated);
        if !self.is_idle && self.noises.len() < MOST_WINDOWS {
            self.learn(tick)?;
        }
        let most_s = if tick.is_closing() { f64::INFINITY } else { RAMP_S };
        let towards = |sent_s: f64, found_s: f64| found_s.clamp(sent_s - most_s, sent_s + most_s);
        let mut next = self.found;
        next.colour_delay_s = towards(self.sent.colour_delay_s, next.colour_delay_s);
        next.readout_s = towards(self.sent.readout_s, next.readout_s);
        if std::mem::replace(&mut self.sent, next) == next { Ok(()) } else { tick.write(CALIBRATION, &next) }
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        host.set_figure("colour_delay_s", self.found.colour_delay_s);
        host.set_figure("readout_s", self.found.readout_s);
        self.found.noise_at_1m.inspect(|&noise| host.set_figure("noise_at_1m", noise));
        Ok(())
    }
}

impl Calibrator {
    fn learn(&mut self, tick: &Tick) -> Result<()> {
        let (in_force, seed) = (self.sent, tick.read(SEED)?);
        if tick.is_closing() || seed.as_ref().is_some_and(|seed| seed.origin != self.origin) {
            self.solve(0);
            self.recent = [None; 2];
        }
        if let Some(Seed { stamp, origin, rotation, position: Some(position), .. }) = seed {
            let pose = Pose::from_parts(position.into(), rotation);
            self.origin = origin;
            self.follow(stamp, pose);
            if self.window.len() >= WINDOW {
                self.solve(KEPT);
            }
            self.window.extend(tick.read(KEYFRAME)?.map(|keyframe| Member { keyframe, pose, in_force }));
        }
        Ok(())
    }

    /// A keyframe knows only its motion since the frame before. With the frame after, its velocity is not late.
    fn follow(&mut self, stamp: Stamp, pose: Pose) {
        if let (Some((then, before)), Some(Member { keyframe, .. })) =
            (self.recent[0], self.window.last_mut())
            && [then.tick + 1, stamp.tick - 1] == [keyframe.stamp.tick; 2]
            && stamp.time > then.time
        {
            keyframe.velocity = se3::log(&before.inv_mul(&pose)) / stamp.seconds_since(then.time);
        }
        self.recent = [self.recent[1], Some((stamp, pose))];
    }

    /// Estimates the calibration from the window, and keeps its last keyframes for the next one.
    fn solve(&mut self, kept: usize) {
        let estimates = (self.window.len() >= LEAST_WINDOW).then(|| window::estimate(&self.window)).flatten();
        if let Some(Estimates { delay_s, readout_s, distortion, noise }) = estimates {
            self.delay_s.add(delay_s);
            readout_s.into_iter().for_each(|estimate| self.readout_s.add(estimate));
            self.distortion.add(distortion);
            self.noises.push(noise);
            (self.found.colour_delay_s, self.found.readout_s) =
                (self.delay_s.value(DELAY_ERROR_S).x, self.readout_s.value(READOUT_ERROR_S).x);
            self.found.depth_distortion = self.distortion.value(DISTORTION_ERROR).into();
            self.found.noise_at_1m = median(self.noises.iter().copied());
            debug!("{:.5?}", self.found);
        }
        self.window.drain(..self.window.len().saturating_sub(kept));
    }
}
