//! The outputs that every source has, so that one can replace another.

use smalti_sdk::messages::{
    CameraPose, Estimate, Frame, Imu, Mask, Odometry, SensorCalibration, Stamp, StereoFrame,
};
use smalti_sdk::prelude::*;

use crate::camera::GUESS_SIGMA;
use crate::{Moment, RecordedCamera, Shot};

const FRAME: Output<Frame> =
    Output::new("frame", "Colour, and depth if `kind` is `rgbd`, through a pinhole camera.");
/// The output for stereo frames.
pub const PAIR: Output<StereoFrame> = Output::new("pair", "Both images as recorded, if `kind` is `stereo`.");
const POSE: Output<CameraPose> =
    Output::new("pose", "The given pose at the frame's time, if `poses` is set.");
const ODOMETRY: Output<Odometry> =
    Output::new("odometry", "Where the wheels put the robot at the frame's time, if they are read.");
const PHONE: Output<CameraPose> =
    Output::new("phone", "The pose that a phone's app has recorded for the frame, with `phone_poses`.");
/// The output for inertial readings.
pub const IMU: Output<Imu> = Output::new("imu", "The samples since the last frame, if an IMU is read.");
const MASK: Output<Mask> =
    Output::new("mask", "The pixels to leave out, if `mask` has an image for the frame.");
const PHOTO: Output<Frame> =
    Output::new("photo", "With `full_colour`: the frame's view at the resolution of its colour.");
const CALIBRATION: Output<SensorCalibration> = Output::new(
    "calibration",
    "At the first frame: what is known of the depth's errors and the IMU's position, and whether the lens is a guess.",
);
const CAMERA: Output<RecordedCamera> =
    Output::new("camera", "At the first frame, a recording's lenses and corrections, for `output.camera`.");

/// All of them.
pub const ALL: &[Port] = ports![FRAME, PAIR, POSE, ODOMETRY, IMU, MASK, CALIBRATION, CAMERA, PHOTO, PHONE];

/// Writes a moment as this tick's.
pub fn emit(
    tick: &mut Tick,
    Moment { shot, pose, odometry, phone, imu, mask, photo, camera, imu_position }: Moment,
) -> Result<()> {
    let stamp = Stamp { tick: tick.index(), ..shot.stamp() };
    match shot {
        Shot::Frame(frame) => tick.write(FRAME, &Frame { stamp, ..frame })?,
        Shot::Pair(pair) => tick.write(PAIR, &StereoFrame { stamp, ..*pair })?,
    }
    if let Some(pose) = pose {
        if pose.is_none() {
            tick.host().count("no_given_pose", 1.0);
        }
        tick.write(POSE, &CameraPose { stamp, estimate: pose.map(Estimate::given) })?;
    }
    if let Some(odometry_from_robot) = odometry {
        tick.write(ODOMETRY, &Odometry { stamp, odometry_from_robot })?;
    }
    write_if_wired(tick, PHONE, phone.map(|pose| CameraPose { stamp, estimate: pose.map(Estimate::given) }))?;
    write_if_wired(tick, MASK, mask.map(|mask| Mask { stamp, ..mask }))?;
    write_if_wired(tick, PHOTO, photo.map(|photo| Frame { stamp, ..photo }))?;
    let mut remaining = SensorCalibration::default();
    remaining.noise_at_1m = camera.as_ref().and_then(|camera| camera.applied.noise_at_1m);
    remaining.is_depth_calibrated = camera.as_ref().is_some_and(|camera| camera.applied.is_depth_calibrated);
    remaining.imu_position = imu_position;
    remaining.focal_sigma = camera.as_ref().and_then(|camera| camera.guessed_size).map(|_| GUESS_SIGMA);
    write_if_wired(tick, CALIBRATION, Some(remaining).filter(|it| *it != SensorCalibration::default()))?;
    write_if_wired(tick, CAMERA, camera)?;
    imu.map_or(Ok(()), |samples| tick.write(IMU, &Imu { stamp, samples }))
}

/// A source that lists its own ports may lack the newer ones.
fn write_if_wired<M: Message>(tick: &mut Tick, output: Output<M>, message: Option<M>) -> Result<()> {
    match message {
        Some(message) if tick.host().is_wired(output.port()) => tick.write(output, &message),
        _ => Ok(()),
    }
}
