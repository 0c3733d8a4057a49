//! What these nodes tell each other, once, on the first closing tick.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_sdk::Message;
use smalti_sdk::geometry::Pose;
use smalti_sdk::messages::CameraPose;

/// All that is known of the camera's poses apart from odometry, or why it could not be found out.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Priors(pub Result<Vec<PriorSet>, String>);

impl Message for Priors {
    const TYPE: &str = "smalti.sfm.Priors";
}

/// Poses that share a frame and a unit of length, such as those of one COLMAP model.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PriorSet {
    /// Where they come from, for warnings.
    pub origin: String,
    /// Seconds on the recording's clock, each with its `frame_from_camera`, in order of time.
    pub poses: Vec<(f64, Pose)>,
    /// Their unit.
    pub scale: Scale,
    /// The error of each.
    pub uncertainty: Uncertainty,
}

/// What is known of a unit of length.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Scale {
    /// It is the metre. The solution is then given in these poses' frame.
    Metric,
    /// It was measured.
    Measured {
        /// The unit's length.
        metres_per_unit: f64,
        /// The standard deviation of its logarithm: 0.01 is one per cent.
        sigma: f64,
    },
    /// Only odometry can tell.
    Unknown,
}

/// The standard deviations of a pose.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Uncertainty {
    /// Along each axis, in metres.
    #[schemars(range(min = 1e-6))]
    pub sigma_m: f64,
    /// About each axis, in radians.
    #[schemars(range(min = 1e-6))]
    pub sigma_rad: f64,
}

/// That of a pose from COLMAP, which states none, against its neighbours in a room.
impl Default for Uncertainty {
    fn default() -> Self {
        Self { sigma_m: 0.01, sigma_rad: 0.003 }
    }
}

/// The poses to fuse with.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Solution {
    /// Those of the tracked frames, in order of time.
    pub poses: Vec<CameraPose>,
    /// Why they are odometry alone, if priors were asked for and could not be had.
    pub failure: Option<String>,
}

impl Message for Solution {
    const TYPE: &str = "smalti.sfm.Solution";
}
