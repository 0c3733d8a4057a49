//! Brings a recording's IMU into the camera's axes and onto its clock.

use std::f64::consts::PI;
use std::path::{Path, PathBuf};

use smalti_formats::calibration::Calibration;
use smalti_formats::imu::{self, Reading};
use smalti_formats::{Error, calibration};
use smalti_sdk::geometry::nalgebra::{Matrix3, Quaternion, Rotation3};
use smalti_sdk::geometry::{Rotation, Vector};
use smalti_sdk::messages::ImuSample;
use smalti_sdk::prelude::*;

use crate::folder::{Footage, locate, span};
use crate::imu_units;
use crate::params::{Mounting, Params};
use crate::recording::IMU_LEAD_S;

const KINECT_FILE: &str = "accelerometer.txt";
const EUROC_FILE: &str = "imu0/data.csv";
/// The most informative first.
const FILES: [&str; 5] = ["mav0/imu0/data.csv", EUROC_FILE, "imu.csv", "orientation.txt", KINECT_FILE];
/// A silence longer than this is reported.
const MAX_GAP_S: f64 = 0.25;
/// How far from a true rotation one that was typed with two decimals may be.
const ROUNDING: f64 = 0.03;

/// The samples from shortly before the first frame, if an IMU is wanted and there is one.
pub(crate) fn read(footage: &Footage, params: &Params) -> Result<Option<Vec<ImuSample>>> {
    let Footage { folder, times, calibration, .. } = footage;
    let (Some(path), Some(&first), Some(&last)) = (find(folder, params)?, times.first(), times.last()) else {
        return Ok(None);
    };
    let readings = imu::read(&path)?;
    imu_units::check(&readings).map_err(|(cause, remedy)| {
        Error::new(&path, cause)
            .remedy(format!("{remedy}; or run a graph that can do without, with `--set source.imu=false`"))
    })?;
    let camera_from_imu = match params.camera_from_imu {
        Some(mounting) => rotation(mounting)?,
        None => recorded_rotation(&path, calibration)?,
    };
    let convert = |reading: &Reading| ImuSample {
        time: reading.time + calibration.imu_time_offset_s + params.imu_time_offset_s,
        turn_rate: reading.turn_rate.map(|turn_rate| camera_from_imu * turn_rate),
        force: reading.force.map(|force| camera_from_imu * force),
        level_from_camera: reading
            .level_from_imu
            .map(|level_from_imu| level_from_imu * camera_from_imu.inverse()),
    };
    let all = readings.iter().map(convert);
    let samples: Vec<ImuSample> =
        all.clone().filter(|sample| (first - IMU_LEAD_S..last + IMU_LEAD_S).contains(&sample.time)).collect();
    if samples.is_empty() {
        let [its, theirs] = [span(all.map(|sample| sample.time)), span([first, last])];
        let cause = format!("the IMU's clock ({its}) does not overlap the frames' ({theirs})");
        bail!(
            Error::new(&path, cause)
                .remedy("set `imu_time_offset_s` to the seconds that must be added to it")
        );
    }
    warn_of_gaps(&path, &samples, first, last);
    Ok(Some(samples))
}

fn find(folder: &Path, params: &Params) -> Result<Option<PathBuf>, Error> {
    if let Some(name) = &params.imu_file {
        return locate(folder, name, "correct `imu_file`").map(Some);
    }
    let found = FILES.iter().map(|name| folder.join(name)).find(|path| params.wants_imu() && path.exists());
    if found.is_none() && params.require_imu {
        let cause = format!("this graph needs an IMU, but there is none of {}", FILES[1..].join(", "));
        let remedy = "name the file with `--set source.imu_file=FILE`, or run a graph that needs no IMU";
        return Err(Error::new(folder, cause).remedy(remedy));
    }
    Ok(found)
}

/// `camera_from_imu`, as the recording gives or implies it.
fn recorded_rotation(readings: &Path, camera: &Calibration) -> Result<Rotation> {
    if let Some(camera_from_imu) = camera.camera_from_imu {
        return Ok(camera_from_imu);
    }
    if readings.ends_with(KINECT_FILE) {
        // The Kinect's accelerometer has x left, y up and z forward, as fitting it to the motion capture
        // of TUM's fr1/rpy shows.
        return Ok(Rotation::from_axis_angle(&Vector::z_axis(), PI));
    }
    if !readings.ends_with(EUROC_FILE) {
        return Ok(Rotation::identity());
    }
    // The camera's own `sensor.yaml` places it on the body, whichever file gave its lens.
    let body_from = |sensor: &str| {
        let path = readings.ancestors().nth(2).unwrap_or(readings).join(sensor).join("sensor.yaml");
        if path.exists() { calibration::read_body_from_sensor(&path) } else { Ok(None) }
    };
    let body_from_camera = body_from("cam0")?.ok_or_else(|| {
        Error::new(readings, "the IMU's axes are unknown, as no cam0/sensor.yaml gives `T_BS`")
            .remedy("pass a camchain that has `T_cam_imu` with `--camera`, or set `camera_from_imu`")
    })?;
    Ok(body_from_camera.inv_mul(&body_from("imu0")?.unwrap_or_default()).rotation)
}

fn rotation(mounting: Mounting) -> Result<Rotation> {
    let quaternion = match mounting {
        Mounting::Quaternion(numbers) => {
            let quaternion = Quaternion::from(numbers);
            let length = quaternion.norm();
            ensure!(
                (length - 1.0).abs() < ROUNDING,
                "`camera_from_imu` has length {length:.3}; give a unit quaternion"
            );
            quaternion
        }
        Mounting::Rows(rows) => {
            let matrix = Matrix3::from(rows).transpose();
            ensure!(
                matrix.is_orthogonal(ROUNDING) && matrix.determinant() > 0.0,
                "`camera_from_imu` is not a rotation; its rows must be perpendicular unit vectors, and right-handed"
            );
            Rotation::from_rotation_matrix(&Rotation3::from_matrix_unchecked(matrix)).into_inner()
        }
    };
    Ok(Rotation::new_normalize(quaternion))
}

fn warn_of_gaps(path: &Path, samples: &[ImuSample], first: f64, last: f64) {
    let during = samples.iter().map(|sample| sample.time.clamp(first, last));
    let times: Vec<f64> = [first].into_iter().chain(during).chain([last]).collect();
    let gaps = times.windows(2).map(|pair| (pair[1] - pair[0], pair[0])).filter(|gap| gap.0 > MAX_GAP_S);
    if let Some((length, start)) = gaps.clone().max_by(|a, b| a.0.total_cmp(&b.0)) {
        let (path, count) = (path.display(), gaps.count());
        warn!(
            "{path}: the IMU has a gap of {length:.2} s from {start:.3} s, the longest of {count}; \
             frames in a gap rely on vision alone"
        );
    }
}
