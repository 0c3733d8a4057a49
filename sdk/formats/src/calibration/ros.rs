//! The `camera.yaml` of ROS's calibrator, and a printed `CameraInfo` message.

use serde_yaml::Value;
use smalti_geometry::{Pose, Rotation, Vector};

use super::yaml::{self, entry, numbers};
use super::{Calibration, Parsed, pinhole, size};

pub(super) fn camera(document: &Value) -> Parsed<Calibration> {
    let matrix = entry(document, &["camera_matrix", "K", "k"]).and_then(numbers);
    let pinhole = matrix.as_deref().and_then(pinhole).ok_or((
        "`camera_matrix` is missing, or is not the nine numbers of a pinhole camera".into(),
        "write it as `camera_matrix: {data: [FX, 0, CX, 0, FY, CY, 0, 0, 1]}`",
    ))?;
    let sides = [["image_width", "width"], ["image_height", "height"]]
        .map(|names| entry(document, &names).map(|side| yaml::number(side).unwrap_or_default()));
    let size = size(sides).ok_or((
        "the image's size is incomplete".into(),
        "give `image_width` and `image_height` in pixels",
    ))?;
    let distortion = yaml::distortion(document, &["distortion_coefficients", "D", "d"])?;
    let (rectified_pinhole, rig_from_camera) = rectification(document).unzip();
    Ok(Calibration { distortion, rectified_pinhole, rig_from_camera, ..Calibration::new(pinhole, size) })
}

/// The rig's frame is the rectified left camera's. A single camera needs neither matrix, and its driver
/// often leaves them zero, so bad ones count as absent.
fn rectification(document: &Value) -> Option<([f64; 4], Pose)> {
    let projection = numbers(entry(document, &["projection_matrix", "P", "p"])?)?;
    let [fx, 0.0, cx, tx, 0.0, fy, cy, ty, 0.0, 0.0, 1.0, 0.0] = projection[..] else { return None };
    let rig_from_camera = match entry(document, &["rectification_matrix", "R", "r"]) {
        Some(matrix) => yaml::rotation(&numbers(matrix)?)?,
        None => Rotation::identity(),
    };
    let centre = Vector::new(-tx / fx, -ty / fy, 0.0);
    centre.sum().is_finite().then(|| ([fx, fy, cx, cy], Pose::from_parts(centre.into(), rig_from_camera)))
}
