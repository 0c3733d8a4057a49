//! The settings of ORB-SLAM 2 and 3, whose keys start with `Camera.` or `Camera1.`.

use smalti_geometry::Pose;

use super::device::Device;
use super::named::{DEPTH, depth_unit, in_metres, second_from_first};
use super::node::Node;
use super::sensor::{mounted, with_corrections, with_imu};
use super::{Calibration, Cameras, Parsed, lens};

/// ORB-SLAM knows no depth camera beside its own.
pub(super) fn recognises(root: &Node) -> bool {
    ["Camera.", "Camera1."].iter().any(|start| root.after(start).get(&["fx"]).is_some())
        && !lens::is_in(&root.about(DEPTH))
}

pub(super) fn cameras(root: &Node) -> Parsed<Cameras> {
    let units_per_metre = depth_unit(root)?;
    let imu_from_left = lens::pose(root, &["IMU.T_b_c1", "Tbc"])?;
    // `Camera.` has what both cameras share, and in older files the first camera too.
    let shared = root.filtered(|entry| !entry.key.contains('.')).or([&root.after("Camera.")]);
    let shared = shared.without("depth_distortion");
    let of_both = shared.filtered(|entry| !lens::is_own(entry));
    let camera = |keys: &Node| {
        with_corrections(Calibration { units_per_metre, ..lens::camera(keys, &of_both)? }, root)
    };
    let first =
        |keys: &Node| Ok(mounted(with_imu(camera(keys)?, root)?, imu_from_left.map(|it| it.inverse())));
    let part = |start| Some(root.after(start)).filter(lens::is_in);

    let left = first(&part("Camera1.").unwrap_or(shared.clone()))?;
    // These are the lenses before rectification, and `Camera.` is then the camera after it.
    if let (Some(raw_left), Some(raw_right)) = (part("LEFT."), part("RIGHT.")) {
        let (raw_left, right) = (vec![first(&raw_left)?], vec![camera(&raw_right)?]);
        let device = Device { depth: vec![left], left: raw_left, right, ..Device::default() };
        return Ok(Cameras::Device(Box::new(device)));
    }
    let (right, left_from_right) = match part("Camera2.") {
        Some(right) => {
            let as_in_opencv = second_from_first(root)?.map(|pose| pose.inverse());
            (camera(&right)?, lens::pose(root, &["Stereo.T_c1_c2", "Tlr"])?.or(as_in_opencv))
        }
        None => match rectified_baseline_m(root, &left)? {
            Some(baseline_m) => {
                (Calibration::new(left.pinhole, left.size), Some(Pose::translation(baseline_m, 0.0, 0.0)))
            }
            None => return Ok(Cameras::Rig(vec![left])),
        },
    };
    Ok(Cameras::Rig(vec![
        Calibration { rig_from_camera: Some(Pose::identity()), ..left },
        Calibration { rig_from_camera: in_metres(left_from_right)?, ..right },
    ]))
}

/// The settings for a depth camera have a baseline too, but that of no real pair.
fn rectified_baseline_m(root: &Node, left: &Calibration) -> Parsed<Option<f64>> {
    if left.units_per_metre.is_some() || left.is_distorted() {
        return Ok(None);
    }
    let by_focal_length = root.scalar(&["Camera.bf"])?.map(|product| product / left.pinhole[0]);
    Ok(root.scalar(&["Stereo.b"])?.or(by_focal_length).filter(|&baseline_m| baseline_m > 0.0))
}
