//! Files of poses that are not those of the frames' camera.

use std::path::Path;

use smalti_formats::poses;
use smalti_sdk::geometry::Pose;
use smalti_sdk::prelude::warn;

use crate::Fact;
use crate::convert::Converter;
use crate::folder::Style;
use crate::raw::RawRecording;

/// `body_from_camera`, if the file or folder of `poses` moves another body than the frames' camera.
pub(crate) fn body_from_camera(
    poses: &Path,
    raw: &RawRecording,
    converter: &Converter,
    facts: &mut Vec<Fact>,
) -> Option<Pose> {
    let (body, body_from_lead) = if poses::are_of_imu(poses) {
        ("the IMU's, as VINS writes them", imu_from_lead(poses, raw, converter)?)
    } else if raw.hints.style == Some(Style::SevenScenes) && poses == raw.folder {
        ("the depth camera's", Pose::identity())
    } else {
        return None;
    };
    let pose = Some(body_from_lead / converter.camera_from_lead).filter(|pose| *pose != Pose::identity())?;
    facts.push(("posed body", format!("the poses are {body}, and are carried to the frames' camera")));
    Some(pose)
}

fn imu_from_lead(poses: &Path, raw: &RawRecording, converter: &Converter) -> Option<Pose> {
    let lead = &converter.calibration;
    let stated = lead
        .camera_from_imu
        .map(|rotation| Pose::from_parts(lead.imu_position.unwrap_or_default().into(), rotation).inverse());
    // EuRoC's body is its IMU, whichever file gave the lens.
    let own = raw.hints.files[0].as_ref().filter(|_| raw.hints.style == Some(Style::Euroc));
    let found = stated.or_else(|| smalti_formats::calibration::read_body_from_sensor(own?).ok()?);
    if found.is_none() {
        warn!(
            "{}: VINS writes the poses of its IMU, but the calibration does not say where that is, so they are \
             taken as the camera's; pass VINS's settings with `--camera`",
            poses.display()
        );
    }
    found
}
