//! The node as a graph sees it, on motions whose truth is known.

mod faults;
mod gravity;
mod rig;
mod seeds;

use std::ops::RangeBounds;

use smalti_sdk::geometry::Vector;
use smalti_sdk::messages::ImuSample;

use self::rig::Outcome;

fn accelerometer(sample: ImuSample) -> ImuSample {
    ImuSample { turn_rate: None, level_from_camera: None, ..sample }
}

fn ahrs(sample: ImuSample) -> ImuSample {
    ImuSample { turn_rate: None, force: None, ..sample }
}

fn during(outcomes: &[Outcome], times: impl RangeBounds<f64>) -> Vec<&Outcome> {
    let chosen: Vec<_> = outcomes.iter().filter(|outcome| times.contains(&outcome.time)).collect();
    assert!(!chosen.is_empty());
    chosen
}

impl Outcome {
    fn tilt_rad(&self) -> f64 {
        self.gravity.unwrap().up.angle(&(self.truth.rotation.inverse() * Vector::z()))
    }
}

/// The largest error of up at these times, in degrees. Its sigma must cover each.
#[track_caller]
fn worst_tilt_deg(outcomes: &[Outcome], times: impl RangeBounds<f64>) -> f64 {
    let mut worst = 0.0_f64;
    for outcome in during(outcomes, times) {
        let (tilt, sigma) = (outcome.tilt_rad(), outcome.gravity.unwrap().sigma_rad);
        assert!(tilt < 2.0 * sigma, "{tilt} rad with a sigma of {sigma} at {} s", outcome.time);
        worst = worst.max(tilt.to_degrees());
    }
    worst
}

macro_rules! assert_below {
    ($value:expr, $limit:expr) => {{
        let value = $value;
        assert!(value < $limit, "{} is {value}", stringify!($value));
    }};
}
use assert_below;
