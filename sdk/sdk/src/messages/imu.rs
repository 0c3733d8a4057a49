//! Inertial readings.

use serde::{Deserialize, Serialize};
use smalti_geometry::{Rotation, Vector};

use super::Stamp;
use crate::Message;

/// One reading, in the camera's axes and on the camera's clock. A sensor gives what it has.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ImuSample {
    /// Seconds.
    pub time: f64,
    /// The gyroscope's reading, in radians a second.
    pub turn_rate: Option<Vector>,
    /// The accelerometer's reading, in m/s². At rest it points up.
    pub force: Option<Vector>,
    /// An AHRS's own estimate of the camera's orientation, in a world whose z is up.
    pub level_from_camera: Option<Rotation>,
}

/// The readings that belong to one frame: those after the previous frame's time, up to this one's.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Imu {
    /// The frame.
    pub stamp: Stamp,
    /// In order of time. It is empty during a gap.
    pub samples: Vec<ImuSample>,
}

impl Message for Imu {
    crate::standard_message!("smalti.Imu");
}
