//! The keys that smalti adds to a calibration: what a sensor does that its lenses do not say.

use std::ops::RangeInclusive;

use smalti_geometry::{Pose, Vector};

use super::node::Node;
use super::{Calibration, Fault, Parsed, ROUNDING};
use crate::rigid;

pub(super) const DEPTH_DISTORTION: &str = "depth_distortion";

/// Bounds on the values. Each is far beyond any real sensor, yet catches a value that was given in milliseconds or
/// millimetres.
const DELAY_S: RangeInclusive<f64> = -0.5..=0.5;
const READOUT_S: RangeInclusive<f64> = -0.1..=0.1;
const NOISE_M: RangeInclusive<f64> = 1e-5..=0.1;
const DISTORTION_PER_M: RangeInclusive<f64> = -0.5..=0.5;
const FARTHEST_IMU_M: f64 = 5.0;

/// The camera with the timing and the depth errors that `map` gives.
pub(super) fn with_corrections(camera: Calibration, map: &Node) -> Parsed<Calibration> {
    let in_seconds = "give it in seconds: 0.028 for 28 ms";
    let delay_s = bounded(map, &["colour_delay_s", "color_delay_s"], DELAY_S, in_seconds)?;
    Ok(Calibration {
        colour_delay_s: delay_s.unwrap_or_default(),
        readout_s: bounded(map, &["readout_s"], READOUT_S, in_seconds)?,
        depth_distortion: depth_distortion(map)?,
        depth_noise_at_1m: bounded(
            map,
            &["depth_noise_at_1m"],
            NOISE_M,
            "give it in metres: 0.0015 for 1.5 mm",
        )?,
        ..camera
    })
}

/// The camera with the IMU's mounting and clock, as `map` gives them.
pub(super) fn with_imu(camera: Calibration, map: &Node) -> Parsed<Calibration> {
    let rotation = |rows: &Node| {
        rows.numbers()
            .and_then(|rows| rigid::rotation(&rows, ROUNDING))
            .ok_or_else(|| Fault::new("`camera_from_imu` is not a rotation", "write its three rows"))
    };
    let position = |list: &Node| match list.numbers().as_deref() {
        Some(&[x, y, z]) if x.hypot(y).hypot(z) <= FARTHEST_IMU_M => Ok(Vector::new(x, y, z)),
        _ => Err(Fault::new(
            format!("`imu_position` is not three numbers within {FARTHEST_IMU_M} m"),
            "give the IMU's x, y and z in the camera's frame, in metres",
        )),
    };
    Ok(Calibration {
        imu_position: map.get(&["imu_position"]).map(position).transpose()?,
        camera_from_imu: map.get(&["camera_from_imu"]).map(rotation).transpose()?,
        imu_time_offset_s: map.scalar(&["imu_time_offset_s"])?.unwrap_or_default(),
        ..camera
    })
}

/// The camera with the mounting that another tool's keys give, unless smalti's own have given one.
pub(super) fn mounted(camera: Calibration, camera_from_imu: Option<Pose>) -> Calibration {
    Calibration {
        camera_from_imu: camera.camera_from_imu.or(camera_from_imu.map(|pose| pose.rotation)),
        imu_position: camera.imu_position.or(camera_from_imu.map(|pose| pose.translation.vector)),
        ..camera
    }
}

fn bounded(
    map: &Node,
    names: &[&str],
    range: RangeInclusive<f64>,
    remedy: &'static str,
) -> Parsed<Option<f64>> {
    match map.scalar(names)? {
        Some(value) if !range.contains(&value) => {
            let cause =
                format!("`{}` is {value}, which is not from {} to {}", names[0], range.start(), range.end());
            Err(Fault::new(cause, remedy))
        }
        value => Ok(value),
    }
}

fn depth_distortion(map: &Node) -> Parsed<[f64; 5]> {
    let Some(list) = map.get(&[DEPTH_DISTORTION]) else { return Ok([0.0; 5]) };
    let factors = list.numbers().and_then(|numbers| <[f64; 5]>::try_from(numbers).ok());
    factors.filter(|all| all.iter().all(|factor| DISTORTION_PER_M.contains(factor))).ok_or_else(|| {
        let (least, most) = DISTORTION_PER_M.into_inner();
        Fault::new(
            format!("`{DEPTH_DISTORTION}` is not five numbers from {least} to {most}"),
            "list the factors of x, y, x², xy and y² in 1/m, with decimal points; a lens's distortion is \
             `distortion_coefficients`",
        )
    })
}
