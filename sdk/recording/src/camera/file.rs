//! A recording's camera as the text of a calibration file, with which a later run gets the same frames from it.

use serde::{Deserialize, Serialize};
use smalti_formats::calibration::{self, Calibration};
use smalti_sdk::geometry::{Distortion, Lens};
use smalti_sdk::messages::SensorCalibration;
use smalti_sdk::prelude::*;

use crate::optics::{Described, Optics};
use crate::raw::Unit;

/// A calibration file cannot state a coarser unit, nor any for images of floats.
const MIN_UNITS_PER_METRE: f64 = 100.0;

/// A recording's lenses as they recorded, and the corrections that its source applies. It is for `output.camera`,
/// and is no stable interface.
#[doc(hidden)]
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RecordedCamera {
    /// The file's lines that no node refines.
    lenses: String,
    has_depth: bool,
    pub(crate) applied: SensorCalibration,
    /// The size of the images, if their lens is only a guess.
    #[serde(default)]
    pub(crate) guessed_size: Option<[u32; 2]>,
}

impl Message for RecordedCamera {
    const TYPE: &str = "smalti.source.RecordedCamera";

    fn check(&self) -> Result<()> {
        self.applied.check()
    }
}

impl RecordedCamera {
    /// A single camera, to which nothing is applied yet.
    pub(crate) fn mono(optics: &Optics) -> Self {
        let lenses = lenses(optics) + &imu(&optics.lead.calibration);
        Self { lenses, has_depth: false, applied: SensorCalibration::default(), guessed_size: None }
    }

    /// The same with depth. A unit that is only usual is not written, as the sensor's next recording may be in
    /// another format.
    pub(crate) fn rgbd(optics: &Optics, unit: &Unit, has_floats: bool) -> Self {
        let mut camera = Self { has_depth: true, ..Self::mono(optics) };
        let units = unit.per_metre;
        if unit.is_stated {
            camera.lenses += &match has_floats || units < MIN_UNITS_PER_METRE {
                true => format!("# The depth needs `--depth-scale {units}` as well.\n"),
                false => entry("Depth units in a metre.", "depth_scale", units),
            };
        }
        camera
    }

    /// The file, with what was `found` to remain added to what was applied. It fails if no reader would take it.
    pub fn to_yaml(&self, found: &SensorCalibration) -> Result<String> {
        let Self { lenses, has_depth, applied, guessed_size } = self;
        let lenses = match guessed_size {
            Some(size) => &estimated(found, *size).context("the lens is only a guess")?,
            None => lenses,
        };
        // Finer than any sensor, and without the last digits of a sum.
        let tidy = |value: f64| (value * 1e7).round() / 1e7 + 0.0;
        let mut text = format!("# Give this file to `smalti run` as `--camera FILE`.\n{lenses}");
        let about = "Seconds from the exposure of the top row to that of the bottom one.";
        text += &entry(about, "readout_s", tidy(applied.readout_s + found.readout_s));
        if *has_depth {
            text += &delay_entry(tidy(applied.colour_delay_s + found.colour_delay_s));
            let factors =
                applied.depth_distortion.iter().zip(found.depth_distortion).map(|(a, b)| tidy(a + b));
            let about =
                "What the sensor adds to inverse depth, in 1/m: the factors of x, y, x^2, xy and y^2.";
            text += &entry(about, "depth_distortion", list(factors));
            text.extend(found.noise_at_1m.or(applied.noise_at_1m).map(tidy).map(noise_entry));
        }
        calibration::parse("camera.yaml".as_ref(), &text)
            .map_err(|error| smalti_sdk::anyhow!(error.cause))?;
        Ok(text)
    }
}

/// The lens that was found, for images of `size`.
fn estimated(found: &SensorCalibration, size: [u32; 2]) -> Option<String> {
    let (Lens { camera, distortion }, percent) = (found.lens?, 100.0 * found.focal_sigma?);
    let (binning, tidy) = (f64::from(size[0] / camera.width), |value: f64| (value * 1e3).round() / 1e3);
    let [cx, cy] = [camera.cx, camera.cy].map(|at| (at + 0.5) * binning - 0.5);
    let mut calibration =
        Calibration::new([camera.fx * binning, camera.fy * binning, cx, cy].map(tidy), Some(size));
    calibration.distortion = distortion;
    let lenses = lenses(&Described { calibration, origin: String::new() }.into());
    Some(format!(
        "# It was estimated from a recording. The focal length's standard deviation is {percent:.1}%.\n{lenses}"
    ))
}

pub(crate) fn delay_entry(delay_s: f64) -> String {
    entry(
        "Seconds by which colour is taken after depth, beyond what the timestamps say.",
        "colour_delay_s",
        delay_s,
    )
}

pub(crate) fn noise_entry(noise_m: f64) -> String {
    entry("The standard deviation of a depth of one metre, in metres.", "depth_noise_at_1m", noise_m)
}

/// One camera in ROS's form, or two in sections.
fn lenses(Optics { lead, partner, partner_from_lead }: &Optics) -> String {
    let Some(partner) = partner else {
        let [fx, fy, cx, cy] = lead.calibration.pinhole;
        return format!(
            "# The lens, for the images as they were recorded.\ncamera_name: camera\n{}{}{}",
            lens(&lead.calibration),
            matrix("rectification_matrix", 3, &[1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]),
            matrix("projection_matrix", 3, &[fx, 0.0, cx, 0.0, 0.0, fy, cy, 0.0, 0.0, 0.0, 1.0, 0.0]),
        );
    };
    let [depth, colour] = [lead, partner]
        .map(|camera| String::from_iter(lens(&camera.calibration).lines().map(|line| format!("  {line}\n"))));
    let mut text =
        format!("# The lenses, for the images as they were recorded.\ndepth:\n{depth}colour:\n{colour}");
    if let Some(pose) = partner_from_lead {
        text += "# It takes points from the depth camera to the colour camera, in metres.\n";
        text += &matrix("colour_from_depth", 4, pose.to_matrix().transpose().as_slice());
    }
    text
}

fn lens(camera: &Calibration) -> String {
    let [fx, fy, cx, cy] = camera.pinhole;
    let all_fourteen;
    let (model, coefficients): (_, &[f64]) = match &camera.distortion {
        Distortion::Rational(first) if camera.has_prism_or_tilt() => {
            all_fourteen = [&first[..], &camera.prism_and_tilt].concat();
            ("rational_polynomial", &all_fourteen)
        }
        Distortion::None => ("plumb_bob", &[0.0; 5]),
        Distortion::RadialTangential(coefficients) => ("plumb_bob", coefficients),
        Distortion::Rational(coefficients) => ("rational_polynomial", coefficients),
        Distortion::Equidistant(coefficients) => ("equidistant", coefficients),
    };
    format!(
        "{}{}distortion_model: {model}\n{}",
        String::from_iter(
            camera.size.map(|[width, height]| format!("image_width: {width}\nimage_height: {height}\n"))
        ),
        matrix("camera_matrix", 3, &[fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0]),
        matrix("distortion_coefficients", 1, coefficients),
    )
}

fn imu(camera: &Calibration) -> String {
    let mut text = String::new();
    if let Some(rotation) = camera.camera_from_imu {
        text += "# It turns the IMU's axes to those of the first camera here.\n";
        text += &matrix("camera_from_imu", 3, rotation.to_rotation_matrix().matrix().transpose().as_slice());
    }
    if let Some(position) = camera.imu_position {
        text += "# Where the IMU is in that camera's frame, in metres.\n";
        text += &matrix("imu_position", 1, position.as_slice());
    }
    if camera.imu_time_offset_s != 0.0 {
        text +=
            &entry("Seconds to add to the IMU's timestamps.", "imu_time_offset_s", camera.imu_time_offset_s);
    }
    text
}

fn entry(about: &str, key: &str, value: impl std::fmt::Display) -> String {
    format!("# {about}\n{key}: {value}\n")
}

fn matrix(key: &str, rows: usize, data: &[f64]) -> String {
    format!("{key}:\n  rows: {rows}\n  cols: {}\n  data: {}\n", data.len() / rows, list(data.iter().copied()))
}

/// Without exponents, which YAML 1.1 takes for text.
fn list(numbers: impl Iterator<Item = f64>) -> String {
    format!("[{}]", Vec::from_iter(numbers.map(|number| number.to_string())).join(", "))
}
