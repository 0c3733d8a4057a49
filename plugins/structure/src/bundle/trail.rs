//! What dense tracking has said: the poses as corrected so far, and the motion as it was measured.

use std::collections::BTreeMap;

use smalti_sdk::geometry::{Pose, Twist, se3};
use smalti_sdk::messages::{AppliedCorrections, CameraPose, PastPose, PoseHistory};

/// The dense trajectory.
#[derive(Default)]
pub struct Trail {
    pub history: PoseHistory,
    /// How many corrections fusion has applied.
    pub epoch: u32,
    odometry: BTreeMap<u64, Reckoned>,
}

/// The sum of the steps between frames, which no correction touches.
#[derive(Clone, Copy)]
struct Reckoned {
    /// The first tick of the unbroken run of tracked frames.
    start: u64,
    start_from_camera: Pose,
}

impl Trail {
    /// Takes in one tick's messages from fusion.
    pub fn update(&mut self, applied: Option<&AppliedCorrections>, settled: Option<&CameraPose>) {
        self.history.update(applied, settled);
        self.epoch += applied.map_or(0, |applied| applied.0.len() as u32);
        let Some(&CameraPose { stamp, estimate: Some(estimate) }) = settled else { return };
        self.epoch = self.epoch.max(estimate.basis.epoch);
        let follow = |before: &PastPose| {
            let reckoned = self.odometry.get(&before.stamp.tick)?;
            let step = before.world_from_camera.inv_mul(&estimate.world_from_camera);
            Some(Reckoned {
                start_from_camera: se3::renormalised(reckoned.start_from_camera * step),
                ..*reckoned
            })
        };
        let reckoned = self.neighbour(stamp.tick, -1).and_then(follow);
        let afresh = Reckoned { start: stamp.tick, start_from_camera: Pose::identity() };
        self.odometry.insert(stamp.tick, reckoned.unwrap_or(afresh));
    }

    /// The camera at tick `to` in the camera at tick `from`, unless tracking was lost in between.
    pub fn measured_motion(&self, from: u64, to: u64) -> Option<Pose> {
        let (from, to) = (self.odometry.get(&from)?, self.odometry.get(&to)?);
        (from.start == to.start).then(|| from.start_from_camera.inv_mul(&to.start_from_camera))
    }

    /// The camera's velocity at a frame, in its own axes and per second. It is zero if unknown.
    pub fn velocity(&self, frame: &PastPose) -> Twist {
        let [before, after] =
            [-1, 1].map(|step| self.neighbour(frame.stamp.tick, step).unwrap_or(frame).stamp);
        let motion = self.measured_motion(before.tick, after.tick).filter(|_| after.time > before.time);
        motion.map_or(Twist::zeros(), |motion| se3::log(&motion) / after.seconds_since(before.time))
    }

    /// The frame `step` ticks from another, if both are tracked in one segment.
    fn neighbour(&self, tick: u64, step: i64) -> Option<&PastPose> {
        let segment = self.history.get(tick)?.segment;
        self.history.get(tick.checked_add_signed(step)?).filter(|other| other.segment == segment)
    }
}
