//! Kalibr's camchains, which OpenVINS uses too.

use smalti_geometry::Pose;

use super::node::Node;
use super::sensor::mounted;
use super::{Calibration, Parsed, lens};

/// No rig has more.
const MAX_CAMERAS: usize = 64;

/// `cam0`, `cam1` and so on. The rig's frame is the first one's.
pub(super) fn chain(document: &Node) -> Parsed<Vec<Calibration>> {
    let mut cameras: Vec<Calibration> = Vec::new();
    for name in (0..MAX_CAMERAS).map(|index| format!("cam{index}")) {
        let Some(entry) = document.get(&[&name]) else { break };
        cameras.push(link(entry, cameras.last()).map_err(|fault| fault.within(&name))?);
    }
    Ok(cameras)
}

fn link(entry: &Node, previous: Option<&Calibration>) -> Parsed<Calibration> {
    let camera_from_previous = lens::pose(entry, &["T_cn_cnm1"])?;
    let imu_from_camera = lens::pose(entry, &["T_imu_cam"])?;
    let camera_from_imu = lens::pose(entry, &["T_cam_imu"])?.or(imu_from_camera.map(|pose| pose.inverse()));
    // OpenVINS places each camera by the IMU alone.
    let placed = |previous: &Calibration| {
        let by_imu = || {
            let previous_from_imu =
                Pose::from_parts(previous.imu_position?.into(), previous.camera_from_imu?);
            Some(camera_from_imu? / previous_from_imu)
        };
        Some(previous.rig_from_camera? / camera_from_previous.or_else(by_imu)?)
    };
    let camera = Calibration {
        rig_from_camera: previous.map_or(Some(Pose::identity()), placed),
        // Kalibr's shift leads from the camera's clock to the IMU's.
        imu_time_offset_s: -entry.scalar(&["timeshift_cam_imu"])?.unwrap_or_default(),
        ..lens::camera(entry, entry)?
    };
    Ok(mounted(camera, camera_from_imu))
}
