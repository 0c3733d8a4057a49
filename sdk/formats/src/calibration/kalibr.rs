//! Kalibr's camchains, and EuRoC's `sensor.yaml`, which describes a lens in the same words.

use serde_yaml::Value;
use smalti_geometry::Pose;

use super::yaml::{self, numbers};
use super::{Calibration, Parsed, size};

/// One camera of EuRoC. The rig's frame is the body's.
pub(super) fn sensor(document: &Value) -> Parsed<Calibration> {
    let lens = lens(document, &["distortion_coefficients", "distortion_coeffs"])?;
    Ok(Calibration { rig_from_camera: yaml::pose(document, "T_BS")?, ..lens })
}

/// `cam0`, `cam1` and so on. The rig's frame is the first one's.
pub(super) fn chain(document: &Value) -> Parsed<Vec<Calibration>> {
    let mut cameras: Vec<Calibration> = Vec::new();
    while let Some(entry) = document.get(format!("cam{}", cameras.len())) {
        let in_entry = |(cause, remedy)| (format!("in `cam{}`, {cause}", cameras.len()), remedy);
        cameras.push(link(entry, cameras.last()).map_err(in_entry)?);
    }
    Ok(cameras)
}

fn link(entry: &Value, previous: Option<&Calibration>) -> Parsed<Calibration> {
    let camera_from_previous = yaml::pose(entry, "T_cn_cnm1")?;
    let placed = |previous: &Calibration| Some(previous.rig_from_camera? * camera_from_previous?.inverse());
    let shift_s = entry.get("timeshift_cam_imu").map_or(Some(0.0), yaml::number);
    let shift_s = shift_s.ok_or(("`timeshift_cam_imu` is not a number".into(), "give it in seconds"))?;
    Ok(Calibration {
        rig_from_camera: previous.map_or(Some(Pose::identity()), placed),
        camera_from_imu: yaml::pose(entry, "T_cam_imu")?.map(|camera_from_imu| camera_from_imu.rotation),
        // Kalibr's shift leads from the camera's clock to the IMU's.
        imu_time_offset_s: -shift_s,
        ..lens(entry, &["distortion_coeffs", "distortion_coefficients"])?
    })
}

fn lens(entry: &Value, coefficients: &[&str]) -> Parsed<Calibration> {
    let model = yaml::word(entry, "camera_model");
    if !["", "pinhole"].contains(&model.as_str()) {
        let remedy = "calibrate with `pinhole-radtan` or `pinhole-equi`";
        return Err((format!("the camera model `{}` is not supported", model.escape_debug()), remedy));
    }
    let pinhole = entry.get("intrinsics").and_then(numbers).and_then(|list| list.try_into().ok());
    let pinhole = pinhole
        .ok_or(("`intrinsics` is missing, or is not four numbers".into(), "list them as [FX, FY, CX, CY]"))?;
    let size = match entry.get("resolution").map(|sides| numbers(sides).unwrap_or_default()).as_deref() {
        None => Some(None),
        Some(&[width, height]) => size([Some(width), Some(height)]),
        Some(_) => None,
    };
    let size = size.ok_or(("`resolution` is not two whole numbers".into(), "write it as [WIDTH, HEIGHT]"))?;
    Ok(Calibration { distortion: yaml::distortion(entry, coefficients)?, ..Calibration::new(pinhole, size) })
}
