//! What other sensors and methods tell a tracker.

use serde::{Deserialize, Serialize};
use smalti_geometry::{Pose, Rotation, Vector};

use super::Stamp;
use crate::Message;

/// A frame's pose according to some odometry: a gyroscope, sparse features, wheels. Only the motion
/// between two seeds of one origin means anything, so a seed is untouched by corrections of the map.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Seed {
    /// The frame.
    pub stamp: Stamp,
    /// Names the odometry's frame of reference. It changes whenever the odometry starts afresh.
    pub origin: String,
    /// The camera's orientation in that frame.
    pub rotation: Rotation,
    /// The camera's position in it, if the odometry knows.
    pub position: Option<Vector>,
    /// The variance of the rotation about any axis since the origin, in rad². With it, the turn between two
    /// seeds is a weighted term in tracking; without it, only a first guess.
    pub turn_variance: Option<f64>,
}

impl Seed {
    /// The seed of an odometry that knows the whole pose, and offers it as a first guess.
    pub fn guess(stamp: Stamp, origin: String, origin_from_camera: &Pose) -> Self {
        let (rotation, position) = (origin_from_camera.rotation, Some(origin_from_camera.translation.vector));
        Self { stamp, origin, rotation, position, turn_variance: None }
    }
}

impl Message for Seed {
    crate::standard_message!("smalti.Seed");
}

/// Which way is up at one frame.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Gravity {
    /// The frame.
    pub stamp: Stamp,
    /// The unit vector against gravity, in the camera's axes.
    pub up: Vector,
    /// Its standard deviation.
    pub sigma_rad: f64,
}

impl Message for Gravity {
    crate::standard_message!("smalti.Gravity");
}
