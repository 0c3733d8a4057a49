//! The factory calibration of an Azure Kinect or an Orbbec Femto: the `calibration.json` in their recordings.

use smalti_geometry::{Pose, Vector};

use super::device::Device;
use super::model::{self, Model};
use super::node::Node;
use super::{Calibration, Fault, Parsed, Size};
use crate::rigid;

/// A mode's images are cut from the whole sensor's, once that is binned or scaled to `whole`.
struct Mode {
    whole: Size,
    corner: Size,
    size: Size,
}

const fn mode(whole: Size, corner: Size, size: Size) -> Mode {
    Mode { whole, corner, size }
}

const DEPTH_MODES: [Mode; 4] = [
    mode([512, 512], [96, 90], [320, 288]),
    mode([1024, 1024], [192, 180], [640, 576]),
    mode([512, 512], [0, 0], [512, 512]),
    mode([1024, 1024], [0, 0], [1024, 1024]),
];
const COLOUR_MODES: [Mode; 6] = [
    mode([1280, 960], [0, 120], [1280, 720]),
    mode([1920, 1440], [0, 180], [1920, 1080]),
    mode([2560, 1920], [0, 240], [2560, 1440]),
    mode([2048, 1536], [0, 0], [2048, 1536]),
    mode([3840, 2880], [0, 360], [3840, 2160]),
    mode([4096, 3072], [0, 0], [4096, 3072]),
];
/// One number of a Femto's rotation is off by 0.006, which makes its rows twice as far from unit length.
const ROTATION_TOLERANCE: f64 = 0.03;
/// The model `Rational6KT`, which a Femto names, has half of one tangential term. Up to this, that is within a
/// quarter of a pixel at 720p.
const MAX_6KT_TANGENTIAL: f64 = 1e-3;
const COPY_AGAIN: &str = "save the device's raw calibration again, unchanged";

/// Nothing if the file is of another kind.
pub(super) fn device(root: &Node) -> Option<Parsed<Device>> {
    let information = root.get(&["CalibrationInformation"])?;
    information.get(&["Cameras"]).map(|_| read(information))
}

fn read(information: &Node) -> Parsed<Device> {
    let find = |list: &str, key: &str, ending: &str| {
        information.get(&[list])?.items().iter().find(|item| item.word(&[key]).ends_with(ending))
    };
    let [depth, colour] = ["locationd0", "locationpv0"].map(|place| find("Cameras", "Location", place));
    let depth = depth.ok_or(Fault::new("it has no depth camera, whose `Location` ends in D0", COPY_AGAIN))?;
    let [gyroscope, accelerometer] = ["_gyro", "_accelerometer"]
        .map(|kind| find("InertialSensors", "SensorType", kind).map(sensor_from_depth).transpose());
    let (gyroscope, accelerometer) = (gyroscope?, accelerometer?);
    let between = gyroscope.zip(accelerometer).map(|(gyroscope, other)| gyroscope.rotation / other.rotation);
    // A Femto's firmware repeats the first number of the accelerometer's place.
    let accelerometer = accelerometer.filter(|pose| pose.translation.x != pose.translation.y);
    let modes = |camera: &Node, modes: &[Mode]| -> Parsed<Vec<Calibration>> {
        let (camera_from_depth, whole) = (sensor_from_depth(camera)?, whole_sensor(camera, &modes[0])?);
        let camera = Calibration {
            camera_from_imu: gyroscope.map(|imu| camera_from_depth.rotation / imu.rotation),
            imu_position: accelerometer.map(|imu| (camera_from_depth / imu).translation.vector),
            ..whole
        };
        Ok(modes.iter().map(|mode| in_mode(camera, mode)).collect())
    };
    Ok(Device {
        depth: modes(depth, &DEPTH_MODES)?,
        colour: colour.map(|colour| modes(colour, &COLOUR_MODES)).transpose()?.unwrap_or_default(),
        colour_from_depth: colour.map(sensor_from_depth).transpose()?,
        gyroscope_from_accelerometer: between.unwrap_or_default(),
        ..Device::default()
    })
}

fn sensor_from_depth(sensor: &Node) -> Parsed<Pose> {
    let numbers = |name| sensor.get(&["Rt"])?.get(&[name])?.numbers();
    let rotation = numbers("Rotation").and_then(|rows| rigid::rotation(&rows, ROTATION_TOLERANCE));
    match (rotation, numbers("Translation").as_deref()) {
        (Some(rotation), Some(&[x, y, z])) if x.hypot(y).hypot(z) < 1.0 => {
            Ok(Pose::from_parts(Vector::new(x, y, z).into(), rotation))
        }
        _ => Err(Fault::new("an `Rt` is not a rotation with a translation in metres", COPY_AGAIN)),
    }
}

/// A camera whose pinhole is in shares of the sensor's sides, from its corner. That has the shape of `mode.whole`.
fn whole_sensor(camera: &Node, mode: &Mode) -> Parsed<Calibration> {
    let broken = || Fault::new("a camera lacks its size or its 14 `ModelParameters`", COPY_AGAIN);
    let intrinsics = camera.get(&["Intrinsics"]).ok_or_else(broken)?;
    let numbers = intrinsics.get(&["ModelParameters"]).and_then(Node::numbers).ok_or_else(broken)?;
    let [cx, cy, fx, fy, k1, k2, k3, k4, k5, k6, centre_x, centre_y, p2, p1, ..] = *numbers else {
        return Err(broken());
    };
    let name = intrinsics.word(&["ModelType"]);
    let is_near = name.ends_with("rational6kt") && p1.abs().max(p2.abs()) <= MAX_6KT_TANGENTIAL;
    if !(name.ends_with("brownconrady") || is_near) || [centre_x, centre_y] != [0.0; 2] {
        return Err(model::unknown(name.trim_start_matches("calibration_lensdistortionmodel")));
    }
    let sides = camera.scalar(&["SensorWidth"])?.zip(camera.scalar(&["SensorHeight"])?);
    let (width, height) = sides.filter(|&(width, height)| width > 0.0 && height > 0.0).ok_or_else(broken)?;
    // Early devices were calibrated on the middle rows alone.
    let rows = height / width * f64::from(mode.whole[0]) / f64::from(mode.whole[1]);
    let pinhole = [fx, fy * rows, cx, (cy - 0.5) * rows + 0.5];
    if ![1.0, 0.75].contains(&rows) || pinhole.iter().any(|share| !(0.0..10.0).contains(share)) {
        return Err(Fault::new(format!("its camera of {width}×{height} is no Azure Kinect's"), COPY_AGAIN));
    }
    model::with_lens(
        Calibration::new(pinhole, None),
        Model::Rational,
        Some(&[k1, k2, p1, p2, k3, k4, k5, k6]),
    )
}

fn in_mode(camera: Calibration, mode: &Mode) -> Calibration {
    let ([fx, fy, cx, cy], [width, height]) = (camera.pinhole, mode.whole.map(f64::from));
    let [left, top] = mode.corner.map(f64::from);
    let pinhole = [fx * width, fy * height, cx * width - left - 0.5, cy * height - top - 0.5];
    Calibration { pinhole, size: Some(mode.size), ..camera }
}
