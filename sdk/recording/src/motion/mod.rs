//! What a recording knows of its own motion: given poses, wheel odometry and an IMU.

mod audit;
mod imu_units;
mod inertial;
mod poses;

use smalti_formats::Error;
use smalti_formats::imu::Reading;
use smalti_formats::trajectory::TimedPose;
use smalti_sdk::Result;
use smalti_sdk::messages::ImuSample;
use smalti_sdk::prelude::warn;

use crate::convert::Converter;
use crate::raw::RawRecording;
use crate::{Fact, Moment, Options, Shot};
use audit::Audit;
use inertial::Inertial;
use poses::Track;

/// The first frame brings the IMU's samples from this long before it, so that a filter can start level.
pub const IMU_LEAD_S: f64 = 0.2;
/// No more readings of a stream wait for their frame than this: a minute's, at the highest rates.
const MOST_WAITING: usize = 100_000;

/// Gives each frame its pose, its odometry and its share of the IMU's samples.
pub struct Motion {
    poses: Option<Track>,
    odometry: Option<Track>,
    phone: Option<Track>,
    imu: Option<Inertial>,
    /// With the poses' origin, until it is decided.
    audit: Option<(String, Audit)>,
}

impl Motion {
    /// A motion that is known in full, such as a simulation's. The IMU is in the camera's axes.
    pub fn known(
        poses: Option<Vec<TimedPose>>,
        odometry: Option<Vec<TimedPose>>,
        imu: Option<Vec<ImuSample>>,
        max_pose_gap_s: f64,
    ) -> Self {
        let track = |poses| Track::timed(poses, max_pose_gap_s);
        Self {
            poses: poses.map(track),
            odometry: odometry.map(track),
            phone: None,
            imu: imu.map(Inertial::known),
            audit: None,
        }
    }

    /// Adds what goes with the next frame.
    pub fn attend(&mut self, shot: Shot) -> Moment {
        self.place(shot, 0, None)
    }

    pub(crate) fn find(
        raw: &RawRecording,
        converter: &Converter,
        options: &Options,
        facts: &mut Vec<Fact>,
    ) -> Result<Self> {
        let poses = poses::camera(raw, converter, options, facts)?;
        Ok(Self {
            audit: poses.as_ref().map(|track| (track.origin.display().to_string(), Audit::default())),
            poses,
            odometry: poses::wheels(raw, options, facts)?,
            phone: poses::phone(raw, options, facts),
            imu: inertial::find(raw, converter, options, facts)?,
        })
    }

    /// The same, for a frame with an index in its stream and perhaps a number in its name.
    pub(crate) fn place(&mut self, shot: Shot, index: usize, number: Option<u64>) -> Moment {
        let time = shot.time();
        let pose = self.poses.as_mut().map(|track| track.follow(time, index, number));
        if let (Some((_, audit)), Shot::Frame(frame), Some(Some(pose))) = (&mut self.audit, &shot, &pose) {
            audit.follow(frame, pose);
            if audit.is_decided() {
                self.close_audit();
            }
        }
        Moment {
            shot,
            pose,
            odometry: self.odometry.as_mut().and_then(|track| track.follow(time, index, number)),
            phone: self.phone.as_mut().map(|track| track.follow(time, index, number)),
            imu: self.imu.as_mut().map(|imu| imu.until(time)),
            imu_position: self.imu.as_mut().and_then(|imu| imu.position.take()),
            mask: None,
            photo: None,
            camera: None,
        }
    }

    fn close_audit(&mut self) {
        if let Some((origin, audit)) = self.audit.take() {
            audit.complaint().inspect(|complaint| warn!("{origin}: {complaint}"));
        }
    }

    pub(crate) fn add_imu(&mut self, reading: &Reading) {
        self.imu.iter_mut().for_each(|imu| imu.add(reading));
    }

    pub(crate) fn add_pose(&mut self, pose: TimedPose) {
        self.poses.iter_mut().for_each(|track| track.add(pose));
    }

    pub(crate) fn add_odometry(&mut self, pose: TimedPose) {
        self.odometry.iter_mut().for_each(|track| track.add(pose));
    }

    /// Says what could not be known before the end of a stream.
    pub(crate) fn conclude(&mut self) -> Result<(), Error> {
        self.close_audit();
        self.imu.iter_mut().for_each(Inertial::conclude);
        self.poses.iter().chain(&self.odometry).try_for_each(Track::conclude)
    }
}
