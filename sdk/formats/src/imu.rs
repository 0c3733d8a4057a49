//! Inertial readings, in the sensor's own axes and on its own clock.

use std::path::Path;

use smalti_geometry::{Rotation, Vector};

use crate::table::{Column, Table};
use crate::timed_pose::{QUATERNION, rotation};
use crate::{Error, Result};

/// One row. It has what its kind of file has.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Reading {
    /// Seconds.
    pub time: f64,
    /// The gyroscope's reading, in radians a second.
    pub turn_rate: Option<Vector>,
    /// The accelerometer's reading, in m/s².
    pub force: Option<Vector>,
    /// An AHRS's orientation, in a world whose z is up.
    pub level_from_imu: Option<Rotation>,
}

const TURN_RATE: [Column; 3] = [
    &["wx", "wrssx", "gx", "gyrox", "omegax", "angularvelocityx"],
    &["wy", "wrssy", "gy", "gyroy", "omegay", "angularvelocityy"],
    &["wz", "wrssz", "gz", "gyroz", "omegaz", "angularvelocityz"],
];
const FORCE: [Column; 3] = [
    &["ax", "arssx", "accx", "accelx", "alphax", "linearaccelerationx"],
    &["ay", "arssy", "accy", "accely", "alphay", "linearaccelerationy"],
    &["az", "arssz", "accz", "accelz", "alphaz", "linearaccelerationz"],
];

/// Reads at least one reading, in order of time. The header tells the kind, or else the number of columns
/// after the timestamp:
///
/// | columns | content |
/// |---|---|
/// | 3 | `ax ay az`, as in TUM's `accelerometer.txt` |
/// | 4 | `qx qy qz qw` |
/// | 6 | `wx wy wz ax ay az`, as in EuRoC |
pub fn read(path: &Path) -> Result<Vec<Reading>> {
    read_on_clock(path, false)
}

/// The same, and across any step back of the clock if it `may_step`.
#[doc(hidden)]
pub fn read_on_clock(path: &Path, may_step: bool) -> Result<Vec<Reading>> {
    let mut table = Table::read(path)?;
    table.may_step = may_step;
    let at = |time| Reading { time, ..Reading::default() };
    let kinds: [&[Column]; 3] = [&[TURN_RATE, FORCE].concat(), &QUATERNION, &FORCE];
    // Beside an accelerometer, columns with unknown names may be a gyroscope's.
    let named =
        kinds.into_iter().find(|columns| table.names(columns) && (columns.len() > 3 || table.width() < 7));
    if named.is_none() && table.width() == 4 && table.names(&TURN_RATE) {
        return Err(
            Error::new(path, "it has a gyroscope's readings alone").remedy("add the columns `ax ay az`")
        );
    }
    match named.map_or(table.width() - 1, <[Column]>::len) {
        3 => {
            let records = table.records(FORCE)?.into_iter();
            Ok(records.map(|row| Reading { force: Some(row.values.into()), ..at(row.time) }).collect())
        }
        4 => {
            let readings = table.records(QUATERNION)?.into_iter().map(|row| {
                Ok(Reading { level_from_imu: Some(rotation(row.values, path, row.line)?), ..at(row.time) })
            });
            readings.collect()
        }
        6.. => {
            let ([wx, wy, wz], [ax, ay, az]) = (TURN_RATE, FORCE);
            let readings = table.records([wx, wy, wz, ax, ay, az])?.into_iter().map(|row| {
                let [turn_rate, force] =
                    [0, 3].map(|start| Some(Vector::from_row_slice(&row.values[start..][..3])));
                Reading { turn_rate, force, ..at(row.time) }
            });
            Ok(readings.collect())
        }
        columns => Err(Error::new(path, format!("its rows have {columns} columns after the timestamp"))
            .remedy("an IMU file has `wx wy wz ax ay az`, `qx qy qz qw` or `ax ay az`")),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use smalti_geometry::Camera;

    use super::*;
    use crate::TumWriter;
    use crate::testing::{saved, seeded, spelling};

    fn parse(text: &str) -> Result<Vec<Reading>> {
        read(saved(text).path())
    }

    #[test]
    fn written_readings_are_read_back_even_before_time_zero() {
        let folder = tempfile::tempdir().unwrap();
        let (turn_rate, force) = (Vector::new(0.1, -0.2, 0.3), Vector::new(1.0, -9.5, 2.0));
        let mut writer = TumWriter::create(folder.path(), &Camera::centred(4, 3, 4.0)).unwrap();
        writer.add_imu(-0.005, turn_rate, force);
        writer.finish().unwrap();
        let expected =
            Reading { time: -0.005, turn_rate: Some(turn_rate), force: Some(force), level_from_imu: None };
        assert_eq!(read(&folder.path().join("imu.csv")).unwrap(), [expected]);
    }

    #[test]
    fn the_columns_tell_the_kind() {
        assert_eq!(parse("1 0 9.8 0").unwrap()[0].force, Some(Vector::y() * 9.8));
        assert_eq!(parse("1 0 0 0 1").unwrap()[0].level_from_imu, Some(Rotation::identity()));
        let force_first = parse("time,ax,ay,az,gx,gy,gz,celsius\n1,0,9.8,0,0.5,0,0,21").unwrap()[0];
        assert_eq!(
            (force_first.force, force_first.turn_rate),
            (Some(Vector::y() * 9.8), Some(Vector::x() * 0.5))
        );
        assert!(parse("1 2 3").unwrap_err().cause.contains("2 columns"));
        assert_eq!(parse("t,ax,ay,az,celsius\n1,0,9.8,0,21").unwrap()[0].force, Some(Vector::y() * 9.8));
        assert!(parse("t,gx,gy,gz\n1,0,0,0").unwrap_err().cause.contains("gyroscope"));
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn every_spelling_gives_the_same_reading(spelling in spelling(), values in prop::array::uniform6(-20.0..20.0)) {
            let row: String = values.iter().map(|value: &f64| format!(" {value:e}")).collect();
            let [turn_rate, force] = [0, 3].map(|start| Some(Vector::from_row_slice(&values[start..][..3])));
            let read = read(spelling.save(&format!("0.5{row}\n")).path()).unwrap();
            prop_assert_eq!(read, [Reading { time: 0.5, turn_rate, force, level_from_imu: None }]);
        }
    }
}
