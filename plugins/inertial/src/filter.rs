//! The node. A frame's pose comes ticks after its samples, so the estimator stays at the last frame whose
//! pose is due, and a copy of it runs ahead to the present one.

use std::collections::VecDeque;

use smalti_sdk::geometry::Vector;
use smalti_sdk::messages::{AppliedCorrections, CameraPose, Edges, Gravity, Imu, Seed, SensorCalibration};
use smalti_sdk::prelude::*;

use crate::Params;
use crate::consistency::{ConsistencyCheck, Verdict};
use crate::estimate::UpEstimate;
use crate::estimator::Estimator;
use crate::fault::Fault;
use crate::odometer::Odometer;
use crate::timeline::{Arrival, Span, Timeline};
use crate::tracking::Tracking;

const IMU: Input<Imu> = Input::new("imu", "The samples since the last frame, in the camera's axes.");
const POSE: Optional<CameraPose> =
    Optional::new("pose", "The pose of each frame, as fusion used it. Give the edge a `delay` of 1.");
const APPLIED: Optional<AppliedCorrections> =
    Optional::new("applied", "The corrections that fusion applied, with the same delay as `pose`.");
const SEEN: Optional<Edges> = Optional::new(
    "seen",
    "The tracker's `seen`, with the same delay as `pose`. Connect it if the tracker reads `edges`, so that the \
     filter does not take its own predictions for measurements.",
);
const CALIBRATION: Optional<SensorCalibration> = Optional::new("calibration", "For the IMU's position.");
const EDGES: Output<Edges> = Output::new(
    "edges",
    "The motion since the last frame, as a pose-graph edge. It is sent only while the velocity is known.",
);
const SEED: Output<Seed> = Output::new("seed", "The camera's motion according to the IMU, for the tracker.");
const GRAVITY: Output<Gravity> = Output::new("gravity", "Up in the present camera's axes.");

/// Poses that come more ticks late are not waited for.
const MAX_DELAY: u64 = 8;
/// Gravity is this unsure until tracking has had time to expose a wrong mounting.
const UNCHECKED_SIGMA_RAD: f64 = 0.1;
/// A fault is named once its remedy is known precisely, or has been worked on for this long.
const MAX_UNNAMED_S: f64 = 10.0;

/// Turns an IMU's samples into gravity and into seeds for the tracker.
pub struct Filter {
    params: Params,
    position: Option<Vector>,
    timeline: Timeline,
    tracking: Tracking,
    /// The spans that the estimator has not reached, and how many must wait for their poses.
    waiting: VecDeque<Span>,
    delay: usize,
    estimator: Option<Estimator>,
    consistency: ConsistencyCheck,
    odometer: Odometer,
    faulty_since: Option<f64>,
    has_named_fault: bool,
    has_named_gap: bool,
    has_named_drop: bool,
}

impl Node for Filter {
    const TYPE: &str = "inertial.filter";
    const ABOUT: &str = "Finds gravity and the camera's motion from an IMU.\n\n\
        It estimates the sensor's biases, subtracts the acceleration that tracking sees, and checks the \
        IMU's mounting, scale and clock against the tracked rotation.";
    const PORTS: &[Port] = ports![IMU, POSE, APPLIED, SEEN, CALIBRATION, SEED, GRAVITY, EDGES];
    type Params = Params;

    fn new(params: Params, _: &Host) -> Result<Self> {
        Ok(Self {
            params,
            position: None,
            timeline: Timeline::new(params.max_gap_s),
            tracking: Tracking::default(),
            waiting: VecDeque::new(),
            delay: 1,
            estimator: None,
            consistency: ConsistencyCheck::new(if params.check { Verdict::Open } else { Verdict::Agrees }),
            odometer: Odometer::new(params.time_sigma_s),
            faulty_since: None,
            has_named_fault: false,
            has_named_gap: false,
            has_named_drop: false,
        })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let imu = tick.read(IMU)?;
        self.position = tick.read(CALIBRATION)?.and_then(|it| it.imu_position).or(self.position);
        let arrival = self.timeline.advance(&imu)?;
        self.report(&arrival, tick.host());
        let is_covered = arrival.span.is_some();
        self.waiting.extend(arrival.span);
        if let Some(applied) = tick.read(APPLIED)? {
            self.tracking.correct(&applied);
        }
        if let Some(pose) = tick.read(POSE)? {
            self.take_pose(&pose, tick.read(SEEN)?, imu.stamp.tick);
        }
        if !is_covered {
            tick.host().count("frames_without_imu", 1.0);
            return Ok(());
        }
        self.advance_waiting();
        self.look_ahead().map_or(Ok(()), |up_estimate| self.emit(&up_estimate, tick))
    }

    fn finish(&mut self, _: &Host) -> Result<()> {
        if let Verdict::Disagrees(fault) = self.consistency.verdict {
            self.name(&fault);
        }
        Ok(())
    }
}

impl Filter {
    fn take_pose(&mut self, pose: &CameraPose, seen: Option<Edges>, present_tick: u64) {
        self.delay = present_tick.saturating_sub(pose.stamp.tick).clamp(1, MAX_DELAY) as usize;
        if let Some(span) = self.waiting.iter_mut().find(|span| span.stamp.tick == pose.stamp.tick) {
            span.tracked_as = match seen {
                Some(Edges(seen)) => self.tracking.see_step(pose, seen.first()),
                None => self.tracking.see(pose),
            };
        }
        if pose.estimate.is_some() {
            self.odometer.mark_tracked();
        }
    }

    /// Takes in the spans whose poses have come, or will not.
    fn advance_waiting(&mut self) {
        for span in self.waiting.drain(..self.waiting.len().saturating_sub(self.delay)) {
            self.estimator
                .get_or_insert_with(|| Estimator::new(span.sensor, &self.params, self.position))
                .advance(&span);
            if self.params.check {
                self.consistency.advance(&span);
            }
        }
    }

    fn look_ahead(&self) -> Option<UpEstimate> {
        let sensor = self.waiting.back()?.sensor;
        let mut ahead =
            self.estimator.clone().unwrap_or_else(|| Estimator::new(sensor, &self.params, self.position));
        self.waiting.iter().fold(None, |_, span| Some(ahead.advance(span)))
    }

    fn emit(&mut self, up_estimate: &UpEstimate, tick: &mut Tick) -> Result<()> {
        let Some(span) = self.waiting.back() else { return Ok(()) };
        let (stamp, errors) = (span.stamp, self.consistency.errors);
        let seed =
            up_estimate.increment.as_ref().map(|increment| self.odometer.advance(span, increment, &errors));
        let by_clock = (self.params.time_sigma_s + errors.offset_s)
            * span.reading.turn_rate.cross(&up_estimate.up).norm();
        let by_mounting =
            if self.consistency.is_starting() { UNCHECKED_SIGMA_RAD } else { errors.mounting_rad };
        let sigma_rad = up_estimate.sigma_rad.hypot(by_clock).hypot(by_mounting);

        let is_weighted = match self.consistency.verdict {
            Verdict::Open => false,
            Verdict::Agrees => true,
            Verdict::Disagrees(fault) => {
                tick.host().count("frames_distrusted", 1.0);
                if stamp.time - *self.faulty_since.get_or_insert(stamp.time) > MAX_UNNAMED_S
                    || fault.is_precise()
                {
                    self.name(&fault);
                }
                return Ok(());
            }
        };
        let edge = up_estimate
            .increment
            .as_ref()
            .zip(stamp.tick.checked_sub(1))
            .filter(|_| !self.consistency.is_starting());
        if let Some(edge) =
            edge.and_then(|(increment, earlier_tick)| Odometer::edge(earlier_tick, span, increment))
        {
            tick.write(EDGES, &Edges(vec![edge]))?;
        }
        if let Some(seed) = seed {
            tick.host().count("weighted_seeds", f64::from(is_weighted));
            tick.write(SEED, &Seed { turn_variance: seed.turn_variance.filter(|_| is_weighted), ..seed })?;
        }
        // An accelerometer that reads zero shows no direction.
        if up_estimate.up.norm() > 0.0 && sigma_rad.is_finite() {
            tick.write(GRAVITY, &Gravity { stamp, up: up_estimate.up, sigma_rad })?;
        }
        Ok(())
    }

    fn name(&mut self, fault: &Fault) {
        if !std::mem::replace(&mut self.has_named_fault, true) {
            warn!(
                "{fault}. The IMU is not used while they disagree, and z may not be up in this run's results"
            );
        }
    }

    /// Warns of the first gap and the first dropped sample, and counts them all.
    fn report(&mut self, Arrival { gaps, dropped, .. }: &Arrival, host: &Host) {
        host.count("gaps", gaps.len() as f64);
        host.count("dropped_samples", *dropped as f64);
        if let Some(start) = gaps.first()
            && !std::mem::replace(&mut self.has_named_gap, true)
        {
            warn!(
                "the IMU has a gap of over {} s (`max_gap_s`) from {start:.3} s, so tracking goes on by vision \
                 alone until it resumes; further gaps are counted in stats.json",
                self.params.max_gap_s
            );
        }
        if *dropped > 0 && !std::mem::replace(&mut self.has_named_drop, true) {
            warn!(
                "IMU samples that are not finite or not in order of time are dropped, and counted in stats.json"
            );
        }
    }
}
