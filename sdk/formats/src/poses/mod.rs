//! Camera poses in the formats of TUM, EuRoC, VINS, KITTI, Replica and Redwood, or one matrix to a file.
//!
//! All are `world_from_camera`, in metres. The content tells the format.

mod folder;
mod matrices;
#[cfg(test)]
mod tests;
mod times;

use std::path::Path;

use smalti_geometry::{Pose, Vector};
pub use times::read_times;

use crate::table::{Column, Row, Table};
use crate::timed_pose::{QUATERNION, rotation};
use crate::trajectory::TimedPose;
use crate::{Error, Result, transforms};

/// The poses of a file, of which at least one is known.
#[derive(Clone, Debug, PartialEq)]
pub enum Poses {
    /// In order of time. Of those with one time, only the first.
    Timed(Vec<TimedPose>),
    /// Without times, in order of their frames.
    Numbered(Vec<NumberedPose>),
}

/// The pose of a frame that is known by its number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct NumberedPose {
    /// Its place in the file from zero, or the number in its own file's name.
    pub number: u64,
    /// None where tracking was lost, which files mark with infinities, NaN or zeros.
    pub world_from_camera: Option<Pose>,
}

const POSITION: [Column; 3] = [
    &["tx", "x", "px", "prsrx", "posx", "positionx", "translationx"],
    &["ty", "y", "py", "prsry", "posy", "positiony", "translationy"],
    &["tz", "z", "pz", "prsrz", "posz", "positionz", "translationz"],
];
const TUM: [Column; 7] =
    [POSITION[0], POSITION[1], POSITION[2], QUATERNION[0], QUATERNION[1], QUATERNION[2], QUATERNION[3]];
/// Only Unix time in nanoseconds is this large.
const MIN_NANOSECONDS: f64 = 1e17;
/// The columns of EuRoC's ground truth: a time, a pose, a velocity and two biases.
const EUROC_WIDTH: usize = 17;
/// VINS writes a time, a pose and a velocity, or after closing loops no velocity. Its numbers have five decimals.
const VINS_WIDTH: usize = 11;
const VINS_DECIMALS: usize = 5;

/// Reads a file of poses, or a folder with a matrix in each `.txt` file.
pub fn read(path: &Path) -> Result<Poses> {
    read_on_clock(path, false)
}

/// The same, and across any step back of the clock if it `may_step`.
#[doc(hidden)]
pub fn read_on_clock(path: &Path, may_step: bool) -> Result<Poses> {
    let poses = if path.is_dir() { folder::read(path)? } else { read_file(path, may_step)? };
    let has_any = match &poses {
        Poses::Timed(poses) => !poses.is_empty(),
        Poses::Numbered(poses) => poses.iter().any(|pose| pose.world_from_camera.is_some()),
    };
    let lost =
        || Error::new(path, "every pose is marked as lost").remedy("run a graph that tracks the camera");
    has_any.then_some(poses).ok_or_else(lost)
}

/// Whether a file's poses are those of the IMU and not of the camera, as VINS's are.
pub fn are_of_imu(path: &Path) -> bool {
    let is_vins_table =
        |table: Table| !table.names(&TUM) && table.rows().next().is_some_and(|row| is_vins(&row));
    path.is_file() && !transforms::recognises(path) && Table::read(path).is_ok_and(is_vins_table)
}

fn is_vins(row: &Row) -> bool {
    let decimals = |at| row.field(at).split_once(['.', ',']).map(|(_, decimals)| decimals.len());
    let has_its_numbers = || decimals(0).is_none() && (1..8).all(|at| decimals(at) == Some(VINS_DECIMALS));
    match row.len() {
        VINS_WIDTH => row.has_trailing_comma() || has_its_numbers(),
        8 => row.has_trailing_comma() && has_its_numbers(),
        _ => false,
    }
}

/// Reads a file of one 4×4 or 3×4 matrix. It gives none for a pose that is marked as lost.
pub fn read_matrix(path: &Path) -> Result<Option<Pose>> {
    let table = Table::read(path)?;
    let poses = match table.width() {
        12 | 16 => each_row(&table, |row| matrices::pose(&values(row)?, row))?,
        _ => matrices::stacked(&table)?,
    };
    match poses[..] {
        [only] => Ok(only.world_from_camera),
        _ => Err(Error::new(path, format!("it has {} matrices", poses.len())).remedy("keep one to a file")),
    }
}

fn read_file(path: &Path, may_step: bool) -> Result<Poses> {
    if transforms::recognises(path) {
        return read_transforms(path);
    }
    let mut table = Table::read(path)?;
    table.may_step = may_step;
    if let Some(unit) = ["mm", "cm"].into_iter().find(|unit| table.has_unit(unit)) {
        return Err(
            Error::new(path, format!("its header gives lengths in {unit}")).remedy("convert them to metres")
        );
    }
    let first = table.rows().next().ok_or_else(|| Error::new(path, "it has no row of data"))?;
    let is_nanoseconds = first.number(0).is_ok_and(|time| time > MIN_NANOSECONDS);
    let ends_as_matrix = values(&first).is_ok_and(|values| values.ends_with(&[0.0, 0.0, 0.0, 1.0]));
    match first.len() {
        _ if table.names(&TUM) => with_quaternions(path, &table).map(Poses::Timed),
        8 if is_vins(&first) => with_w_first::<7>(path, &table).map(Poses::Timed),
        VINS_WIDTH if is_vins(&first) => with_w_first::<{ VINS_WIDTH - 1 }>(path, &table).map(Poses::Timed),
        width @ (8 | VINS_WIDTH) if width == VINS_WIDTH || is_nanoseconds && first.is_csv() => Err(first
            .error("`qw` may be the first of the quaternion, as in EuRoC and VINS, or the last, as in TUM")
            .remedy("name the columns in a first line, such as `timestamp,tx,ty,tz,qw,qx,qy,qz`")),
        8 => with_quaternions(path, &table).map(Poses::Timed),
        EUROC_WIDTH if !ends_as_matrix && is_nanoseconds => {
            with_w_first::<{ EUROC_WIDTH - 1 }>(path, &table).map(Poses::Timed)
        }
        13 => matrices::timed::<12>(path, &table).map(Poses::Timed),
        17 => matrices::timed::<16>(path, &table).map(Poses::Timed),
        12 | 16 => each_row(&table, |row| matrices::pose(&values(row)?, row)).map(Poses::Numbered),
        7 => each_row(&table, |row| {
            let numbers: Vec<f64> = (0..7).map(|index| row.number(index)).collect::<Result<_>>()?;
            from_quaternion(&numbers, path, row.line()).map(Some)
        })
        .map(Poses::Numbered),
        3 | 4 => matrices::stacked(&table).map(Poses::Numbered),
        width => Err(first.error(format!("no format of poses has {width} columns")).remedy(
            "write each row as `timestamp tx ty tz qx qy qz qw`, or as the 12 or 16 numbers of a matrix",
        )),
    }
}

fn with_quaternions(path: &Path, table: &Table) -> Result<Vec<TimedPose>> {
    timed(table, TUM, |values, line| from_quaternion(&values, path, line))
}

/// Rows without a header, of a timestamp and `N` numbers that start with `tx ty tz qw qx qy qz`.
fn with_w_first<const N: usize>(path: &Path, table: &Table) -> Result<Vec<TimedPose>> {
    timed(table, [&["number"]; N], |values, line| {
        from_quaternion(&[0, 1, 2, 4, 5, 6, 3].map(|index| values[index]), path, line)
    })
}

fn timed<const N: usize>(
    table: &Table,
    columns: [Column; N],
    pose: impl Fn([f64; N], usize) -> Result<Pose>,
) -> Result<Vec<TimedPose>> {
    let records = table.records(columns)?.into_iter();
    records
        .map(|row| Ok(TimedPose { time: row.time, world_from_camera: pose(row.values, row.line)? }))
        .collect()
}

/// From `tx ty tz qx qy qz qw`.
fn from_quaternion(values: &[f64], path: &Path, line: usize) -> Result<Pose> {
    let rotation = rotation([3, 4, 5, 6].map(|index| values[index]), path, line)?;
    Ok(Pose::from_parts(Vector::from_row_slice(&values[..3]).into(), rotation))
}

/// One pose from each row. All rows must be as long as the first.
fn each_row(table: &Table, pose: impl Fn(&Row) -> Result<Option<Pose>>) -> Result<Vec<NumberedPose>> {
    let width = table.width();
    let numbered = table.rows().zip(0..).map(|(row, number)| {
        check_width(&row, width)?;
        Ok(NumberedPose { number, world_from_camera: pose(&row)? })
    });
    numbered.collect()
}

fn check_width(row: &Row, width: usize) -> Result<()> {
    let cause = || format!("expected {width} columns but found {}", row.len());
    if row.len() == width { Ok(()) } else { Err(row.error(cause()).remedy("complete or remove the pose")) }
}

fn values(row: &Row) -> Result<Vec<f64>> {
    (0..row.len()).map(|index| row.value(index)).collect()
}

fn read_transforms(path: &Path) -> Result<Poses> {
    let views = transforms::read(path)?;
    let numbered = |it: &transforms::View| NumberedPose {
        number: it.time as u64,
        world_from_camera: it.world_from_camera,
    };
    let timed =
        |it: &transforms::View| Some(TimedPose { time: it.time, world_from_camera: it.world_from_camera? });
    Ok(match transforms::are_numbered(&views) {
        true => Poses::Numbered(views.iter().map(numbered).collect()),
        false => Poses::Timed(views.iter().filter_map(timed).collect()),
    })
}
