//! Turns fusion's poses into motions between frames, which no correction of the map disturbs.

use smalti_sdk::geometry::nalgebra::{Matrix3, Matrix6};
use smalti_sdk::geometry::{Pose, Vector};
use smalti_sdk::messages::{AppliedCorrections, CameraPose, Edge, Estimate, Stamp};

/// The error of a tracked motion, however short, on a sensor like the Kinect.
const NOISE_M: f64 = 0.003;
const NOISE_RAD: f64 = 0.002;
/// The error that grows with the motion: of its size, and in radians for each metre.
pub(crate) const SCALE_ERROR: f64 = 0.015;
const DRIFT_RAD_PER_M: f64 = 0.006;
/// How far the IMU may sit from the camera's centre, so that a turn moves the two differently.
const LEVER_M: f64 = 0.03;
/// A step with less information than this, of which a metre or a radian has one, was not seen.
const MIN_INFORMATION: f64 = 100.0;
/// A pose that comes after a longer loss says more about relocalisation than about the motion.
const MAX_MOTION_S: f64 = 3.0;

/// What tracking made of a frame.
#[derive(Clone, Copy, Debug)]
#[expect(clippy::large_enum_variant, reason = "nearly every frame has a motion")]
pub(crate) enum Tracked {
    /// It was lost, or its pose has not come.
    Nothing,
    /// It has a pose that cannot be compared with the one before.
    Start,
    Moved(Motion),
}

/// The camera's motion since the last frame that had a pose.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Motion {
    pub earlier_from_later: Pose,
    pub seconds: f64,
    /// The sum of what the tracker said of the two poses.
    covariance: Matrix6<f64>,
}

impl Motion {
    /// How far the camera went, in the later camera's axes.
    pub fn shift(&self) -> Vector {
        -self.earlier_from_later.inverse().translation.vector
    }

    pub fn turn(&self) -> Vector {
        self.earlier_from_later.rotation.scaled_axis()
    }

    pub fn shift_covariance(&self) -> Matrix3<f64> {
        let sigmas = Vector::new(NOISE_M, SCALE_ERROR * self.shift().norm(), LEVER_M * self.turn().norm());
        Matrix3::from_diagonal_element(sigmas.norm_squared()) + self.covariance.fixed_view::<3, 3>(0, 0)
    }

    /// About any axis.
    pub fn turn_variance(&self) -> f64 {
        let sigmas =
            Vector::new(NOISE_RAD, SCALE_ERROR * self.turn().norm(), DRIFT_RAD_PER_M * self.shift().norm());
        sigmas.norm_squared() + self.covariance.fixed_view::<3, 3>(3, 3).trace()
    }
}

/// Keeps the last pose in step with the map.
#[derive(Default)]
pub(crate) struct Tracking {
    last: Option<(Stamp, Estimate)>,
    was_corrected: bool,
}

impl Tracking {
    pub fn correct(&mut self, AppliedCorrections(applied): &AppliedCorrections) {
        let Some((stamp, Estimate { world_from_camera, basis, .. })) = &mut self.last else { return };
        for correction in applied {
            (basis.segment, *world_from_camera) =
                correction.apply(stamp.tick, basis.segment, world_from_camera);
            self.was_corrected = true;
        }
    }

    /// The same for a tracker that says which steps it has `seen`, and how well. Any other rests on the IMU itself.
    pub fn see_step(&mut self, pose: &CameraPose, seen: Option<&Edge>) -> Tracked {
        let earlier_tick = self.last.map(|(stamp, _)| stamp.tick);
        let Tracked::Moved(motion) = self.see(pose) else {
            return pose.estimate.map_or(Tracked::Nothing, |_| Tracked::Start);
        };
        let seen = seen.filter(|edge| Some(edge.reference) == earlier_tick && edge.camera == pose.stamp.tick);
        let seen = seen.filter(|edge| edge.information.trace() > MIN_INFORMATION);
        let measured = seen.and_then(|edge| {
            let covariance = (edge.information + Matrix6::identity()).try_inverse()?;
            Some(Motion { earlier_from_later: edge.reference_from_camera, covariance, ..motion })
        });
        measured.map_or(Tracked::Start, Tracked::Moved)
    }

    pub fn see(&mut self, pose: &CameraPose) -> Tracked {
        let Some(later) = pose.estimate else { return Tracked::Nothing };
        let was_corrected = std::mem::take(&mut self.was_corrected);
        let Some((stamp, earlier)) = self.last.replace((pose.stamp, later)) else { return Tracked::Start };
        let seconds = pose.stamp.time - stamp.time;
        // Another epoch without a correction means that `applied` is not wired.
        let is_same_world = earlier.basis.segment == later.basis.segment
            && (earlier.basis.epoch == later.basis.epoch || was_corrected);
        let earlier_from_later = earlier.world_from_camera.inv_mul(&later.world_from_camera);
        let qualities = [earlier.quality, later.quality].into_iter().flatten();
        let covariance: Matrix6<f64> = qualities.map(|quality| quality.covariance).sum();
        let is_finite = (earlier_from_later.to_homogeneous().sum() + covariance.sum()).is_finite();
        if is_same_world && is_finite && seconds > 0.0 && seconds <= MAX_MOTION_S {
            Tracked::Moved(Motion { earlier_from_later, seconds, covariance })
        } else {
            Tracked::Start
        }
    }
}
