//! What the readers of poses share: a pose with its time, and quaternions as files have them.

use std::path::Path;

use smalti_geometry::nalgebra::Quaternion;
use smalti_geometry::{Pose, Rotation};

use crate::table::Column;
use crate::{Error, Result};

/// One line of a trajectory.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TimedPose {
    /// Seconds.
    pub time: f64,
    /// The camera's pose.
    pub world_from_camera: Pose,
}

/// Rounding moves a quaternion's length from one by less than this.
const LENGTH_TOLERANCE: f64 = 0.02;

pub(crate) const QUATERNION: [Column; 4] = [
    &["qx", "qrsx", "quatx", "orientationx", "rotationx"],
    &["qy", "qrsy", "quaty", "orientationy", "rotationy"],
    &["qz", "qrsz", "quatz", "orientationz", "rotationz"],
    &["qw", "qrsw", "quatw", "orientationw", "rotationw"],
];

pub(crate) fn rotation([x, y, z, w]: [f64; 4], path: &Path, line: usize) -> Result<Rotation> {
    let quaternion = Quaternion::new(w, x, y, z);
    if (quaternion.norm() - 1.0).abs() > LENGTH_TOLERANCE {
        let cause = format!("the quaternion has length {:.3}, not 1", quaternion.norm());
        return Err(Error::new(path, cause)
            .at_line(line)
            .remedy("the last four columns must be qx qy qz qw"));
    }
    Ok(Rotation::new_normalize(quaternion))
}
