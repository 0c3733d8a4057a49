//! What a robot on a floor knows.

use serde::{Deserialize, Serialize};
use smalti_geometry::{Camera, Pose};

use super::Stamp;
use super::soundness::{check_images, check_pose};
use crate::{Array, Message, Result};

/// Where the wheels say that the robot is, at a frame's time.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Odometry {
    /// The frame.
    pub stamp: Stamp,
    /// The robot's axes are x forward, y left and z up, with the origin on the floor.
    pub odometry_from_robot: Pose,
}

impl Message for Odometry {
    crate::standard_message!("smalti.Odometry");

    fn check(&self) -> Result<()> {
        check_pose(&self.stamp, &self.odometry_from_robot)
    }
}

/// Which pixels of one frame show the floor.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FloorMask {
    /// The frame.
    pub stamp: Stamp,
    /// The mask's camera, which may have fewer pixels than the frame's.
    pub camera: Camera,
    /// Row-major: [`Self::UNKNOWN`], [`Self::FLOOR`] or [`Self::OBSTACLE`].
    pub classes: Array<u8>,
}

impl FloorMask {
    /// Nothing can be said of the pixel.
    pub const UNKNOWN: u8 = 0;
    /// It shows the floor.
    pub const FLOOR: u8 = 1;
    /// It shows something else.
    pub const OBSTACLE: u8 = 2;
}

impl Message for FloorMask {
    crate::standard_message!("smalti.FloorMask");

    fn check(&self) -> Result<()> {
        check_images(&self.camera, [self.classes.len()])
    }
}
