//! A camera with an IMU and a tracker of known errors, which drives the node as a graph does.

use std::ops::Range;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use smalti_harness::{Harness, Report, json};
use smalti_sdk::geometry::nalgebra::Matrix6;
use smalti_sdk::geometry::{Pose, Rotation, Twist, Vector};
use smalti_sdk::messages::{
    AppliedCorrections, Basis, CameraPose, Change, Correction, Edges, Estimate, Gravity, Imu, ImuSample,
    Moves, Quality, Seed, Stamp,
};

use crate::Filter;

const START: f64 = 1.7e9;
const IMU_HZ: f64 = 200.0;
const FRAME_HZ: f64 = 30.0;
const PITCH_DRIFT_DEG_PER_M: f64 = 0.35;

pub type Path = fn(f64) -> Pose;

/// A camera in a swaying hand, which looks a little down along `yaw`.
fn held(time: f64, position: [f64; 2], yaw: f64) -> Pose {
    let sway = |size: f64, rate: f64| size * ((rate * time + rate).sin() + (2.3 * rate * time).cos() / 2.0);
    let position = Vector::new(position[0] + sway(0.02, 1.1), position[1] + sway(0.02, 1.5), sway(0.02, 0.9));
    let rotation =
        Rotation::from_euler_angles(-1.85 + sway(0.025, 1.6), sway(0.02, 1.3), yaw + sway(0.025, 1.0));
    Pose::from_parts(position.into(), rotation)
}

/// From side to side, which tilts the accelerometer by up to 4°.
pub fn sweep(time: f64) -> Pose {
    held(time, [0.7 * time.sin(), 0.1 * time], 0.3 * (0.8 * time).sin())
}

/// Round a circle, which tilts the accelerometer by a steady 2.9°.
pub fn steady_turn(time: f64) -> Pose {
    held(time, [2.0 * (time / 2.0).cos(), 2.0 * (time / 2.0).sin()], time / 2.0)
}

pub fn corridor(time: f64) -> Pose {
    held(time, [0.0, time], 0.15 * time.sin())
}

/// Fast turns about all axes, on the spot.
pub fn waving(time: f64) -> Pose {
    let turn = Vector::new(0.5 * (1.9 * time).sin(), 0.6 * (1.3 * time).sin(), 0.6 * (1.6 * time).cos());
    held(time, [0.0; 2], 0.0) * Rotation::new(turn)
}

pub fn still(_: f64) -> Pose {
    held(0.0, [0.0; 2], 0.0)
}

/// What happens to the map at a frame.
#[derive(Clone, Copy)]
pub enum Event {
    /// The world moves, and `applied` says so.
    Corrected(Pose),
    /// The world moves into a new epoch, and `applied` is silent.
    Unannounced(Pose),
    NewSegment(Pose),
    /// The segment moves and joins the first.
    Joined(Pose),
    /// The tracker goes wrong, and stays there.
    Jumped(Pose),
}

pub struct Rig {
    pub path: Path,
    pub seconds: f64,
    pub every: u32,
    /// After how many ticks a pose comes, if `pose` is wired.
    pub delay: Option<usize>,
    pub lost: fn(u64) -> bool,
    /// The ticks at which the tracker cannot see the camera move forwards, and says so.
    pub sliding: Range<u64>,
    pub events: Vec<(u64, Event)>,
    pub gyroscope_bias: Vector,
    pub gaps: Vec<Range<f64>>,
    /// Turns a sample with every reading into what the sensor gives.
    pub sensor: fn(ImuSample) -> ImuSample,
    /// Changes the readings' axes or units.
    pub tamper: fn(&mut ImuSample),
    /// What would have to be added to the IMU's timestamps.
    pub offset_s: f64,
    pub params: serde_json::Value,
}

pub struct Outcome {
    pub time: f64,
    pub truth: Pose,
    pub seed: Option<Seed>,
    pub gravity: Option<Gravity>,
    pub step: Option<Pose>,
}

impl Rig {
    pub fn new(path: Path) -> Self {
        Self {
            path,
            seconds: 15.0,
            every: 1,
            delay: Some(1),
            lost: |_| false,
            sliding: 0..0,
            events: Vec::new(),
            gyroscope_bias: Vector::new(0.003, -0.002, 0.002),
            gaps: Vec::new(),
            sensor: |sample| ImuSample { level_from_camera: None, ..sample },
            tamper: |_| {},
            offset_s: 0.0,
            params: json!({}),
        }
    }

    pub fn run(&self) -> (Vec<Outcome>, Report) {
        let mut random = Pcg64::seed_from_u64(7);
        let times =
            (0..).map(|tick| f64::from(tick * self.every) / FRAME_HZ).take_while(|&time| time < self.seconds);
        let stamps: Vec<Stamp> =
            (0..).zip(times).map(|(tick, time)| Stamp::new(tick, START + time)).collect();
        let tracked = self.track(&stamps, &mut random);
        let mut samples = self.sense(&mut random);
        let mut filter = Harness::new::<Filter>(self.params.clone()).unwrap();
        let outcomes = stamps.iter().enumerate().map(|(index, &stamp)| {
            let due = samples.partition_point(|sample| sample.time <= stamp.time);
            filter.feed("imu", &Imu { stamp, samples: samples.drain(..due).collect() }).unwrap();
            if let Some((applied, pose)) = self.delay.and_then(|delay| tracked.get(index.checked_sub(delay)?))
            {
                filter.feed("applied", applied).unwrap().feed("pose", pose).unwrap();
            }
            filter.tick().unwrap();
            let (seed, gravity) = (filter.output("seed").unwrap(), filter.output("gravity").unwrap());
            let step = filter.output::<Edges>("edges").unwrap().map(|it| it.0[0].reference_from_camera);
            Outcome { time: stamp.time - START, truth: (self.path)(stamp.time - START), seed, gravity, step }
        });
        (outcomes.collect(), filter.finish().unwrap().report())
    }

    fn sense(&self, random: &mut Pcg64) -> Vec<ImuSample> {
        const STEP_S: f64 = 1e-3;
        let times = (-10..).map(|index| f64::from(index) / IMU_HZ).take_while(|&time| time < self.seconds);
        let heard = times.filter(|time| !self.gaps.iter().any(|gap| gap.contains(time)));
        let samples = heard.map(|time| {
            let [before, now, after] =
                [-STEP_S, 0.0, STEP_S].map(|step| (self.path)(time + self.offset_s + step));
            let turn_rate = (before.rotation.inverse() * after.rotation).scaled_axis() / (2.0 * STEP_S);
            let bend = before.translation.vector - 2.0 * now.translation.vector + after.translation.vector;
            let force = now.rotation.inverse() * (bend / STEP_S.powi(2) + Vector::z() * 9.81);
            let mut sample = (self.sensor)(ImuSample {
                time: START + time,
                turn_rate: Some(turn_rate + self.gyroscope_bias + noise(random, 0.003)),
                force: Some(force + Vector::new(0.02, -0.02, 0.015) + noise(random, 0.03)),
                level_from_camera: Some(
                    Rotation::new(Vector::z()) * now.rotation * Rotation::new(noise(random, 2e-4)),
                ),
            });
            (self.tamper)(&mut sample);
            sample
        });
        samples.collect()
    }

    /// Poses with noise, 1% of scale error and a drift in pitch, in a world that starts at the camera.
    fn track(&self, stamps: &[Stamp], random: &mut Pcg64) -> Vec<(AppliedCorrections, CameraPose)> {
        let (mut drifted, mut last, mut basis) = (Pose::identity(), (self.path)(0.0), Basis::default());
        let messages = stamps.iter().map(|&stamp| {
            let truth = (self.path)(stamp.time - START);
            let mut motion = std::mem::replace(&mut last, truth).inv_mul(&truth);
            motion.translation.vector *= 1.01;
            let quality = self.sliding.contains(&stamp.tick).then(|| {
                motion.translation.z = 0.0;
                let covariance = Matrix6::from_diagonal(&Twist::z());
                Quality { inliers: 1000, inlier_share: 1.0, residual_m: 0.0, covariance }
            });
            let pitch = PITCH_DRIFT_DEG_PER_M.to_radians() * motion.translation.vector.norm();
            let half_drift = Pose::rotation(Vector::x() * pitch / 2.0);
            drifted *= half_drift * motion * half_drift;
            let events = self.events.iter().filter(|(tick, _)| *tick == stamp.tick);
            let applied = events.filter_map(|(_, event)| event.apply(&mut drifted, &mut basis)).collect();
            let world_from_camera =
                drifted * Pose::new(noise(random, 0.001), noise(random, 0.03_f64.to_radians()));
            let estimate =
                (!(self.lost)(stamp.tick)).then_some(Estimate { world_from_camera, basis, quality });
            (AppliedCorrections(applied), CameraPose { stamp, estimate })
        });
        messages.collect()
    }
}

impl Event {
    fn apply(self, world_from_camera: &mut Pose, basis: &mut Basis) -> Option<Correction> {
        let old @ Basis { segment, epoch } = *basis;
        let next = Basis { segment, epoch: epoch + 1 };
        let (new_from_old, new, change) = match self {
            Self::Corrected(by) => (by, next, Some(Change::Deform { moves: Moves::rigid(by), warp: None })),
            Self::Unannounced(by) => (by, next, None),
            Self::NewSegment(by) => (by, Basis { segment: segment + 1, epoch }, None),
            Self::Joined(by) => {
                (by, Basis { segment: 0, ..next }, Some(Change::Join { into: 0, new_from_old: by }))
            }
            Self::Jumped(by) => (by, old, None),
        };
        (*world_from_camera, *basis) = (new_from_old * *world_from_camera, new);
        change.map(|change| Correction::new(old, change))
    }
}

fn noise(random: &mut Pcg64, sigma: f64) -> Vector {
    Vector::from_fn(|_, _| sigma * (0..3).map(|_| random.random_range(-1.0..1.0)).sum::<f64>())
}
