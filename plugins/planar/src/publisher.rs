//! Poses in metres for the rest of the graph, and the corrections that keep them in step with the calibration.

use smalti_sdk::geometry::nalgebra::{Matrix6, Matrix6x3};
use smalti_sdk::geometry::se3;
use smalti_sdk::messages::{Basis, CameraPose, Change, Correction, Estimate, Move, Moves, Quality, Stamp};

use crate::calibration::Mount;
use crate::floor::Planar;
use crate::homography::Homography;
use crate::measurements::{Entry, MeasurementLog};
use crate::odometer::Tracked;

/// Each correction has a map rebuilt, so a change must be this large, as a share of the height or in radians
/// of tilt, and the drive twice as long as at the last.
const SMALL_CHANGE: f64 = 0.002;
/// A change this large waits only for this many strides.
const LARGE_CHANGE: f64 = 0.03;
const LEAST_STRIDES: u32 = 10;
/// The variance of what the floor holds still, in square metres or radians.
const HELD_VARIANCE: f64 = 1e-10;

pub struct Publisher {
    /// The one that the published poses rest on.
    mount: Option<Mount>,
    /// The log's path for it.
    path: Vec<Planar>,
    epoch: u32,
    /// How far the drive had got at the last correction.
    strides: u32,
}

impl Publisher {
    pub fn new(mount: Option<Mount>) -> Self {
        Self { mount, path: Vec::new(), epoch: 0, strides: 0 }
    }

    pub fn mount(&self) -> Option<&Mount> {
        self.mount.as_ref()
    }

    pub fn corrections(&self) -> u32 {
        self.epoch
    }

    /// For when the log has dropped its entries from `index` on.
    pub fn forget_from(&mut self, index: usize) {
        self.path.truncate(index);
    }

    /// The homography from the keyframe to an entry, if the two are in one world.
    pub fn entry_from_key(&mut self, measurements: &MeasurementLog, entry: usize) -> Option<Homography> {
        let mount = self.mount.filter(|_| measurements.entries[entry].segment == measurements.segment())?;
        measurements.extend(&mut self.path, &mount);
        Some(mount.floor().homography(&self.path[entry].inv_mul(&self.path[measurements.key])))
    }

    /// Publishes the pose of the present frame, if it is the log's last and the mounting is known.
    pub fn estimate(
        &mut self,
        measurements: &mut MeasurementLog,
        stamp: Stamp,
        tracked: Option<&Tracked>,
    ) -> Option<Estimate> {
        let (mount, index) = self.mount.zip(measurements.find(stamp.tick))?;
        measurements.extend(&mut self.path, &mount);
        let quality = tracked.map(|tracked| quality(&mount, tracked));
        Some(Estimate { quality, ..self.publish(&mut measurements.entries[index], &mount, index) })
    }

    fn publish(&self, entry: &mut Entry, mount: &Mount, index: usize) -> Estimate {
        let world_from_camera = *entry.published.insert(mount.camera_above(&self.path[index]));
        Estimate {
            world_from_camera,
            basis: Basis { segment: entry.segment, epoch: self.epoch },
            quality: None,
        }
    }

    /// Takes up a better mounting, if that is due. The correction leaves out the `present` frame, whose pose
    /// follows it; at the end there is none, and any change is due.
    ///
    /// A correction moves one segment: the one being driven, and at the end the longest.
    pub fn correct(
        &mut self,
        measurements: &mut MeasurementLog,
        mount: Mount,
        strides: u32,
        present: Option<Stamp>,
    ) -> Option<Correction> {
        let segment = if present.is_some() { measurements.segment() } else { measurements.longest_segment() };
        let last = measurements
            .entries
            .iter()
            .rev()
            .filter(|entry| entry.segment == segment)
            .find_map(|it| it.published);
        let scale = last.map_or(1.0, |pose| mount.height_m() / pose.translation.z);
        if let Some(old) = self.mount {
            let change = (scale - 1.0).abs().max((old.floor().down() - mount.floor().down()).norm());
            let is_due = (change > SMALL_CHANGE && strides >= 2 * self.strides)
                || (change > LARGE_CHANGE && strides >= self.strides + LEAST_STRIDES)
                || (change > f64::EPSILON && present.is_none());
            if !is_due {
                return None;
            }
        }
        let basis = Basis { segment, epoch: self.epoch };
        *self = Self { mount: Some(mount), path: measurements.path(&mount), epoch: self.epoch + 1, strides };
        let (mut moves, mut late) = (Vec::new(), Vec::new());
        for (index, entry) in
            measurements.entries.iter_mut().enumerate().filter(|(_, it)| Some(it.stamp) != present)
        {
            match entry.published {
                None => late.push(CameraPose {
                    stamp: entry.stamp,
                    estimate: Some(self.publish(entry, &mount, index)),
                }),
                Some(old) if entry.segment == segment => {
                    let new = self.publish(entry, &mount, index).world_from_camera;
                    moves.push(Move { tick: entry.stamp.tick, new_from_old: new * old.inverse() });
                }
                Some(_) => {}
            }
        }
        Some(Correction {
            scale,
            late,
            ..Correction::new(basis, Change::Deform { moves: Moves(moves), warp: None })
        })
    }
}

/// The covariance is that of the motion since the keyframe.
fn quality(mount: &Mount, tracked: &Tracked) -> Quality {
    let (floor, height_m) = (mount.floor(), mount.height_m());
    let jacobian = floor.motion_jacobian();
    let planar =
        (jacobian.transpose() * tracked.fit.information * jacobian).try_inverse().unwrap_or_default();
    let mut raised = Matrix6x3::zeros();
    (raised[(0, 0)], raised[(1, 1)], raised[(5, 2)]) = (height_m, height_m, 1.0);
    let key_foot_from_camera = mount.camera_above(&floor.motion(&tracked.fit).inverse());
    let twist = se3::adjoint(&key_foot_from_camera.inverse()) * raised;
    Quality {
        inliers: tracked.inliers as u32,
        inlier_share: tracked.inlier_share,
        residual_m: tracked.misfit * height_m / floor.down().z,
        covariance: twist * planar * twist.transpose() + Matrix6::from_diagonal_element(HELD_VARIANCE),
    }
}
