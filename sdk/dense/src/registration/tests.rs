use smalti_harness::Room;
use smalti_sdk::geometry::nalgebra::{Vector2, Vector3};
use smalti_sdk::geometry::{Rotation, Twist, Vector};
use smalti_sdk::gpu::Grid;
use smalti_sdk::messages::{Frame, Level, Sample, View};

use super::equations::{Sums, Weighting, sum_on};
use super::*;
use crate::depth::{Preparation, prepare};
use crate::testing::{CAMERA, frame, gpu, level, samples};

const SIGMA: f32 = 0.01;
/// With spreads this wide every residual has the robust weight 5/4.
const SCALE: f32 = 1000.0;
const WEIGHT: f64 = 1.25 / (SCALE * SCALE) as f64;

/// A model that leaves a margin, and a frame a little behind it and differently shaded.
fn pair() -> [Level; 2] {
    let surface = |[x, y]: [u32; 2], depth: f32, grey: f32| Sample {
        depth: depth + 0.004 * x as f32 - 0.002 * y as f32,
        sigma: SIGMA,
        normal: Vector3::new(0.2, -0.1, -1.0).normalize(),
        colour: Some([grey + (5 * x + 8 * y) as f32 / 1023.0; 3]),
        offset: Vector2::zeros(),
    };
    let model = level(|at @ [x, y]| match (2..70).contains(&x) && (2..47).contains(&y) {
        true => Sample { offset: Vector2::repeat(0.25), ..surface(at, 1.5, 20.0 / 1023.0) },
        false => Sample::default(),
    });
    [model, level(|at| surface(at, 1.52, 60.0 / 1023.0))]
}

fn sums(
    [model, frame]: &[Level; 2],
    twist: Twist,
    [geometric_weight, photometric_weight]: [f32; 2],
    steps: u32,
) -> Sums {
    let weighting = Weighting {
        max_gap: 0.5,
        gain: 1.0,
        geometric_scale: SCALE,
        photometric_scale: SCALE,
        geometric_weight,
        photometric_weight,
        min_slope: 0.0,
    };
    sum_on(&gpu(), Grid::new(CAMERA.pixels(), steps), [model, frame], 1, &se3::exp(&twist), weighting)
        .unwrap()
}

#[test]
fn every_other_row_stands_for_all() {
    let (room, still) = (Room::default(), Pose::identity());
    let view = prepare(&gpu(), &room.frame(0, &room.0.pose(0)), &Preparation::default()).unwrap();
    let weighting = Weighting {
        max_gap: 0.1,
        gain: 1.0,
        geometric_scale: SCALE,
        photometric_scale: SCALE,
        geometric_weight: 1.0,
        photometric_weight: 0.0,
        min_slope: 0.0,
    };
    let [all, half] = [1, 2]
        .map(|step| super::equations::sum(&gpu(), [&view.levels[0]; 2], step, &still, weighting).unwrap());
    assert!(all.inliers > 10_000.0 && (half.inliers / all.inliers - 1.0).abs() < 0.02);
    assert!((1e-6..0.05).contains(&((half.hessian() - all.hessian()).norm() / all.hessian().norm())));
}

#[test]
fn the_equations_agree_with_a_plain_loop_however_the_work_is_spread() {
    let pair = pair();
    let (model, frame) = (samples(&pair[0]), samples(&pair[1]));
    let (mut hessian, mut gradient, mut count) = (Matrix6::zeros(), Twist::zeros(), 0.0);
    for (index, point) in
        model.iter().enumerate().filter_map(|(index, it)| Some((index, it.vertex(&CAMERA, index)?)))
    {
        let (normal, met) = (model[index].normal.cast::<f64>(), frame[index].vertex(&CAMERA, index).unwrap());
        let sigma = f64::from(SIGMA) * 2_f64.sqrt() * normal.dot(&met.coords).abs() / met.z;
        let turn = met.coords.cross(&normal);
        let row = Twist::new(normal.x, normal.y, normal.z, turn.x, turn.y, turn.z) / sigma;
        hessian += WEIGHT * row * row.transpose();
        gradient += WEIGHT * row * normal.dot(&(point - met)) / sigma;
        count += 1.0;
    }
    // One step an invocation makes enough workgroups to be folded on the device.
    for steps in [1, 7, 100] {
        let found = sums(&pair, Twist::zeros(), [1.0, 0.0], steps);
        assert!((found.hessian() - hessian).norm() < 1e-3 * hessian.norm());
        assert!((found.gradient() - gradient).norm() < 1e-3 * gradient.norm());
        assert_eq!(found.overlap, count);
    }
}

#[test]
fn both_gradients_agree_with_finite_differences() {
    const STEP: f64 = 5e-4;
    let pair = pair();
    for (term, weights) in [[1.0, 0.0], [0.0, 1.0]].into_iter().enumerate() {
        let cost = |twist: Twist| {
            let sums = sums(&pair, twist, weights, 8);
            sums.scales()[term].unwrap().powi(2) * sums.overlap / f64::from(2.0 * SCALE * SCALE)
        };
        let numeric = Twist::from_fn(|axis, _| {
            (cost(Twist::ith(axis, STEP)) - cost(Twist::ith(axis, -STEP))) / (2.0 * STEP)
        });
        let analytic = sums(&pair, Twist::zeros(), weights, 8).gradient();
        // The weights of the geometric term depend a little on the pose, and are held in a step.
        assert!((numeric - analytic).norm() < 0.02 * analytic.norm(), "{numeric} {analytic}");
    }
}

fn view(frame: &Frame) -> View {
    prepare(&gpu(), frame, &Preparation::default()).unwrap()
}

/// The fit by the host's iterations, once the device's are seen to agree with it.
fn refined_with(model: &View, frame: &View, photometric_weight: f64, guess: Pose, prior: &Prior) -> Fit {
    // At no motion the border's pixels land exactly on the border, and rounding decides which of them count.
    let (gpu, guess) = (gpu(), se3::exp(&Twist::new(0.0, 0.0, 0.0, 1e-4, 1e-4, 0.0)) * guess);
    let mut task = Registration::new(&gpu, model, frame, photometric_weight).unwrap();
    let [(host_turn, host), (device_turn, device)] = [false, true].map(|solves_on_device| {
        task.solves_on_device = solves_on_device;
        let turned = task.turn(&guess).unwrap();
        (turned, task.refine(&turned, prior).unwrap())
    });
    assert!(se3::log(&host_turn.inv_mul(&device_turn)).norm() < 1e-4, "{host_turn} {device_turn}");
    assert_alike(&host, &device);
    host
}

fn assert_alike(host: &Fit, device: &Fit) {
    let apart = se3::log(&host.frame_from_model.inv_mul(&device.frame_from_model)).norm();
    let (expected, found) = (host.quality.covariance, device.quality.covariance);
    assert!(apart < 5e-5 && host.held == device.held, "{apart} apart: {host}; {device}");
    assert!(
        (host.coverage - device.coverage).abs() < 2e-3
            && (host.agreement() - device.agreement()).abs() < 2e-3
    );
    assert!((expected - found).norm() < 0.02 * expected.norm(), "{expected} {found}");
}

fn refined(model: &View, frame: &View, photometric_weight: f64, guess: Pose) -> Fit {
    refined_with(model, frame, photometric_weight, guess, &Prior::holding(Pose::identity()))
}

/// Two views of the room, and the true `frame_from_model`.
fn moved_in_room() -> ([View; 2], Pose) {
    let room = Room::default();
    let (from, moved) = (room.0.pose(40), se3::exp(&Twist::new(0.02, 0.01, -0.03, -0.02, 0.03, 0.01)));
    ([from, from * moved.inverse()].map(|pose| view(&room.frame(0, &pose))), moved)
}

#[test]
fn a_strong_prior_of_either_kind_draws_the_fit_towards_it() {
    let ([model, frame], moved) = moved_in_room();
    let expected = se3::exp(&Twist::new(0.004, 0.0, 0.0, 0.0, 0.003, 0.0)) * moved;
    let (nothing, strong) = (Prior::holding(expected), Matrix6::identity() * 1e12);
    for prior in
        [Prior { information: strong, ..nothing }, Prior { honest_information: strong / 1e3, ..nothing }]
    {
        let fit = refined_with(&model, &frame, 10.0, Pose::identity(), &prior);
        assert!(fit.angle_from(&expected) < fit.angle_from(&moved));
    }
}

#[test]
fn guesses_refined_together_on_the_device_end_as_they_do_alone_on_the_host() {
    let (gpu, ([model, frame], moved)) = (gpu(), moved_in_room());
    let (guesses, prior) =
        ([Pose::identity(), Pose::translation(50.0, 0.0, 0.0), moved], Prior::holding(moved));
    let mut task = Registration::new(&gpu, &model, &frame, 10.0).unwrap();
    let [host, device] = [false, true].map(|solves_on_device| {
        task.solves_on_device = solves_on_device;
        assert!(task.refine_each(&[], &prior).unwrap().is_empty());
        task.refine_each(&guesses, &prior).unwrap()
    });
    assert_eq!(Vec::from_iter(device.iter().map(|fit| fit.coverage > 0.5)), [true, false, true]);
    host.iter().zip(&device).for_each(|(host, device)| assert_alike(host, device));
}

#[test]
fn a_motion_is_found_with_colour_and_without_and_despite_a_change_of_exposure() {
    let room = Room::default();
    let (from, moved) = (room.0.pose(40), se3::exp(&Twist::new(0.03, -0.02, 0.03, 0.02, -0.04, 0.02)));
    let mut darker = room.frame(1, &(from * moved.inverse()));
    darker.colour =
        darker.colour.map(|colour| colour.iter().map(|pixel| pixel.map(|value| value - value / 4)).collect());
    for weight in [0.0, 10.0] {
        let fit = refined(&view(&room.frame(0, &from)), &view(&darker), weight, Pose::identity());
        assert!(se3::log(&fit.frame_from_model.inv_mul(&moved)).norm() < 0.004, "{weight}: {fit}");
        assert!(
            fit.quality.inlier_share > 0.9 && fit.held == 0 && fit.correlation.is_some() == (weight > 0.0),
            "{fit}"
        );
    }
}

#[test]
fn a_blank_wall_gives_its_distance_and_holds_the_three_directions_along_it() {
    let wall = |depth| view(&frame(|_, _| (depth, 128)));
    let fit = refined(&wall(1.0), &wall(1.02), 10.0, Pose::translation(0.01, 0.0, 0.0));
    assert_eq!(fit.held, 3);
    assert!(se3::log(&(fit.frame_from_model * Pose::translation(0.0, 0.0, -0.02))).norm() < 1e-4);
    let variances = fit.quality.covariance.diagonal();
    assert!([0, 1, 5].iter().all(|&along| variances[along] > 1.0) && variances[2] < 1e-4, "{variances}");
}

#[test]
fn an_empty_frame_gives_a_finite_fit_that_meets_no_standard() {
    let fit =
        refined(&view(&frame(|x, _| (1.0, x as u8))), &view(&frame(|_, _| (0.0, 0))), 10.0, Pose::identity());
    assert!(
        fit.frame_from_model.to_homogeneous().sum().is_finite() && fit.quality.covariance.sum().is_finite()
    );
    assert!(!fit.meets(&Standard { coverage: 0.01, inlier_share: 0.0, correlation: -1.0 }));
}

#[test]
fn the_search_finds_a_turn_of_twenty_five_degrees() {
    let (room, turned) = (Room::default(), Rotation::from_scaled_axis(Vector::new(0.1, 0.42, 0.0)));
    let [model, frame] =
        [Rotation::identity(), turned.inverse()].map(|turn| view(&room.frame(0, &(room.0.pose(40) * turn))));
    let guesses = likely_turns(&gpu(), &model, &frame, &Pose::identity(), 1).unwrap();
    assert!(guesses[0].rotation.angle_to(&turned) < 0.06);
}
