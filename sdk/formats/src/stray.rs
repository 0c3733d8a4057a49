//! The two tables of Stray Scanner.

use std::path::Path;

use smalti_geometry::{Pose, Vector, median};

use crate::imu::Reading;
use crate::table::{Column, Row, Table};
use crate::timed_pose::rotation;
use crate::{Error, Result};

const STANDARD_GRAVITY: f64 = 9.80665;
/// Newer versions of the app write the accelerometer in g, under the same header.
const MAX_FORCE_IN_G: f64 = 3.0;
const IMU: [Column; 6] = [&["ax"], &["ay"], &["az"], &["alphax"], &["alphay"], &["alphaz"]];

/// One row of `odometry.csv`.
#[derive(Clone, Copy, Debug)]
pub struct Frame {
    /// Seconds.
    pub time: f64,
    /// The number in its images' names.
    pub number: u64,
    /// A phone without LiDAR may have none.
    pub world_from_camera: Option<Pose>,
    /// `fx`, `fy`, `cx` and `cy` in the video's pixels. Older versions of the app leave them out.
    pub pinhole: Option<[f64; 4]>,
}

/// Reads `odometry.csv`, in the order of its rows.
pub fn read_frames(path: &Path) -> Result<Vec<Frame>> {
    let table = Table::read(path)?;
    let width = if table.width() < 13 { 9 } else { 13 };
    let mut last = None;
    let frame = |row: Row| {
        if row.len() < width {
            let cause = format!("expected {width} columns but found {}", row.len());
            return Err(row
                .error(cause)
                .remedy("each row starts `timestamp, frame, x, y, z, qx, qy, qz, qw`"));
        }
        let pose: Vec<f64> = (2..9).map(|index| row.value(index)).collect::<Result<_>>()?;
        let known = pose.iter().all(|value| value.is_finite()).then(|| {
            let turn = rotation([pose[3], pose[4], pose[5], pose[6]], path, row.line())?;
            Ok::<_, Error>(Pose::from_parts(Vector::from_row_slice(&pose[..3]).into(), turn))
        });
        let pinhole: Vec<f64> = (9..width).map(|index| row.number(index)).collect::<Result<_>>()?;
        let (time, number) = (row.number(0)?, row.number(1)? as u64);
        if let Some(last) = last.replace(number).filter(|last| *last >= number) {
            return Err(row
                .error(format!("frame {number} follows frame {last}"))
                .remedy("correct the wrong number"));
        }
        Ok(Frame { time, number, world_from_camera: known.transpose()?, pinhole: pinhole.try_into().ok() })
    };
    table.rows().map(frame).collect()
}

/// Reads `imu.csv`, in the camera's axes and in m/s².
pub fn read_imu(path: &Path) -> Result<Vec<Reading>> {
    let records = Table::read(path)?.records(IMU)?;
    let force = median(records.iter().map(|record| Vector::from_row_slice(&record.values[..3]).norm()));
    let unit = if force.is_some_and(|force| force < MAX_FORCE_IN_G) { STANDARD_GRAVITY } else { 1.0 };
    // iOS has the handset's axes: x right and y up in portrait, and z out of the screen. Its accelerometer reads
    // the pull of gravity, and not the force that opposes it.
    let in_camera = |axes: &[f64]| -Vector::new(axes[1], axes[0], axes[2]);
    let readings = records.iter().map(|record| Reading {
        time: record.time,
        turn_rate: Some(in_camera(&record.values[3..])),
        force: Some(-unit * in_camera(&record.values[..3])),
        level_from_imu: None,
    });
    Ok(readings.collect())
}
