//! The camera's velocity, from its last two poses.

use smalti_sdk::geometry::{Twist, se3};
use smalti_sdk::messages::{CameraPose, Estimate};

/// A hand changes its motion within this many seconds, so a velocity from longer ago says nothing.
const LASTS_S: f64 = 0.15;

/// The velocity shifts the next frame, and so the next velocity. Taking only this share of each new one
/// keeps that loop from ringing.
const LATEST_SHARE: f64 = 0.65;

#[derive(Default)]
pub struct Velocity {
    last: Option<(f64, Estimate)>,
    /// The time of the first of the two poses, and the twist a second.
    measured: Option<(f64, Twist)>,
}

impl Velocity {
    pub fn follow(&mut self, pose: &CameraPose) {
        let (now, Some(estimate)) = (pose.stamp.time, pose.estimate) else { return };
        // A correction between two poses would pass for motion.
        if let Some((then, before)) =
            self.last.filter(|(then, before)| *then < now && before.basis == estimate.basis)
        {
            let moved = se3::log(&before.world_from_camera.inv_mul(&estimate.world_from_camera));
            let latest = moved / (now - then);
            let before =
                self.measured.filter(|(since, _)| now - since < LASTS_S).map_or(latest, |(_, twist)| twist);
            self.measured = Some((then, before.lerp(&latest, LATEST_SHARE)));
        }
        self.last = Some((now, estimate));
    }

    /// In the camera's own axes; zero if it is not known.
    pub fn at(&self, time: f64) -> Twist {
        self.measured.filter(|(since, _)| time - since < LASTS_S).map(|(_, twist)| twist).unwrap_or_default()
    }
}
