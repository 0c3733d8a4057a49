//! Calibration from journals that are made of true homographies and known noise, without any image.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use smalti_formats::calibration::mounting::Mounting;
use smalti_sdk::geometry::Vector;
use smalti_sdk::geometry::nalgebra::UnitComplex;
use smalti_sdk::messages::Stamp;

use super::mount::NAMES;
use super::*;
use crate::floor::Planar;
use crate::homography::{Fit, Information, Step, from_step, normalised};
use crate::measurements::{Entry, Link};
use crate::tests::{Driving, STRAIGHT, USUAL, WEAVING, mounted, raised};

const FRAMES: usize = 300;
const FRAMES_PER_KEY: usize = 10;
/// Of each entry of a homography.
const NOISE: f64 = 2e-4;

/// Nearly normal, with a standard deviation of one.
fn bell(random: &mut Pcg64Mcg) -> f64 {
    (0..3).map(|_| random.random_range(-1.0..1.0)).sum()
}

/// `counted` is the factor by which the wheels misjudge a frame's distance, if there are any.
fn measurements(
    mount: [f64; 6],
    driving: Driving,
    counted: impl Fn(usize) -> Option<f64>,
    seed: u64,
) -> MeasurementLog {
    let (mut random, mut measurements) = (Pcg64Mcg::seed_from_u64(seed), MeasurementLog::default());
    let (mut robot, mut wheels, mut cameras) = (Planar::identity(), Planar::identity(), Vec::new());
    for frame in 0..FRAMES {
        let (time, mut step) = (frame as f64 / 30.0, driving.step(frame as f64 / 30.0, 1.0 / 30.0));
        robot *= step;
        step.translation.vector *= counted(frame).unwrap_or(1.0) * (1.0 + 0.02 * bell(&mut random));
        wheels *= step * Planar::rotation(4e-4 * bell(&mut random));
        cameras.push(raised(&robot) * mounted(mount));
        let (key, is_key) = (measurements.key, frame % FRAMES_PER_KEY == 0);
        let (motion, down) = (cameras[frame].inv_mul(&cameras[key]), cameras[key].inverse() * -Vector::z());
        let exact = motion.to_matrix().fixed_view::<3, 3>(0, 0)
            + motion.translation.vector * down.transpose() / mount[5];
        let live_from_key = normalised(exact) * from_step(&Step::from_fn(|_, _| NOISE * bell(&mut random)));
        let fit = Box::new(Fit { live_from_key, information: Information::identity() / NOISE.powi(2) });
        measurements.entries.push(Entry {
            stamp: Stamp::new(frame as u64, time),
            segment: 0,
            link: if frame == 0 { Link::Start } else { Link::Aligned { key, fit, shows_tilt: is_key } },
            wheels: counted(frame).map(|_| wheels),
            published: None,
        });
        if is_key {
            measurements.make_last_the_key();
        }
    }
    measurements
}

fn calibrate(measurements: &MeasurementLog, wheels: Wheels, height_m: Option<f64>) -> Calibrator {
    let mut calibrator = Calibrator::new(wheels, height_m, None, true).unwrap();
    calibrator.solve(measurements);
    calibrator
}

fn errors(found: &Mount, truth: [f64; 6]) -> [f64; 6] {
    std::array::from_fn(|index| UnitComplex::new(found.0[index].value - truth[index]).angle())
}

/// Exactly the `unknown` values are reported as such, and the others are within four of their sigmas.
#[track_caller]
fn expect(calibrator: &Calibrator, truth: [f64; 6], unknown: &[&str]) {
    let found = calibrator.mount().expect("there is no mounting");
    for (index, error) in errors(&found, truth).into_iter().enumerate() {
        let (is_known, text) = (found.is_known(index), found.describe(index));
        assert_eq!(is_known, !unknown.contains(&NAMES[index]), "{text} in {found:?}");
        assert!(!is_known || error.abs() < 4.0 * found.0[index].sigma, "{text} is off by {error}");
    }
}

#[test]
fn any_mounting_is_found_without_a_guess_and_its_sigmas_are_honest() {
    const TRIALS: u64 = 40;
    let mut squares = [0.0; 6];
    for seed in 0..TRIALS {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let truth = [-0.9..0.9, -1.1..1.1, -3.1..3.1, -0.3..0.3, -0.2..0.2, 0.1..0.6]
            .map(|it| random.random_range(it));
        let calibrator =
            calibrate(&measurements(truth, WEAVING, |_| Some(1.0), seed), Wheels::Distance, None);
        expect(&calibrator, truth, &[]);
        let found = calibrator.mount().unwrap();
        for (index, error) in errors(&found, truth).into_iter().enumerate() {
            assert!(error.abs() < 0.004, "{} is off by {error}", NAMES[index]);
            squares[index] += (error / found.0[index].sigma).powi(2) / TRIALS as f64;
        }
    }
    assert!(squares.iter().all(|mean| mean.sqrt() < 1.3), "{squares:?}");
    assert!(squares[HEIGHT].sqrt() > 0.3, "{squares:?}");
}

#[test]
fn a_straight_drive_does_not_show_the_position() {
    let with_wheels = measurements(USUAL, STRAIGHT, |_| Some(1.0), 1);
    expect(&calibrate(&with_wheels, Wheels::Distance, None), USUAL, &["x", "y"]);
    let without = measurements(USUAL, STRAIGHT, |_| None, 1);
    expect(&calibrate(&without, Wheels::Distance, Some(USUAL[HEIGHT])), USUAL, &["x", "y"]);
}

#[test]
fn one_circle_or_a_turn_on_the_spot_shows_only_the_tilt() {
    for driving in [Driving(|_| [0.2, 0.5]), Driving(|_| [0.0, 0.5])] {
        let calibrator = calibrate(&measurements(USUAL, driving, |_| Some(1.0), 2), Wheels::Distance, None);
        expect(&calibrator, USUAL, &["yaw", "x", "y", "height"]);
        assert!(calibrator.scale_warning().is_some());
    }
}

#[test]
fn a_wrong_tilt_from_a_bad_start_is_left_behind() {
    let other = measurements([-0.9, -0.8, 0.0, 0.2, 0.0, 0.3], WEAVING, |_| Some(1.0), 9);
    let mut calibrator = calibrate(&other, Wheels::Distance, None);
    calibrator.solve(&measurements(USUAL, WEAVING, |_| Some(1.0), 9));
    expect(&calibrator, USUAL, &[]);
}

#[test]
fn a_robot_that_stands_shows_nothing() {
    let measurements = measurements(USUAL, Driving(|_| [0.0; 2]), |_| Some(1.0), 3);
    assert_eq!(calibrate(&measurements, Wheels::Distance, None).mount(), None);
}

#[test]
fn rolling_shows_yaw_and_x_and_the_directions_of_motion_add_y() {
    for yaw in [-0.2, 1.5, 3.0] {
        let mut truth = USUAL;
        truth[2] = yaw;
        let (height, without) = (Some(truth[HEIGHT]), measurements(truth, WEAVING, |_| None, 4));
        expect(&calibrate(&without, Wheels::Distance, height), truth, &["y"]);
        expect(&calibrate(&without, Wheels::Distance, None), truth, &["x", "y", "height"]);
        let commands = measurements(truth, WEAVING, |frame| Some(1.0 + (frame % 5) as f64), 4);
        expect(&calibrate(&commands, Wheels::Direction, height), truth, &[]);
    }
}

#[test]
fn without_wheels_a_drive_to_and_fro_does_not_show_the_front() {
    let to_and_fro =
        Driving(|time| [0.2 * (0.2 * std::f64::consts::TAU * time).sin(), 0.5 * (0.9 * time).cos()]);
    let measurements = measurements(USUAL, to_and_fro, |_| None, 5);
    expect(&calibrate(&measurements, Wheels::Distance, Some(USUAL[HEIGHT])), USUAL, &["yaw", "x", "y"]);
}

#[test]
fn wheels_that_slip_now_and_then_do_no_harm() {
    let slipping = |frame| Some(if frame % 100 < 10 { 2.0 } else { 1.0 });
    let calibrator = calibrate(&measurements(USUAL, WEAVING, slipping, 6), Wheels::Distance, None);
    expect(&calibrator, USUAL, &[]);
    assert!(errors(&calibrator.mount().unwrap(), USUAL)[HEIGHT].abs() < 0.0015);
}

#[test]
fn wheels_that_count_millimetres_or_nothing_are_not_believed() {
    for factor in [1000.0, 0.0] {
        let calibrator =
            calibrate(&measurements(USUAL, WEAVING, |_| Some(factor), 7), Wheels::Distance, None);
        expect(&calibrator, USUAL, &["x", "y", "height"]);
        assert!(calibrator.scale_warning().unwrap().contains("wheel odometry do not show"));
    }
}

#[test]
fn a_saved_mounting_fills_the_gaps_of_a_run_and_gives_way_where_it_is_wrong() {
    let first = calibrate(&measurements(USUAL, WEAVING, |_| Some(1.0), 8), Wheels::Distance, None);
    let saved = Mount::from(&Mounting::from(&first.mount().unwrap()));
    let mut knocked = USUAL;
    knocked[1] += 0.1;
    let straight = measurements(knocked, STRAIGHT, |_| None, 8);
    for (is_frozen, truth) in [(false, knocked), (true, USUAL)] {
        let fresh = Calibrator::new(Wheels::Distance, None, None, true).unwrap();
        let mut second = Calibrator { loaded: Some(saved), is_frozen, ..fresh };
        second.solve(&straight);
        expect(&second, truth, &[]);
    }
}
