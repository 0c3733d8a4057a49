//! Names what is wrong with an IMU, and its remedy.

use std::f64::consts::PI;
use std::fmt;

use smalti_sdk::geometry::{Rotation, Vector};

use crate::calibration::{Errors, Fit};
use crate::timeline::Sensor;

/// Smaller errors only widen the variances.
const TOLERATED: Errors = Errors { mounting_rad: 0.05, scale: 0.1, offset_s: 0.02 };
/// That of a lone accelerometer, which in a Kinect is off by about a third of this.
const TOLERATED_LONE_MOUNTING_RAD: f64 = 0.25;
/// A value with a smaller sigma is worth copying into a parameter.
const PRECISE: Errors = Errors { mounting_rad: 0.02, scale: 0.03, offset_s: 0.004 };
/// A scale within this share of 57.3 is taken for degrees.
const NEAR_DEGREES: f64 = 0.25;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Fault {
    Mounting {
        camera_from_given: Rotation,
        sigma_rad: f64,
        sensor: Sensor,
    },
    /// The gyroscope reads `factor` times too much.
    Scale {
        factor: f64,
        sigma: f64,
    },
    Clock {
        offset_s: f64,
        sigma_s: f64,
    },
    Mirrored,
    Unexplained,
}

impl Fault {
    /// The error that exceeds its tolerance by more than `margin` sigmas. Of several it is the worst, since
    /// a gross one distorts the others.
    pub fn find(fit: &Fit, margin: f64, sensor: Sensor) -> Option<Self> {
        let (calibration, sigmas, errors) = (fit.calibration, fit.sigmas, fit.beyond(margin));
        if calibration.scale < 0.0 {
            return Some(Self::Mirrored);
        }
        let is_lone = sensor == Sensor::Accelerometer;
        let mounting_rad = if is_lone { TOLERATED_LONE_MOUNTING_RAD } else { TOLERATED.mounting_rad };
        let (camera_from_given, offset_s) = (calibration.camera_from_given, calibration.offset_s);
        let faults = [
            (
                errors.mounting_rad / mounting_rad,
                Self::Mounting { camera_from_given, sigma_rad: sigmas.mounting_rad, sensor },
            ),
            (
                errors.scale / TOLERATED.scale,
                Self::Scale { factor: calibration.scale.recip(), sigma: sigmas.scale },
            ),
            (errors.offset_s / TOLERATED.offset_s, Self::Clock { offset_s, sigma_s: sigmas.offset_s }),
        ];
        let (excess, worst) = faults.into_iter().max_by(|a, b| a.0.total_cmp(&b.0))?;
        (excess > 1.0).then_some(worst)
    }

    /// Whether more evidence would hardly change what it says.
    pub fn is_precise(&self) -> bool {
        match *self {
            Self::Mounting { sigma_rad, .. } => sigma_rad < PRECISE.mounting_rad,
            Self::Scale { sigma, .. } => sigma < PRECISE.scale,
            Self::Clock { sigma_s, .. } => sigma_s < PRECISE.offset_s,
            Self::Mirrored | Self::Unexplained => false,
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self::Mounting { camera_from_given, sigma_rad, sensor } => {
                let (angle, sigma) = (camera_from_given.angle().to_degrees(), sigma_rad.to_degrees());
                let value = quaternion(camera_from_given);
                write!(
                    out,
                    "the IMU's mounting disagrees with the tracked rotation by {angle:.0}° (± {sigma:.1}°); set \
                     `source.camera_from_imu` to {value}"
                )?;
                if sensor == Sensor::Accelerometer {
                    let kinect = quaternion(camera_from_given * Rotation::new(Vector::z() * PI));
                    write!(out, ", or to {kinect} if the file is named accelerometer.txt")?;
                }
                write!(out, ". If it is set already, multiply it from the left by {value}")
            }
            Self::Scale { factor, .. } => {
                write!(out, "the IMU turns {factor:.2} times as far as the tracked camera")?;
                if (factor.to_radians() - 1.0).abs() < NEAR_DEGREES {
                    write!(out, ", so it seems to be in degrees a second; multiply it by π/180")
                } else {
                    write!(
                        out,
                        "; check its range and units, which must be radians a second, and the camera's focal length"
                    )
                }
            }
            Self::Clock { offset_s, sigma_s } => write!(
                out,
                "the IMU's clock disagrees with the tracked rotation; add {offset_s:.3} (± {sigma_s:.3}) to \
                 `source.imu_time_offset_s`"
            ),
            Self::Mirrored => write!(
                out,
                "the IMU turns as the mirror image of the tracked camera, so its axes are left-handed; reverse \
                 the axis that is wrong"
            ),
            Self::Unexplained => write!(
                out,
                "the IMU disagrees with the tracked rotation, and no mounting, scale or small time offset explains \
                 it; check `source.imu_time_offset_s`, that the IMU is fixed to this camera, and that tracking works"
            ),
        }
    }
}

fn quaternion(rotation: Rotation) -> String {
    let [x, y, z, w] = (rotation.coords * rotation.w.signum()).into();
    format!("[{x:.4}, {y:.4}, {z:.4}, {w:.4}]")
}
