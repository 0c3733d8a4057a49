//! The settings of VINS-Mono, which hold its camera, and of VINS-Fusion, which name a file for each.

use std::path::{Component, Path};

use smalti_geometry::{Pose, Vector};

use super::node::Node;
use super::sensor::{mounted, with_corrections};
use super::{Calibration, Fault, Parsed, ROUNDING, lens, read_text, syntax};
use crate::rigid;
use crate::text::shown;

/// The value of `estimate_extrinsic` which says that the mounting in the file means nothing.
const UNKNOWN_MOUNTING: f64 = 2.0;

pub(super) fn recognises(root: &Node) -> bool {
    root.get(&["cam0_calib"]).is_some() || root.get(&["extrinsicRotation"]).is_some() && lens::is_in(root)
}

/// `file` is that of the settings.
pub(super) fn cameras(root: &Node, file: &Path) -> Parsed<Vec<Calibration>> {
    let has_mounting = root.scalar(&["imu"])? != Some(0.0)
        && root.scalar(&["estimate_extrinsic"])? != Some(UNKNOWN_MOUNTING);
    // `td` leads from the camera's clock to the IMU's.
    let imu_time_offset_s = -root.scalar(&["td"])?.unwrap_or_default();
    let placed = |camera: Calibration, rig_from_camera: Option<Pose>| {
        let camera_from_imu = rig_from_camera.filter(|_| has_mounting).map(|pose| pose.inverse());
        with_corrections(
            mounted(Calibration { rig_from_camera, imu_time_offset_s, ..camera }, camera_from_imu),
            root,
        )
    };
    if root.get(&["cam0_calib"]).is_none() {
        return Ok(vec![placed(lens::camera(root, root)?, Some(imu_from_camera(root)?))?]);
    }
    let count = if root.scalar(&["num_of_cam"])? == Some(1.0) { 1 } else { 2 };
    let names = (0..count).map_while(|index| Some((index, root.get(&[&format!("cam{index}_calib")])?)));
    let camera = |(index, name)| {
        placed(named_camera(name, file, root)?, lens::pose(root, &[&format!("body_T_cam{index}")])?)
    };
    names.map(camera).collect()
}

fn named_camera(name: &Node, settings: &Path, root: &Node) -> Parsed<Calibration> {
    let remedy = "name each camera's file by a path within the folder of the settings, and keep it there";
    let name = if let Node::Text(name) = name { name.trim() } else { "" };
    let path = settings.with_file_name(name);
    if !Path::new(name).components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir))
        || !path.is_file()
    {
        return Err(Fault::new(format!("the camera's file `{}` is not beside it", shown(name)), remedy));
    }
    let text = read_text(&path).map_err(|error| Fault::new(error.cause, remedy));
    let camera = text.and_then(|text| lens::camera(&syntax::parse(&text)?, root));
    camera.map_err(|fault| Fault { line: None, ..fault.within(name) })
}

fn imu_from_camera(root: &Node) -> Parsed<Pose> {
    let numbers = |name| root.get(&[name])?.numbers();
    let rotation = numbers("extrinsicRotation").and_then(|rows| rigid::rotation(&rows, ROUNDING));
    match (rotation, numbers("extrinsicTranslation").as_deref()) {
        (Some(rotation), Some(&[x, y, z])) => Ok(Pose::from_parts(Vector::new(x, y, z).into(), rotation)),
        _ => Err(Fault::new(
            "`extrinsicRotation` and `extrinsicTranslation` are not a rotation and a translation",
            "give nine numbers and three",
        )),
    }
}
