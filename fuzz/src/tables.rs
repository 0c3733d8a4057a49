//! Lists of images, inertial readings, poses and times.

use std::fs;

use smalti_formats::poses::{self, Poses};
use smalti_formats::trajectory::{self, TimedPose};
use smalti_formats::{TumWriter, imu, listing};
use smalti_geometry::{Camera, Pose, Vector};

use crate::{Seeds, samples, saved, scratch, stays_inside, utf16, written};

/// What smalti writes, and a sample of each other layout.
pub fn seeds() -> Seeds {
    let times = [1_400_000_000.5, 1_400_000_000.6];
    let mut recording = TumWriter::create(&scratch("tum"), &Camera::centred(1, 1, 1.0))?;
    for time in times {
        recording.add_frame(time, &[1.0], None)?;
        recording.add_imu(time, Vector::x(), Vector::y() * 9.8);
    }
    recording.finish()?;
    let poses = times.map(|time| TimedPose { time, world_from_camera: Pose::new(Vector::x(), Vector::y()) });
    let (list, imu) = (fs::read(scratch("tum/depth.txt"))?, fs::read(scratch("tum/imu.csv"))?);
    let ours = [utf16(&list), list, imu, written(|path| trajectory::write(path, poses))?];
    Ok(samples(include_str!("../samples/tables.txt")).chain(ours).collect())
}

/// Whatever has times must come in order of them.
pub fn read(bytes: &[u8]) -> bool {
    let path = saved("table", bytes);
    let mut is_read =
        poses::read_times(&path).is_ok() | poses::read_matrix(&path).is_ok() | poses::are_of_imu(&path);
    let mut check = |times: Vec<f64>| {
        assert!(times.is_sorted_by(|a, b| a < b) && times.iter().all(|time| time.is_finite()), "{times:?}");
        is_read |= !times.is_empty();
    };
    check(imu::read(&path).iter().flatten().map(|reading| reading.time).collect());
    match poses::read(&path) {
        Ok(Poses::Timed(poses)) => check(poses.iter().map(|pose| pose.time).collect()),
        Ok(Poses::Numbered(poses)) => check((0..poses.len()).map(|index| index as f64).collect()),
        Err(_) => {}
    }
    if let Some(text) = smalti_text::decode(bytes).filter(|text| stays_inside(text)) {
        check(listing::read_images(&path).iter().flat_map(|it| &it.rows).map(|row| row.time).collect());
        let pairs = listing::read_associations(&path);
        check(pairs.iter().flat_map(|it| &it.rows).map(|row| row[0].time).collect());
        // Its lines as the names in a folder.
        let names = listing::by_name(text.lines().map(Into::into).collect());
        check(names.iter().flatten().map(|entry| entry.time).collect());
    }
    is_read
}
