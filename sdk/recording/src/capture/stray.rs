//! Stray Scanner's folder. Its colour is a video, which may be absent.

use std::sync::Arc;

use smalti_formats::{Result, calibration, stray};

use super::{Capture, Files, Listed, Stored};

const FRAMES: &str = "odometry.csv";
/// The last frame's lens. Older versions of the app have no other.
const MATRIX: &str = "camera_matrix.csv";
const IMU: &str = "imu.csv";
const VIDEO: &str = "rgb.mp4";

pub(super) fn read(files: &Arc<Files>) -> Result<Option<Capture>> {
    if !files.has(FRAMES) || !files.has(MATRIX) {
        return Ok(None);
    }
    let rows = files.parse(FRAMES, stray::read_frames)?;
    let is_each = rows.iter().all(|row| row.pinhole.is_some());
    let last = (!is_each).then(|| files.parse(MATRIX, calibration::read)).transpose()?;
    let frame = |row: &stray::Frame| {
        let image =
            |folder: &str, end: &str| Stored::image(files, format!("{folder}/{:06}.{end}", row.number));
        Listed {
            // The first versions of the app wrote NumPy's format.
            depth: image("depth", "png").or_else(|| image("depth", "npy")),
            confidence: image("confidence", "png"),
            pinhole: last.map(|it| it.pinhole).or(row.pinhole),
            world_from_camera: row.world_from_camera,
            ..Listed::at(row.time, Some(row.number))
        }
    };
    Ok(Some(Capture {
        imu: files.has(IMU).then(|| (files.path(IMU), files.parse(IMU, stray::read_imu))),
        video: files.has(VIDEO).then(|| (Arc::clone(files), VIDEO)),
        ..Capture::of_phone(files, "a recording of Stray Scanner", FRAMES, rows.iter().map(frame).collect())
    }))
}
