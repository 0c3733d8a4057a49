//! Cuts the IMU's samples into spans that run exactly from one frame to the next.

use smalti_sdk::geometry::{Rotation, Vector};
use smalti_sdk::messages::{Imu, ImuSample, Stamp};
use smalti_sdk::prelude::*;

use crate::tracking::Tracked;

/// Samples this close together miss nothing of a hand's motion.
const DENSE_S: f64 = 0.02;
/// The angular acceleration that a longer silence may hide, in rad/s².
const HIDDEN_TURN_ACCELERATION: f64 = 4.0;
/// The time constant that takes the noise off a reading that is used alone.
const SMOOTHING_S: f64 = 0.02;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Sensor {
    /// A gyroscope and an accelerometer.
    Full,
    Accelerometer,
    Ahrs,
}

impl Sensor {
    fn of(sample: &ImuSample) -> Result<Self> {
        Ok(match sample {
            ImuSample { level_from_camera: Some(_), .. } => Self::Ahrs,
            ImuSample { force: Some(_), turn_rate: Some(_), .. } => Self::Full,
            ImuSample { force: Some(_), .. } => Self::Accelerometer,
            _ => bail!(
                "the IMU's sample at {:.3} s shows no gravity; give each an accelerometer's reading or an \
                 orientation",
                sample.time
            ),
        })
    }
}

/// What a sensor lacks is zero, but an AHRS has the turn rate that its orientations imply.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Reading {
    pub turn_rate: Vector,
    pub force: Vector,
}

impl Reading {
    fn towards(&self, other: &Self, share: f64) -> Self {
        Self {
            turn_rate: self.turn_rate.lerp(&other.turn_rate, share),
            force: self.force.lerp(&other.force, share),
        }
    }
}

/// A stretch of time over which the reading is taken as constant.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Step {
    pub seconds: f64,
    pub reading: Reading,
    /// The variance of the turn that missing samples hide, in rad².
    pub hidden_variance: f64,
}

/// All that is known of the time that leads up to one frame.
#[derive(Clone, Debug)]
pub(crate) struct Span {
    pub stamp: Stamp,
    pub sensor: Sensor,
    /// The steps begin at the IMU's first sample or after a gap, and not at the previous frame.
    pub starts_afresh: bool,
    pub steps: Vec<Step>,
    /// The smoothed reading at the frame.
    pub reading: Reading,
    /// An AHRS's orientation at the frame.
    pub level_from_camera: Option<Rotation>,
    pub tracked_as: Tracked,
}

impl Span {
    pub fn seconds(&self) -> f64 {
        self.steps.iter().map(|step| step.seconds).sum()
    }
}

pub(crate) struct Timeline {
    max_gap_s: f64,
    sensor: Option<Sensor>,
    /// When the last sample came, or else the first frame.
    heard_at: Option<f64>,
    is_in_gap: bool,
    run: Option<Run>,
}

/// Samples that follow each other without a gap.
struct Run {
    last: ImuSample,
    smoothed: Reading,
    /// Where the steps end.
    time: f64,
    steps: Vec<Step>,
    is_new: bool,
}

/// What came with one frame.
#[derive(Default)]
pub(crate) struct Arrival {
    /// Absent if the samples do not reach the frame.
    pub span: Option<Span>,
    /// When each new gap began.
    pub gaps: Vec<f64>,
    /// The samples that were not finite, or not in order of time.
    pub dropped: usize,
}

impl Timeline {
    pub fn new(max_gap_s: f64) -> Self {
        Self { max_gap_s, sensor: None, heard_at: None, is_in_gap: false, run: None }
    }

    pub fn advance(&mut self, imu: &Imu) -> Result<Arrival> {
        let mut arrival = Arrival::default();
        for sample in &imu.samples {
            if !is_finite(sample) || self.run.as_ref().is_some_and(|run| sample.time <= run.last.time) {
                arrival.dropped += 1;
                continue;
            }
            let sensor = Sensor::of(sample)?;
            ensure!(
                *self.sensor.get_or_insert(sensor) == sensor,
                "the IMU's sample at {:.3} s has other readings than the first; give all of them the same",
                sample.time
            );
            arrival.gaps.extend(self.gap_before(sample.time));
            match &mut self.run {
                Some(run) => run.extend(sample),
                None => self.run = Some(Run::new(sample)),
            }
            (self.heard_at, self.is_in_gap) = (Some(sample.time), false);
        }
        arrival.gaps.extend(self.gap_before(imu.stamp.time));
        arrival.span = self.run.as_mut().zip(self.sensor).map(|(run, sensor)| run.cut(imu.stamp, sensor));
        Ok(arrival)
    }

    /// Ends the run if a gap has opened by `time`, and says since when.
    fn gap_before(&mut self, time: f64) -> Option<f64> {
        let heard_at = *self.heard_at.get_or_insert(time);
        (time - heard_at > self.max_gap_s && !self.is_in_gap).then(|| {
            (self.run, self.is_in_gap) = (None, true);
            heard_at
        })
    }
}

impl Run {
    fn new(first: &ImuSample) -> Self {
        Self { last: *first, smoothed: reading(first), time: first.time, steps: Vec::new(), is_new: true }
    }

    fn extend(&mut self, sample: &ImuSample) {
        let seconds = sample.time - self.last.time;
        let mut mean = reading(&self.last).towards(&reading(sample), 0.5);
        if let Some((before, after)) = self.last.level_from_camera.zip(sample.level_from_camera) {
            mean.turn_rate = (before.inverse() * after).scaled_axis() / seconds;
        }
        self.smoothed = self.smoothed.towards(&mean, seconds / (seconds + SMOOTHING_S));
        self.step_to(sample.time, mean);
        self.last = *sample;
    }

    fn step_to(&mut self, time: f64, reading: Reading) {
        if time > self.time {
            let silence_s = time - self.last.time;
            let hidden = HIDDEN_TURN_ACCELERATION / 2.0 * (silence_s.powi(2) - DENSE_S.powi(2)).max(0.0);
            self.steps.push(Step { seconds: time - self.time, reading, hidden_variance: hidden.powi(2) });
            self.time = time;
        }
    }

    /// The sample after a frame comes with the next frame, so the last reading is held up to this one.
    fn cut(&mut self, stamp: Stamp, sensor: Sensor) -> Span {
        let held = if sensor == Sensor::Ahrs { self.smoothed } else { reading(&self.last) };
        self.step_to(stamp.time, held);
        let last_from_present = Rotation::from_scaled_axis(held.turn_rate * (stamp.time - self.last.time));
        Span {
            stamp,
            sensor,
            starts_afresh: std::mem::take(&mut self.is_new),
            steps: std::mem::take(&mut self.steps),
            reading: self.smoothed,
            level_from_camera: self.last.level_from_camera.map(|last| last * last_from_present),
            tracked_as: Tracked::Nothing,
        }
    }
}

fn reading(sample: &ImuSample) -> Reading {
    Reading { turn_rate: sample.turn_rate.unwrap_or_default(), force: sample.force.unwrap_or_default() }
}

fn is_finite(sample: &ImuSample) -> bool {
    let Reading { turn_rate, force } = reading(sample);
    let orientation = sample.level_from_camera.unwrap_or_default();
    (sample.time + turn_rate.norm() + force.norm() + orientation.norm()).is_finite()
}
