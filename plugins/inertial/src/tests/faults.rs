use smalti_sdk::geometry::nalgebra::Quaternion;
use smalti_sdk::geometry::{Rotation, Vector};
use smalti_sdk::messages::ImuSample;

use super::rig::{Rig, corridor, steady_turn, sweep, waving};
use super::{accelerometer, ahrs, assert_below, during};

/// The one warning of a rig whose IMU must be out of use from `silent_from` on, and never have had weight.
#[track_caller]
fn warning(rig: Rig, silent_from: f64) -> String {
    let (outcomes, report) = rig.run();
    let [warning] = report.warnings.try_into().unwrap();
    for frame in during(&outcomes, silent_from..) {
        assert!(frame.seed.is_none() && frame.gravity.is_none(), "at {} s: {warning}", frame.time);
    }
    assert!(
        outcomes.iter().flat_map(|frame| &frame.seed).all(|seed| seed.turn_variance.is_none()),
        "{warning}"
    );
    warning
}

fn numbers_between(text: &str, open: &str, close: &str) -> Vec<f64> {
    let inside = text.split_once(open).and_then(|(_, rest)| rest.split_once(close)).expect(text).0;
    inside.split(',').map(|number| number.trim().parse().unwrap()).collect()
}

fn advised_mounting(warning: &str) -> Rotation {
    let numbers: [f64; 4] =
        numbers_between(warning, "`source.camera_from_imu` to [", "]").try_into().unwrap();
    Rotation::new_normalize(Quaternion::from(numbers))
}

fn mounting(degrees: i32) -> Rotation {
    Rotation::new(Vector::new(0.6, 0.48, -0.64) * f64::from(degrees).to_radians())
}

fn mount<const DEGREES: i32>(sample: &mut ImuSample) {
    let camera_from_imu = mounting(DEGREES);
    sample.turn_rate = sample.turn_rate.map(|rate| camera_from_imu.inverse() * rate);
    sample.force = sample.force.map(|force| camera_from_imu.inverse() * force);
    sample.level_from_camera =
        sample.level_from_camera.map(|level_from_camera| level_from_camera * camera_from_imu);
}

#[test]
fn a_wrong_mounting_is_named_with_the_right_one() {
    for path in [sweep, steady_turn, corridor, waving] {
        for (degrees, tamper) in [(20, mount::<20> as fn(&mut _)), (90, mount::<90>), (180, mount::<180>)] {
            let warning = warning(Rig { tamper, ..Rig::new(path) }, 4.0);
            assert_below!(advised_mounting(&warning).angle_to(&mounting(degrees)).to_degrees(), 2.0);
        }
    }
}

#[test]
fn a_wrong_mounting_is_found_from_few_tracked_frames() {
    let rig = || Rig { tamper: mount::<90>, seconds: 30.0, ..Rig::new(sweep) };
    for rig in [Rig { every: 40, ..rig() }, Rig { lost: |tick| tick % 20 > 0, ..rig() }] {
        assert_below!(advised_mounting(&warning(rig, 8.0)).angle_to(&mounting(90)).to_degrees(), 3.0);
    }
}

#[test]
fn the_mounting_of_an_ahrs_and_of_a_lone_accelerometer_is_checked_too() {
    for sensor in [ahrs, accelerometer] {
        let warning = warning(Rig { sensor, tamper: mount::<150>, ..Rig::new(waving) }, 4.0);
        assert_below!(advised_mounting(&warning).angle_to(&mounting(150)).to_degrees(), 3.0);
    }
}

#[test]
fn gravity_is_unsure_until_a_wrong_mounting_is_found() {
    let (outcomes, _) = Rig { tamper: mount::<90>, seconds: 3.0, ..Rig::new(sweep) }.run();
    assert!(outcomes.iter().flat_map(|frame| frame.gravity).all(|gravity| gravity.sigma_rad > 0.1));
}

#[test]
fn a_wrong_scale_is_named() {
    for path in [sweep, corridor, steady_turn] {
        let tamper = |sample: &mut ImuSample| {
            sample.turn_rate = sample.turn_rate.map(|rate| rate.map(f64::to_degrees))
        };
        let warning = warning(Rig { tamper, ..Rig::new(path) }, 3.0);
        assert!(warning.contains("degrees a second"), "{warning}");
    }
    let tamper = |sample: &mut ImuSample| sample.turn_rate = sample.turn_rate.map(|rate| rate / 2.0);
    let warning = warning(Rig { tamper, ..Rig::new(sweep) }, 3.0);
    assert_below!((numbers_between(&warning, "turns", "times")[0] - 0.5).abs(), 0.03);
}

#[test]
fn a_time_offset_is_named_with_its_sign() {
    for offset_s in [-0.1, 0.05] {
        let warning = warning(Rig { offset_s, ..Rig::new(waving) }, 4.0);
        assert!(warning.contains("`source.imu_time_offset_s`"), "{warning}");
        assert_below!((numbers_between(&warning, "add", "(")[0] - offset_s).abs(), 0.005);
    }
}

#[test]
fn a_reversed_axis_is_named() {
    let tamper = |sample: &mut ImuSample| sample.turn_rate.iter_mut().for_each(|rate| rate.x *= -1.0);
    let warning = warning(Rig { tamper, ..Rig::new(waving) }, 3.0);
    assert!(warning.contains("left-handed"), "{warning}");
}

#[test]
fn the_imu_of_another_motion_is_not_blamed_on_the_mounting() {
    let warning = warning(Rig { offset_s: 100.0, ..Rig::new(waving) }, 4.0);
    assert!(warning.contains("no mounting"), "{warning}");
}
