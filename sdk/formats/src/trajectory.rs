//! Trajectories in the TUM format: `timestamp tx ty tz qx qy qz qw` on each line.

use std::io::{self, Write};
use std::path::Path;

use smalti_geometry::{Pose, Rotation};

use crate::poses::{self, Poses};
pub use crate::timed_pose::TimedPose;
use crate::{Error, Result, atomic};

/// Times this close are one moment: some files round their timestamps to a millisecond.
const SAME_MOMENT_S: f64 = 1e-3;

/// Reads at least one pose, from any format of [`poses::read`] that has times. They come in order of time,
/// and of those with one time only the first.
pub fn read(path: &Path) -> Result<Vec<TimedPose>> {
    match poses::read(path)? {
        Poses::Timed(poses) => Ok(poses),
        Poses::Numbered(_) => Err(Error::new(path, "its poses have no timestamps")
            .remedy("write each row as `timestamp tx ty tz qx qy qz qw`")),
    }
}

/// Writes poses in the order given. Timestamps have six decimals.
pub fn write(path: &Path, poses: impl IntoIterator<Item = TimedPose>) -> Result<()> {
    atomic::write(path, |file| {
        writeln!(file, "# timestamp tx ty tz qx qy qz qw")?;
        for TimedPose { time, world_from_camera } in poses {
            let [x, y, z] = world_from_camera.translation.vector.into();
            let [qx, qy, qz, qw] = world_from_camera.rotation.coords.into();
            if ![time, x, y, z, qx, qy, qz, qw].iter().all(|number| number.is_finite()) {
                return Err(io::Error::other(format!("the pose at {time:.6} s is not finite")));
            }
            writeln!(file, "{time:.6} {x:.6} {y:.6} {z:.6} {qx:.9} {qy:.9} {qz:.9} {qw:.9}")?;
        }
        Ok(())
    })
}

/// The pose at `time`, from `poses` in order of time.
///
/// There is none outside their span, or between two that are over `max_gap_s` apart, except within a
/// millisecond of a pose.
pub fn interpolate(poses: &[TimedPose], time: f64, max_gap_s: f64) -> Option<Pose> {
    let (earlier, later) = poses.split_at(poses.partition_point(|pose| pose.time <= time));
    match (earlier.last(), later.first()) {
        (Some(before), Some(after)) if after.time - before.time <= max_gap_s => {
            let fraction = (time - before.time) / (after.time - before.time);
            let (from, to) = (before.world_from_camera, after.world_from_camera);
            let position = from.translation.vector.lerp(&to.translation.vector, fraction);
            let turn = from.rotation.inverse() * to.rotation;
            let rotation = from.rotation * Rotation::from_scaled_axis(turn.scaled_axis() * fraction);
            Some(Pose::from_parts(position.into(), rotation))
        }
        (before, after) => {
            let near = before.into_iter().chain(after).find(|pose| (pose.time - time).abs() <= SAME_MOMENT_S);
            near.map(|pose| pose.world_from_camera)
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use smalti_geometry::Vector;

    use super::*;

    fn pose(time: f64, x: f64, yaw: f64) -> TimedPose {
        TimedPose { time, world_from_camera: Pose::new(Vector::x() * x, Vector::z() * yaw) }
    }

    #[test]
    fn interpolation_takes_the_short_way_and_stops_at_gaps_and_ends() {
        let poses = [pose(1.0, 0.0, 3.0), pose(1.1, 4.0, -3.0), pose(5.0, 9.0, 0.0)];
        let middle = interpolate(&poses, 1.05, 0.5).unwrap();
        assert!((middle.translation.x - 2.0).abs() < 1e-9);
        assert!((middle.rotation.angle() - std::f64::consts::PI).abs() < 1e-6);
        for time in [0.9, 3.0, 5.1] {
            assert_eq!(interpolate(&poses, time, 0.5), None);
        }
        assert_eq!(interpolate(&poses, 4.9996, 0.5), Some(poses[2].world_from_camera));
    }

    #[test]
    fn a_header_may_put_w_first_and_a_wrong_quaternion_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("poses.txt");
        std::fs::write(&path, "#time,x,y,z,q_w,q_x,q_y,q_z\n2,5,0,0,1,0,0,0\n").unwrap();
        assert_eq!(read(&path).unwrap(), [pose(2.0, 5.0, 0.0)]);
        std::fs::write(&path, "1 0 0 0 0 0 0 1\n2 0 0 0 0 0 0 0\n").unwrap();
        assert_eq!(read(&path).unwrap_err().line, Some(2));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_pose_and_its_six_decimals_survive(
            micros in 0..2_000_000_000_000_000_u64,
            shift in prop::array::uniform3(-100.0..100.0),
            turn in prop::array::uniform3(-3.0..3.0),
        ) {
            let folder = tempfile::tempdir().unwrap();
            let path = folder.path().join("trajectory.txt");
            let stamp = format!("{}.{:06}", micros / 1_000_000, micros % 1_000_000);
            let world_from_camera = Pose::new(shift.into(), turn.into());
            write(&path, [TimedPose { time: stamp.parse().unwrap(), world_from_camera }]).unwrap();
            let back = read(&path).unwrap()[0];
            prop_assert_eq!(format!("{:.6}", back.time), stamp);
            prop_assert!((back.world_from_camera.to_matrix() - world_from_camera.to_matrix()).norm() < 1e-5);
        }
    }
}
