use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::*;
use crate::least_squares::jacobian_error;
use crate::{Twist, se3};

fn jolt(random: &mut Pcg64, size: f64) -> Pose {
    se3::exp(&Twist::from_fn(|_, _| random.random_range(-size..size)))
}

fn edge(truth: &[Pose], reference: usize, camera: usize, loss: Loss) -> Edge {
    let reference_from_camera = truth[reference].inv_mul(&truth[camera]);
    Edge { reference, camera, reference_from_camera, information: isotropic_information(0.01, 0.01), loss }
}

/// Two laps of a circle with exact odometry, and a starting guess that drifts.
fn laps(count: usize, drift: f64) -> (Vec<Pose>, PoseGraph) {
    let truth: Vec<Pose> = (0..count)
        .map(|index| 2.0 * TAU * index as f64 / count as f64)
        .map(|angle| {
            Pose::new(Vector::new(2.0 * angle.cos(), 2.0 * angle.sin(), 0.02 * angle), Vector::z() * angle)
        })
        .collect();
    let mut random = Pcg64::seed_from_u64(2);
    let mut graph = PoseGraph { poses: vec![truth[0]], fixed: vec![0], ..PoseGraph::default() };
    for index in 1..count {
        let odometry = edge(&truth, index - 1, index, Loss::Squared);
        graph.poses.push(graph.poses[index - 1] * odometry.reference_from_camera * jolt(&mut random, drift));
        graph.edges.push(odometry);
    }
    (truth, graph)
}

fn worst_error(poses: &[Pose], truth: &[Pose]) -> f64 {
    poses.iter().zip(truth).map(|(pose, truth)| se3::log(&pose.inv_mul(truth)).norm()).fold(0.0, f64::max)
}

/// Exact priors in a frame whose unit is 2.5 m, of which the graph gets a poor guess.
fn add_priors(graph: &mut PoseGraph, truth: &[Pose]) -> Pose {
    let world_from_frame = Pose::new(Vector::new(1.0, -2.0, 0.5), Vector::new(0.3, 0.2, -0.6));
    graph.frames.push(PriorFrame { fixed_pose: false, fixed_scale: false, ..PriorFrame::world() });
    for camera in (0..truth.len()).step_by(3) {
        let mut frame_from_camera = world_from_frame.inv_mul(&truth[camera]);
        frame_from_camera.translation.vector /= 2.5;
        let information = isotropic_information(0.02, 0.02);
        graph.priors.push(PosePrior {
            frame: 0,
            camera,
            frame_from_camera,
            information,
            loss: Loss::Huber(3.0),
        });
    }
    world_from_frame
}

fn add_gravity(graph: &mut PoseGraph, truth: &[Pose]) {
    graph.directions.extend(truth.iter().enumerate().map(|(camera, pose)| DirectionPrior {
        camera,
        in_camera: pose.inverse_transform_vector(&Vector::z()) * 9.81,
        in_world: Vector::z(),
        sigma_rad: 0.01,
        loss: Loss::Squared,
    }));
}

#[test]
fn jacobians_match_finite_differences() {
    let (truth, mut graph) = laps(7, 0.4);
    graph.fixed.clear();
    let mixing = se3::adjoint(&truth[1]);
    graph.edges.push(Edge { information: mixing.tr_mul(&mixing), ..edge(&truth, 5, 1, Loss::Squared) });
    add_priors(&mut graph, &truth);
    add_gravity(&mut graph, &truth);
    graph.frames[0].metres_per_unit = 1.7;
    assert!(jacobian_error(&GraphProblem::new(&graph).unwrap(), &GraphState::of(&graph)) < 1e-5);
}

#[test]
fn exact_edges_give_the_exact_poses_and_the_same_bits_twice() {
    let (truth, mut graph) = laps(60, 0.05);
    graph.edges.push(edge(&truth, 59, 0, Loss::Squared));
    let mut again = graph.clone();
    assert!(graph.optimise(&Options::default()).unwrap().converged);
    assert!(worst_error(&graph.poses, &truth) < 1e-8);
    assert_eq!(graph.poses[0], truth[0]);
    again.optimise(&Options::default()).unwrap();
    assert_eq!(graph.poses, again.poses);
}

#[test]
fn a_false_loop_stands_out() {
    let (truth, mut graph) = laps(60, 0.02);
    graph.edges.extend((0..30).step_by(5).map(|index| edge(&truth, index, index + 30, Loss::Cauchy(3.0))));
    graph.edges.push(Edge { camera: 48, ..edge(&truth, 3, 33, Loss::Cauchy(3.0)) });
    graph.optimise(&Options::default()).unwrap();
    let mut misfits = graph.misfits().unwrap().edges;
    assert!(misfits.pop().unwrap() > 100.0);
    assert!(misfits.iter().all(|&misfit| misfit < 1.0));
}

#[test]
fn the_similarity_of_priors_is_recovered() {
    let (truth, mut graph) = laps(30, 0.03);
    let world_from_frame = add_priors(&mut graph, &truth);
    assert!(graph.optimise(&Options::default()).unwrap().converged);
    assert!((graph.frames[0].metres_per_unit - 2.5).abs() < 1e-8);
    assert!(worst_error(&[graph.frames[0].world_from_frame], &[world_from_frame]) < 1e-8);
    assert!(worst_error(&[graph.frames[0].to_world(&graph.priors[2].frame_from_camera)], &[truth[6]]) < 1e-8);
}

#[test]
fn gravity_levels_a_graph_with_no_fixed_pose() {
    let (truth, mut graph) = laps(30, 0.02);
    graph.fixed.clear();
    graph.poses.iter_mut().for_each(|pose| *pose = Pose::rotation(Vector::x() * 0.4) * *pose);
    add_gravity(&mut graph, &truth);
    assert!(graph.optimise(&Options::default()).unwrap().converged);
    assert!(graph.misfits().unwrap().directions.iter().all(|&misfit| misfit < 1e-6));
    assert!((graph.poses[0].translation.vector - truth[0].translation.vector).norm() < 2.0);
}

#[test]
fn singular_information_constrains_only_what_it_measures() {
    let (truth, mut graph) = laps(2, 0.1);
    graph.edges[0].information = isotropic_information(0.01, f64::INFINITY);
    let before = graph.poses[1];
    graph.optimise(&Options::default()).unwrap();
    assert!((graph.poses[1].translation.vector - truth[1].translation.vector).norm() < 1e-8);
    assert!(graph.poses[1].rotation.angle_to(&before.rotation) < 1e-7);
}

#[test]
fn bad_measurements_are_errors() {
    let (_, mut graph) = laps(3, 0.1);
    graph.edges[0].information[(2, 2)] = f64::NAN;
    assert_eq!(graph.optimise(&Options::default()), Err(Error::NotFinite));
    graph.edges[1].camera = 3;
    assert_eq!(graph.misfits(), Err(Error::Missing { kind: "pose", index: 3, count: 3 }));
}
