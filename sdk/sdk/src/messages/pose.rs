//! Where the camera is.

use serde::{Deserialize, Serialize};
use smalti_geometry::Pose;
use smalti_geometry::nalgebra::Matrix6;

use super::Stamp;
use super::soundness::check_pose;
use crate::{Message, Result};

/// The state of the map to which a pose, a prediction or a constraint refers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Basis {
    /// The piece of the scan. Each has its own world until it is joined to another.
    pub segment: u32,
    /// How many corrections fusion had applied.
    pub epoch: u32,
}

/// How well a frame fitted the model.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Quality {
    /// The number of points that agree with the pose.
    pub inliers: u32,
    /// Their share of the points that could have.
    pub inlier_share: f64,
    /// Their root mean square distance from the surface, in metres.
    pub residual_m: f64,
    /// Of the twist in `world_from_camera * exp(twist)`. It is large along a direction that was held
    /// because the view could not show it.
    pub covariance: Matrix6<f64>,
}

/// A pose that is known.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    /// The pose.
    pub world_from_camera: Pose,
    /// The world that it is in.
    pub basis: Basis,
    /// Absent when the pose was given, or starts a segment.
    pub quality: Option<Quality>,
}

impl Estimate {
    /// A pose that was given and not measured, in the first segment of an uncorrected map.
    pub fn given(world_from_camera: Pose) -> Self {
        Self { world_from_camera, basis: Basis::default(), quality: None }
    }
}

/// The outcome of tracking one frame. A later message for the same frame replaces it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct CameraPose {
    /// The frame.
    pub stamp: Stamp,
    /// Absent when the frame is lost.
    pub estimate: Option<Estimate>,
}

impl Message for CameraPose {
    crate::standard_message!("smalti.CameraPose");

    fn check(&self) -> Result<()> {
        check_pose(&self.stamp, &self.estimate.map(|it| it.world_from_camera).unwrap_or_default())
    }
}
