use smalti_sdk::geometry::pose_graph::{Edge, isotropic_information};
use smalti_sdk::messages::ImuSample;

use super::*;

const LEVER: Vector = Vector::new(0.06, -0.03, 0.02);
const LATE_S: f64 = 0.008;

/// A camera that sways about every axis, and is moving from the start.
fn pose(time: f64) -> Pose {
    let wave = |rate: f64, phase: f64| (rate * time + phase).sin();
    let position = Vector::new(0.8 * time + 0.3 * wave(2.1, 0.0), 0.4 * wave(1.7, 1.0), 0.2 * wave(2.9, 2.0));
    Pose::new(position, Vector::new(0.5 * wave(2.3, 0.5), 0.6 * wave(1.9, 1.5), 0.7 * wave(1.3, 2.5)))
}

/// A biased IMU on a lever, whose timestamps are late.
fn sensor(silent: std::ops::Range<f64>) -> Sensor {
    const STEP_S: f64 = 1e-4;
    let sample = |time: f64| {
        let [before, now, after] = [-STEP_S, 0.0, STEP_S].map(|step| pose(time + step));
        let [from, at, to] = [before, now, after].map(|pose| pose.translation.vector + pose.rotation * LEVER);
        let acceleration = (from + to - 2.0 * at) / STEP_S.powi(2) + Vector::z() * GRAVITY_M_PER_S2;
        let turn_rate = (before.rotation.inverse() * after.rotation).scaled_axis() / (2.0 * STEP_S);
        ImuSample {
            time: time + LATE_S,
            turn_rate: Some(turn_rate + Vector::new(0.02, -0.05, 0.07)),
            force: Some(now.rotation.inverse() * acceleration + Vector::new(0.1, 0.05, -0.08)),
            level_from_camera: None,
        }
    };
    let times = (-20..2020).map(|index| f64::from(index) / 200.0).filter(|time| !silent.contains(time));
    let mut samples = Samples::default();
    samples.extend(&Vec::from_iter(times.map(sample)));
    Sensor { samples: samples.into(), position: None }
}

fn vertices() -> (Vec<Pose>, Vec<(Option<f64>, Twist)>) {
    (0..50).map(|index| f64::from(index) / 5.0).map(|time| (pose(time), (Some(time), Twist::zeros()))).unzip()
}

#[test]
fn gravity_the_lever_and_the_clock_are_found_from_poses_even_across_a_silence() {
    let (poses, vertices) = vertices();
    let found = Inertial::new(sensor(4.05..4.35), &poses, &vertices).unwrap().unwrap();
    assert_eq!(found.spans.len(), 47);
    assert!(found.up().angle(&Vector::z()) < 1e-3, "{}", found.up());
    assert!((found.position() - LEVER).norm() < 0.002, "{}", found.position());
    assert!((found.offset_s() + LATE_S).abs() < 2e-4, "{}", found.offset_s());
    assert!(Inertial::new(sensor(-1.0..11.0), &poses, &vertices).unwrap().is_none());
}

#[test]
fn a_second_that_no_camera_saw_is_put_right() {
    let ((truth, vertices), mut bundle) = (vertices(), Bundle::new(Camera::centred(1, 1, 1.0)));
    let step = |camera: usize| Edge {
        reference: camera - 1,
        camera,
        reference_from_camera: truth[camera - 1].inv_mul(&truth[camera]),
        information: isotropic_information(2e-4, 1e-4),
        loss: Loss::Squared,
    };
    bundle.graph.edges = (1..21).chain(26..50).map(step).collect();
    let slip = |at: usize| Pose::translation(0.02 * (at.clamp(20, 25) - 20) as f64, 0.0, 0.0);
    (bundle.graph.poses, bundle.graph.fixed) = ((0..50).map(|at| slip(at) * truth[at]).collect(), vec![0]);
    let mut inertial = Inertial::new(sensor(0.0..0.0), &bundle.graph.poses, &vertices).unwrap().unwrap();
    for _ in 0..3 {
        bundle.adjust_with(&mut inertial, None, &Options::default()).unwrap();
        inertial.refresh(&bundle.graph.poses);
    }
    let error_m = truth[49].inv_mul(&bundle.graph.poses[49]).translation.vector.norm();
    assert!(error_m < 0.003, "{error_m}");
}
