//! Camera calibrations, as ROS, OpenCV, Open3D, COLMAP, Kalibr and the public data sets write them. The
//! content tells which.
//!
//! `unnamed` reads those that are only numbers. For the rest, `syntax` builds a tree of `node`s, in which
//! `named` finds the cameras and `lens` reads each. `sensor` reads the keys that smalti adds.

mod kalibr;
mod kitti;
mod lens;
mod middlebury;
pub mod mounting;
mod named;
mod node;
mod sensor;
mod syntax;
#[cfg(test)]
mod tests;
mod unified;
mod unnamed;

use std::path::Path;

use smalti_geometry::nalgebra::Vector2;
use smalti_geometry::{Distortion, Pose, Rotation, Vector};

use crate::{Error, Result, limits, text, transforms};

/// How far from a true rotation one that was typed with three decimals may be.
const ROUNDING: f64 = 3e-3;

/// A camera as a file describes it: it may be distorted, and its rows may run upwards.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Calibration {
    /// The width and height that it holds for, if known.
    pub size: Option<[u32; 2]>,
    /// `fx`, `fy`, `cx` and `cy`, in pixels.
    pub pinhole: [f64; 4],
    /// How the lens departs from the pinhole.
    pub distortion: Distortion,
    /// Where it is, in a frame that the cameras of one rig share.
    pub rig_from_camera: Option<Pose>,
    /// The pinhole of its images once ROS has rectified them.
    pub rectified_pinhole: Option<[f64; 4]>,
    /// The least and the greatest disparity of a rectified pair.
    pub disparity_range: Option<[f64; 2]>,
    /// How the rig's IMU is turned.
    pub camera_from_imu: Option<Rotation>,
    /// Where that IMU is, in the camera's frame.
    pub imu_position: Option<Vector>,
    /// Seconds to add to the IMU's timestamps to reach the camera's clock.
    pub imu_time_offset_s: f64,
    /// The unit of its depth images, if the file states one.
    pub units_per_metre: Option<f64>,
    /// Seconds by which colour is taken after depth, beyond what their timestamps say.
    pub colour_delay_s: f64,
    /// Seconds from the exposure of the top row to that of the bottom one, if the file says.
    pub readout_s: Option<f64>,
    /// What the sensor adds to inverse depth, in 1/m: the factors of `x`, `y`, `x²`, `xy` and `y²`, for the ray
    /// through `(x, y, 1)` in the camera of the frames.
    pub depth_distortion: [f64; 5],
    /// The standard deviation of a depth of one metre, if the file says.
    pub depth_noise_at_1m: Option<f64>,
}

impl Calibration {
    /// A camera without distortion.
    pub fn new(pinhole: [f64; 4], size: Option<[u32; 2]>) -> Self {
        Self { size, pinhole, ..Self::default() }
    }

    /// The pixel at which the ray through `(x, y, 1)` appears.
    pub fn project(&self, x: f64, y: f64) -> [f64; 2] {
        let ([fx, fy, cx, cy], bent) = (self.pinhole, self.distortion.apply(Vector2::new(x, y)));
        [fx * bent.x + cx, fy * bent.y + cy]
    }

    /// The camera of the images that ROS's rectification makes, if the file describes it.
    pub fn rectified(&self) -> Option<Self> {
        let rig_from_camera = Some(self.rig_from_camera?.translation.into());
        Some(Self { rig_from_camera, ..Self::new(self.rectified_pinhole?, self.size) })
    }
}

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

/// What a file holds.
enum Cameras {
    /// At least one, from the left.
    Rig(Vec<Calibration>),
    Rgbd(Box<Rgbd>),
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

    fn of(self, path: &Path) -> Error {
        Error { line: self.line, ..Error::new(path, self.cause).remedy(self.remedy) }
    }
}

/// Reads the first camera of a file. Of an RGB-D sensor, that is the colour camera.
pub fn read(path: &Path) -> Result<Calibration> {
    read_rig(path).map(|cameras| cameras[0])
}

/// Reads a file's cameras, of which there is at least one.
pub fn read_rig(path: &Path) -> Result<Vec<Calibration>> {
    if transforms::recognises(path) {
        return Ok(vec![transforms::calibration(path)?]);
    }
    parse(path, &read_text(path)?)
}

/// The same from text, which messages call `name`.
pub fn parse(name: &Path, text: &str) -> Result<Vec<Calibration>> {
    Ok(match cameras(name, text)? {
        Cameras::Rig(cameras) => cameras,
        Cameras::Rgbd(sensor) => vec![sensor.colour.unwrap_or(sensor.depth)],
    })
}

/// Reads a depth and a colour camera, or else the first camera as that of both.
pub fn read_rgbd(path: &Path) -> Result<Rgbd> {
    if transforms::recognises(path) {
        return Ok(Rgbd { depth: transforms::calibration(path)?, colour: None, colour_from_depth: None });
    }
    Ok(match cameras(path, &read_text(path)?)? {
        Cameras::Rig(cameras) => Rgbd { depth: cameras[0], colour: None, colour_from_depth: None },
        Cameras::Rgbd(sensor) => *sensor,
    })
}

/// Reads where any sensor is on the body, from its EuRoC `sensor.yaml`.
pub fn read_body_from_sensor(path: &Path) -> Result<Option<Pose>> {
    let document = syntax::parse(&read_text(path)?);
    document.and_then(|document| lens::pose(&document, &["T_BS"])).map_err(|fault| fault.of(path))
}

/// The lens that ROS, Kalibr or the RealSense SDK call `model`, or else what is wrong with it.
pub fn distortion(model: &str, coefficients: &[f64]) -> std::result::Result<Distortion, String> {
    lens::distortion(model, Some(coefficients)).map_err(|fault| format!("{}; {}", fault.cause, fault.remedy))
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
    let distortion = lens::distortion(model, Some(d)).map_err(|fault| fault.of(name))?;
    let (rectified_pinhole, rig_from_camera) = lens::rectification(Some(r), p).unzip();
    let size = (!size.contains(&0)).then_some(size);
    Ok(Calibration { distortion, rectified_pinhole, rig_from_camera, ..Calibration::new(pinhole, size) })
}

fn read_text(path: &Path) -> Result<String> {
    text::read_at_most(path, limits::DOCUMENT_BYTES)
}

fn cameras(name: &Path, text: &str) -> Result<Cameras> {
    unnamed::cameras(text)
        .unwrap_or_else(|| named::cameras(&syntax::parse(text)?))
        .map_err(|fault| fault.of(name))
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
