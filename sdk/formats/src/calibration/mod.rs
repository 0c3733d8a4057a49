//! Camera calibrations, as ROS, OpenCV, Open3D, COLMAP, Kalibr, SLAM systems, the public data sets and the makers
//! of cameras write them. The content tells which.
//!
//! `unnamed` reads those that are only numbers. For the rest, `syntax` builds a tree of `node`s, in which
//! `named` finds the cameras and `lens` reads each, by the `model` that is named. `sensor` reads the keys that smalti
//! adds. A maker's file describes a whole `device`.

mod camera;
mod device;
mod kalibr;
mod kinect;
mod kitti;
mod lens;
#[cfg(test)]
mod maker_tests;
mod middlebury;
mod model;
pub mod mounting;
mod named;
mod node;
mod oak;
mod orbslam;
mod realsense;
mod sensor;
mod syntax;
#[cfg(test)]
mod tests;
mod tilt;
mod unified;
mod unnamed;
mod vins;
mod zed;

use std::path::{Path, PathBuf};

use smalti_geometry::{Distortion, Pose, Rotation};

use crate::{Error, Result, limits, text, transforms};
pub use camera::Calibration;
use device::Device;
use model::Model;
pub use model::UNKNOWN_MODEL_REMEDY;

/// An image's width and height.
type Size = [u32; 2];

/// How far from a true rotation one that was typed with three decimals may be.
const ROUNDING: f64 = 3e-3;

/// The cameras of an RGB-D sensor.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Rgbd {
    /// The depth camera, or the only one that the file has.
    pub depth: Calibration,
    /// The colour camera, if the file has it apart.
    pub colour: Option<Calibration>,
    /// Where the one is from the other, if the file says.
    pub colour_from_depth: Option<Pose>,
}

impl From<Calibration> for Rgbd {
    /// One camera for both.
    fn from(depth: Calibration) -> Self {
        Self { depth, colour: None, colour_from_depth: None }
    }
}

/// The cameras of a file. It may have each in several modes, of which the width and height of the images choose one.
pub struct CalibrationFile {
    name: PathBuf,
    cameras: Cameras,
}

impl CalibrationFile {
    /// Reads a file of any known format.
    pub fn open(path: &Path) -> Result<Self> {
        if transforms::recognises(path) {
            return Ok(Self {
                name: path.into(),
                cameras: Cameras::Rig(vec![transforms::calibration(path)?]),
            });
        }
        Self::parse(path, &read_text(path)?)
    }

    /// The same from text, which messages call `name`.
    pub fn parse(name: &Path, text: &str) -> Result<Self> {
        Ok(Self { name: name.into(), cameras: cameras(name, text)? })
    }

    /// The first camera. Of an RGB-D sensor, that is the colour camera.
    pub fn single(&self, size: Option<[u32; 2]>) -> Result<Calibration> {
        match &self.cameras {
            Cameras::Device(device) => device.single(size).map_err(|fault| fault.of(&self.name)),
            _ => self.rig(size).map(|cameras| cameras[0]),
        }
    }

    /// The cameras of a rig, from the left. There is at least one.
    pub fn rig(&self, size: Option<[u32; 2]>) -> Result<Vec<Calibration>> {
        match &self.cameras {
            Cameras::Rig(cameras) => Ok(cameras.clone()),
            Cameras::Rgbd(sensor) => Ok(vec![sensor.colour.unwrap_or(sensor.depth)]),
            Cameras::Device(device) => device.rig(size).map_err(|fault| fault.of(&self.name)),
        }
    }

    /// Turns an accelerometer's readings into the axes of the gyroscope, which `camera_from_imu` is for. An Azure
    /// Kinect's differ by a third of a degree.
    pub fn gyroscope_from_accelerometer(&self) -> Rotation {
        match &self.cameras {
            Cameras::Device(device) => device.gyroscope_from_accelerometer,
            _ => Rotation::identity(),
        }
    }

    /// A depth and a colour camera, or else one camera as that of both.
    pub fn rgbd(&self, depth_size: Option<[u32; 2]>, colour_size: Option<[u32; 2]>) -> Result<Rgbd> {
        match &self.cameras {
            Cameras::Rig(cameras) => Ok(cameras[0].into()),
            Cameras::Rgbd(sensor) => Ok(**sensor),
            Cameras::Device(device) => {
                let sensor = device.rgbd(depth_size, colour_size).map_err(|fault| fault.of(&self.name))?;
                device.depth_caveat.inspect(|caveat| tracing::warn!("{}: {caveat}", self.name.display()));
                Ok(sensor)
            }
        }
    }
}

/// What a file holds.
enum Cameras {
    /// At least one, from the left.
    Rig(Vec<Calibration>),
    Rgbd(Box<Rgbd>),
    Device(Box<Device>),
}

/// An error that lacks its file.
struct Fault {
    cause: String,
    remedy: &'static str,
    line: Option<usize>,
}

type Parsed<T> = std::result::Result<T, Fault>;

impl Fault {
    fn new(cause: impl Into<String>, remedy: &'static str) -> Self {
        Self { cause: cause.into(), remedy, line: None }
    }

    /// Names the part of the file.
    fn within(self, part: &str) -> Self {
        Self { cause: format!("in `{}`, {}", text::shown(part), self.cause), ..self }
    }

    fn of(self, path: &Path) -> Error {
        Error { line: self.line, ..Error::new(path, self.cause).remedy(self.remedy) }
    }
}

/// Reads the first camera of a file. Of an RGB-D sensor, that is the colour camera.
pub fn read(path: &Path) -> Result<Calibration> {
    CalibrationFile::open(path)?.single(None)
}

/// Reads a file's cameras, of which there is at least one.
pub fn read_rig(path: &Path) -> Result<Vec<Calibration>> {
    CalibrationFile::open(path)?.rig(None)
}

/// The same from text, which messages call `name`.
pub fn parse(name: &Path, text: &str) -> Result<Vec<Calibration>> {
    CalibrationFile::parse(name, text)?.rig(None)
}

/// Reads a depth and a colour camera, or else the first camera as that of both.
pub fn read_rgbd(path: &Path) -> Result<Rgbd> {
    CalibrationFile::open(path)?.rgbd(None, None)
}

/// Reads where any sensor is on the body, from its EuRoC `sensor.yaml`.
pub fn read_body_from_sensor(path: &Path) -> Result<Option<Pose>> {
    let document = syntax::parse(&read_text(path)?);
    document.and_then(|document| lens::pose(&document, &["T_BS"])).map_err(|fault| fault.of(path))
}

/// The lens that ROS, Kalibr or the RealSense SDK call `model`, or else what is wrong with it.
pub fn distortion(model: &str, coefficients: &[f64]) -> std::result::Result<Distortion, String> {
    let camera = Model::called(model)
        .and_then(|model| model::with_lens(Calibration::default(), model, Some(coefficients)));
    match camera {
        Ok(camera) if camera.has_prism_or_tilt() => {
            Err("it has a thin prism or a tilted sensor; undistort the images first".into())
        }
        Ok(camera) => Ok(camera.distortion),
        Err(fault) => Err(format!("{}; {}", fault.cause, fault.remedy)),
    }
}

/// The camera of a `CameraInfo` message, which errors call `name`.
pub fn from_camera_info(
    name: &Path,
    size: [u32; 2],
    model: &str,
    d: &[f64],
    k: &[f64; 9],
    r: &[f64; 9],
    p: &[f64; 12],
) -> Result<Calibration> {
    let pinhole =
        pinhole(k).filter(|pinhole| pinhole.iter().all(|value| value.is_finite()) && pinhole[0] != 0.0);
    let pinhole = pinhole.ok_or_else(|| {
        Error::new(name, "its `K` is not a camera matrix: the camera is not calibrated")
            .remedy("give the calibration with `--camera`")
    })?;
    let (rectified_pinhole, rig_from_camera) = lens::rectification(Some(r), p).unzip();
    let size = (!size.contains(&0)).then_some(size);
    let camera = Calibration { rectified_pinhole, rig_from_camera, ..Calibration::new(pinhole, size) };
    Model::called(model)
        .and_then(|model| model::with_lens(camera, model, Some(d)))
        .map_err(|fault| fault.of(name))
}

fn read_text(path: &Path) -> Result<String> {
    text::read_at_most(path, limits::DOCUMENT_BYTES)
}

fn cameras(name: &Path, text: &str) -> Result<Cameras> {
    let boxed = |device: Parsed<Device>| device.map(|device| Cameras::Device(Box::new(device)));
    let in_tree = || {
        let root = syntax::parse(text)?;
        match kinect::device(&root).or_else(|| oak::device(&root)) {
            Some(device) => boxed(device),
            None if orbslam::recognises(&root) => orbslam::cameras(&root),
            None if vins::recognises(&root) => vins::cameras(&root, name).map(Cameras::Rig),
            None => named::cameras(&root),
        }
    };
    let device = zed::device(text).or_else(|| realsense::device(text)).map(boxed);
    device.or_else(|| unnamed::cameras(text)).unwrap_or_else(in_tree).map_err(|fault| fault.of(name))
}

/// `fx`, `fy`, `cx` and `cy`: themselves, or from the rows of a camera matrix that may be padded.
fn pinhole(numbers: &[f64]) -> Option<[f64; 4]> {
    match *numbers {
        [fx, fy, cx, cy]
        | [fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0]
        | [fx, 0.0, cx, _, 0.0, fy, cy, _, 0.0, 0.0, 1.0, _]
        | [fx, 0.0, cx, 0.0, 0.0, fy, cy, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0] => {
            Some([fx, fy, cx, cy])
        }
        _ => None,
    }
}

/// An image's size from its width and height, of which a file gives both or neither.
fn size(sides: [Option<f64>; 2]) -> Option<Option<[u32; 2]>> {
    let whole = |side: f64| (side >= 1.0 && side.fract() == 0.0).then_some(side as u32);
    match sides {
        [None, None] => Some(None),
        [width, height] => Some(Some([whole(width?)?, whole(height?)?])),
    }
}
