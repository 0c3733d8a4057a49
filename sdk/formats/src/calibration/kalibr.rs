//! Kalibr's camchains.

use smalti_geometry::Pose;

use super::node::Node;
use super::{Calibration, Fault, Parsed, lens};

/// No rig has more.
const MAX_CAMERAS: usize = 64;

/// `cam0`, `cam1` and so on. The rig's frame is the first one's.
pub(super) fn chain(document: &Node) -> Parsed<Vec<Calibration>> {
    let mut cameras: Vec<Calibration> = Vec::new();
    for name in (0..MAX_CAMERAS).map(|index| format!("cam{index}")) {
        let Some(entry) = document.get(&[&name]) else { break };
        let in_entry = |fault: Fault| Fault { cause: format!("in `{name}`, {}", fault.cause), ..fault };
        cameras.push(link(entry, cameras.last()).map_err(in_entry)?);
    }
    Ok(cameras)
}

fn link(entry: &Node, previous: Option<&Calibration>) -> Parsed<Calibration> {
    let camera_from_previous = lens::pose(entry, &["T_cn_cnm1"])?;
    let placed = |previous: &Calibration| Some(previous.rig_from_camera? * camera_from_previous?.inverse());
    let imu_from_camera = lens::pose(entry, &["T_imu_cam"])?;
    let camera_from_imu = lens::pose(entry, &["T_cam_imu"])?.or(imu_from_camera.map(|pose| pose.inverse()));
    Ok(Calibration {
        rig_from_camera: previous.map_or(Some(Pose::identity()), placed),
        camera_from_imu: camera_from_imu.map(|pose| pose.rotation),
        imu_position: camera_from_imu.map(|pose| pose.translation.vector),
        // Kalibr's shift leads from the camera's clock to the IMU's.
        imu_time_offset_s: -entry.scalar(&["timeshift_cam_imu"])?.unwrap_or_default(),
        ..lens::camera(entry, entry)?
    })
}
