//! Camera calibrations, as ROS writes them.

use std::path::Path;

use serde::Deserialize;
use serde_yaml::Value;

use crate::{Error, Result, text};

/// A camera as a file describes it: it may be distorted, and its rows may run upwards.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Calibration {
    /// The width and height that it holds for, if known.
    pub size: Option<[u32; 2]>,
    /// `fx`, `fy`, `cx` and `cy`, in pixels.
    pub pinhole: [f64; 4],
    /// OpenCV's `k1 k2 p1 p2 k3 k4 k5 k6`.
    pub distortion: [f64; 8],
}

impl Calibration {
    /// A camera without distortion.
    pub fn new(pinhole: [f64; 4], size: Option<[u32; 2]>) -> Self {
        Self { size, pinhole, distortion: [0.0; 8] }
    }

    /// The pixel at which the ray through `(x, y, 1)` appears.
    pub fn project(&self, x: f64, y: f64) -> [f64; 2] {
        let ([fx, fy, cx, cy], [k1, k2, p1, p2, k3, k4, k5, k6]) = (self.pinhole, self.distortion);
        let r2 = x * x + y * y;
        let radial = (1.0 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1.0 + r2 * (k4 + r2 * (k5 + r2 * k6)));
        [
            fx * (x * radial + 2.0 * p1 * x * y + p2 * (r2 + 2.0 * x * x)) + cx,
            fy * (y * radial + 2.0 * p2 * x * y + p1 * (r2 + 2.0 * y * y)) + cy,
        ]
    }
}

/// Reads a `camera.yaml` of ROS's calibrator, or a printed `CameraInfo` message.
pub fn read(path: &Path) -> Result<Calibration> {
    // OpenCV's first line is not YAML. It becomes a comment, which keeps the line numbers.
    let text = text::read(path)?.replacen("%YAML:", "#", 1);
    let first = serde_yaml::Deserializer::from_str(&text).next().map_or(Ok(Value::Null), Value::deserialize);
    let document = first.and_then(|mut value| value.apply_merge().map(|()| value)).map_err(|error| {
        let failure = Error::new(path, format!("this is not valid YAML: {error}"))
            .remedy("give each key once, and indent with plain spaces");
        Error { line: error.location().map(|location| location.line()), ..failure }
    })?;
    interpret(&document).map_err(|(cause, remedy)| Error::new(path, cause).remedy(remedy))
}

/// A cause and its remedy.
type Fault = (String, &'static str);

fn interpret(document: &Value) -> std::result::Result<Calibration, Fault> {
    let entry = |names: &[&str]| names.iter().find_map(|name| document.get(name));
    let matrix = entry(&["camera_matrix", "K", "k"]).and_then(numbers);
    let Some(&[fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0]) = matrix.as_deref() else {
        let remedy = "write it as `camera_matrix: {data: [FX, 0, CX, 0, FY, CY, 0, 0, 1]}`";
        return Err((
            "`camera_matrix` is missing, or is not the nine numbers of a pinhole camera".into(),
            remedy,
        ));
    };

    let side = |value: &Value| number(value).filter(|side| *side >= 1.0 && side.fract() == 0.0);
    let size =
        match [["image_width", "width"], ["image_height", "height"]].map(|names| entry(&names).map(side)) {
            [Some(Some(width)), Some(Some(height))] => Some([width as u32, height as u32]),
            [None, None] => None,
            _ => {
                return Err((
                    "the image's size is incomplete".into(),
                    "give `image_width` and `image_height` in pixels",
                ));
            }
        };

    let model = entry(&["distortion_model"]).and_then(Value::as_str).unwrap_or_default();
    if !["", "none", "plumb_bob", "rational_polynomial"].contains(&model.trim().to_lowercase().as_str()) {
        let remedy = "calibrate with `plumb_bob` or `rational_polynomial`, or undistort the images first";
        return Err((format!("the distortion model `{}` is not supported", model.escape_debug()), remedy));
    }
    let mut calibration = Calibration::new([fx, fy, cx, cy], size);
    let given = entry(&["distortion_coefficients", "D", "d"]);
    match given.map_or(model.is_empty().then(Vec::new), numbers) {
        Some(given) if matches!(given.len(), 0 | 4 | 5 | 8) => {
            calibration.distortion[..given.len()].copy_from_slice(&given);
            Ok(calibration)
        }
        _ => Err((
            "`distortion_coefficients` is missing, or is not 4, 5 or 8 numbers".into(),
            "write it as `distortion_coefficients: {data: [K1, K2, P1, P2, K3]}`",
        )),
    }
}

/// A list, a list of rows, or a map with either under `data`.
fn numbers(matrix: &Value) -> Option<Vec<f64>> {
    let items = matrix.get("data").unwrap_or(matrix).as_sequence()?;
    let cells =
        items.iter().flat_map(|item| item.as_sequence().map_or(std::slice::from_ref(item), Vec::as_slice));
    cells.map(number).collect()
}

fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.trim().parse().ok()).filter(|number| number.is_finite())
}

#[cfg(test)]
mod tests {
    use smalti_geometry::Camera;

    use super::*;
    use crate::TumWriter;

    const MATRIX: &str = "camera_matrix: {data: [500, 0, 320, 0, 510, 240, 0, 0, 1]}\n";

    fn parse(text: &str) -> Result<Calibration> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        read(file.path())
    }

    #[test]
    fn a_written_camera_is_read_back_exactly() {
        let folder = tempfile::tempdir().unwrap();
        TumWriter::create(folder.path(), &Camera::centred(64, 47, 52.123456789)).unwrap();
        let expected = Calibration::new([52.123456789, 52.123456789, 31.5, 23.0], Some([64, 47]));
        assert_eq!(read(&folder.path().join("camera.yaml")).unwrap(), expected);
    }

    #[test]
    fn opencv_files_and_printed_messages_are_read() {
        let opencv = "%YAML:1.0\n---\ncamera_matrix: !!opencv-matrix\n  dt: d\n  data: [5.e+02, 0., 320., 0., 510., 240., 0., 0., 1.]\n\
                      distortion_coefficients: !!opencv-matrix\n  data: [0.1, 0., 0., 0.]\n";
        let message = "distortion_model: plumb_bob\nD: [0.1, 0, 0, 0, 0]\nK: [500, 0, 320, 0, 510, 240, 0, 0, 1]\n---\n";
        for text in [opencv, message] {
            let calibration = parse(text).unwrap();
            assert_eq!((calibration.pinhole, calibration.distortion[0]), ([500.0, 510.0, 320.0, 240.0], 0.1));
        }
    }

    #[test]
    fn what_would_be_misread_is_refused() {
        for (text, named) in [
            ("camera_matrix: [500, 0, 0, 0, 510, 0, 320, 240, 1]".into(), "camera_matrix"),
            ("camera_matrix: [500,5, 0, 320, 0, 510, 240, 0, 0, 1]".into(), "camera_matrix"),
            (String::new(), "camera_matrix"),
            (format!("{MATRIX}{MATRIX}"), "duplicate"),
            (format!("{MATRIX}image_width: 640"), "image_height"),
            (format!("{MATRIX}distortion_model: equidistant"), "equidistant"),
            (format!("{MATRIX}distortion_model: plumb_bob"), "distortion_coefficients"),
        ] {
            assert!(parse(&text).unwrap_err().to_string().contains(named), "{text}");
        }
    }

    #[test]
    fn distortion_follows_the_plumb_bob_model() {
        let calibration = parse(&format!("{MATRIX}D: [0.1, 0, 0.01, 0.02, 0]")).unwrap();
        let [u, v] = calibration.project(0.5, 0.0);
        assert!(
            (u - (320.0 + 500.0 * (0.5125 + 0.015))).abs() < 1e-9
                && (v - (240.0 + 510.0 * 0.0025)).abs() < 1e-9
        );
    }
}
