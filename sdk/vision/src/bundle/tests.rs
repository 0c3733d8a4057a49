use smalti_geometry::least_squares::jacobian_error;
use smalti_geometry::pose_graph::{DirectionPrior, Edge, isotropic_information};
use smalti_geometry::{Pose, se3};

use super::*;
use crate::synthetic::{CAMERA, measure, pose_near_origin, random, visible_point};

const WARP: DepthDistortion = DepthDistortion { coefficients: [0.002, -0.003, 0.01, 0.004, -0.008] };

/// The truth, and a disturbed copy with the same exact measurements.
fn scene(landmarks: usize, with_depth: bool, distortion: DepthDistortion) -> (Bundle, Bundle) {
    let mut random = random();
    let mut truth = Bundle { distortion, ..Bundle::new(CAMERA) };
    truth.graph.poses = (0..6).map(|_| pose_near_origin(&mut random, 0.25)).collect();
    truth.graph.fixed = vec![0];
    truth.landmarks = (0..landmarks).map(|_| visible_point(&mut random)).collect();
    for (pose, world_from_camera) in truth.graph.poses.iter().enumerate() {
        for (landmark, point) in truth.landmarks.iter().enumerate() {
            let mut measurement = measure(&world_from_camera.inverse_transform_point(point), with_depth);
            if let Some(depth) = &mut measurement.depth {
                depth.depth_m =
                    1.0 / (1.0 / depth.depth_m + distortion.inverse_depth_offset(&CAMERA, measurement.pixel));
            }
            truth.observations.push(Observation { pose, landmark, measurement });
        }
    }
    let mut guess = Bundle { distortion: DepthDistortion::NONE, ..truth.clone() };
    guess.graph.poses[1..].iter_mut().for_each(|pose| *pose *= pose_near_origin(&mut random, 0.02));
    guess.landmarks.iter_mut().for_each(|point| *point = pose_near_origin(&mut random, 0.02) * *point);
    (truth, guess)
}

/// Skews the pixels as if each camera were panning at a speed of its own.
fn roll_shutter(bundle: &mut Bundle, readout_s: f64) {
    for Observation { pose, measurement, .. } in &mut bundle.observations {
        measurement.skew_px_per_s.x = (*pose as f64 - 2.0) * (measurement.pixel.y - CAMERA.cy);
        measurement.pixel += measurement.skew_px_per_s * readout_s;
    }
}

fn adjusted_error(guess: &mut Bundle, truth: &Bundle) -> f64 {
    assert!(guess.adjust(&Options::default()).unwrap().converged);
    let poses = guess.graph.poses.iter().zip(&truth.graph.poses).map(|(a, b)| se3::log(&a.inv_mul(b)).norm());
    poses.chain(guess.landmarks.iter().zip(&truth.landmarks).map(|(a, b)| (a - b).norm())).fold(0.0, f64::max)
}

#[test]
fn jacobians_match_finite_differences() {
    let mut bundle = Bundle { distortion: WARP, distortion_sigma: Some(0.1), ..scene(5, true, WARP).1 };
    roll_shutter(&mut bundle, 0.02);
    (bundle.readout_s, bundle.readout_sigma_s) = (0.01, Some(0.1));
    assert!(
        jacobian_error(&Adjustment::new(&bundle, &(), Some(0.01)).unwrap(), &State::of(&bundle, ())) < 1e-5
    );
}

#[test]
fn exact_measurements_give_the_exact_scene() {
    let (truth, mut guess) = scene(40, true, DepthDistortion::NONE);
    assert!(adjusted_error(&mut guess, &truth) < 1e-8);
}

#[test]
fn one_edge_gives_scale_to_pixels_alone() {
    let (truth, mut guess) = scene(40, false, DepthDistortion::NONE);
    let reference_from_camera = truth.graph.poses[1].inv_mul(&truth.graph.poses[4]);
    let information = isotropic_information(0.01, 0.01);
    guess.graph.edges.push(Edge {
        reference: 1,
        camera: 4,
        reference_from_camera,
        information,
        loss: Loss::Squared,
    });
    assert!(adjusted_error(&mut guess, &truth) < 1e-7);
}

#[test]
fn gravity_levels_the_landmarks_too() {
    let (truth, mut guess) = scene(40, true, DepthDistortion::NONE);
    let tilt = Pose::rotation(Vector::x() * 0.1);
    guess.graph.fixed.clear();
    guess.graph.poses.iter_mut().for_each(|pose| *pose = tilt * *pose);
    guess.landmarks.iter_mut().for_each(|point| *point = tilt * *point);
    let in_camera = truth.graph.poses[2].inverse_transform_vector(&Vector::y());
    guess.graph.directions.push(DirectionPrior {
        camera: 2,
        in_camera,
        in_world: Vector::y(),
        sigma_rad: 0.01,
        loss: Loss::Squared,
    });
    guess.adjust(&Options::default()).unwrap();
    let rise = |bundle: &Bundle| bundle.landmarks[7].y - bundle.landmarks[3].y;
    assert!((rise(&guess) - rise(&truth)).abs() < 1e-6);
}

#[test]
fn outliers_stand_out_and_do_little_harm() {
    let (truth, mut guess) = scene(40, true, DepthDistortion::NONE);
    guess.observations.iter_mut().step_by(13).for_each(|seen| seen.measurement.pixel.x += 60.0);
    assert!(adjusted_error(&mut guess, &truth) < 2e-3);
    for (index, misfit) in guess.misfits().unwrap().iter().enumerate() {
        assert_eq!(misfit.pixel > 3.0, index % 13 == 0);
    }
}

#[test]
fn the_depth_distortion_is_recovered() {
    let (truth, mut guess) = scene(80, true, WARP);
    assert!(adjusted_error(&mut guess.clone(), &truth) > 5e-3);
    guess.distortion_sigma = Some(1.0);
    assert!(adjusted_error(&mut guess, &truth) < 1e-5);
    assert!((Vector5::from(guess.distortion.coefficients) - Vector5::from(WARP.coefficients)).amax() < 1e-6);
}

#[test]
fn the_readout_time_is_recovered() {
    let (truth, mut guess) = scene(40, true, DepthDistortion::NONE);
    roll_shutter(&mut guess, 0.02);
    assert!(adjusted_error(&mut Bundle { loss: Loss::Squared, ..guess.clone() }, &truth) > 5e-3);
    guess.readout_sigma_s = Some(1.0);
    assert!(adjusted_error(&mut guess, &truth) < 1e-5 && (guess.readout_s - 0.02).abs() < 1e-6);
}

#[test]
fn unseen_hidden_and_once_seen_landmarks_disturb_nothing() {
    let (truth, mut guess) = scene(40, true, DepthDistortion::NONE);
    guess.landmarks.extend([Point::new(0.0, 0.0, -3.0), Point::new(0.1, 0.0, 2.0), Point::origin()]);
    let measurement = measure(&Point::new(0.0, 0.0, 2.0), false);
    guess.observations.extend([40, 41].map(|landmark| Observation { pose: 1, landmark, measurement }));
    assert!(adjusted_error(&mut guess, &truth) < 1e-6);
    guess.observations[0].landmark = 43;
    assert_eq!(
        guess.adjust(&Options::default()),
        Err(Error::Missing { kind: "landmark", index: 43, count: 43 })
    );
}
