//! A building-sized pose graph: 20,000 poses and 200 loops, of which five are false.

use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use smalti_geometry::least_squares::{Loss, Options};
use smalti_geometry::pose_graph::{Edge, PoseGraph, isotropic_information};
use smalti_geometry::{Pose, Twist, Vector, se3};

const POSES: usize = 20_000;
const POSES_PER_LAP: usize = 4_000;
const LOOPS: usize = 200;
const FALSE_LOOPS: usize = 5;

fn main() {
    divan::main();
}

fn true_pose(index: usize) -> Pose {
    let angle = TAU * index as f64 / POSES_PER_LAP as f64;
    let position = Vector::new(12.0 * angle.cos(), 7.0 * angle.sin(), 0.3 * (2.3 * angle).sin());
    Pose::new(position, Vector::z() * (angle + 0.5 * (7.7 * angle).sin()))
}

fn measure(random: &mut Pcg64, reference: usize, camera: usize, sigma_m: f64, loss: Loss) -> Edge {
    let sigma_rad = sigma_m / 2.0;
    let mut unit_noise = || random.random_range(-1.0..1.0) * 3.0_f64.sqrt();
    let noise = Twist::from_fn(|row, _| unit_noise() * if row < 3 { sigma_m } else { sigma_rad });
    let reference_from_camera = true_pose(reference).inv_mul(&true_pose(camera)) * se3::exp(&noise);
    Edge {
        reference,
        camera,
        reference_from_camera,
        information: isotropic_information(sigma_m, sigma_rad),
        loss,
    }
}

/// The poses start from odometry alone. The false loops come last.
fn lobby() -> PoseGraph {
    let mut random = Pcg64::seed_from_u64(7);
    let mut graph = PoseGraph { poses: vec![true_pose(0)], fixed: vec![0], ..PoseGraph::default() };
    for camera in 1..POSES {
        let odometry = measure(&mut random, camera - 1, camera, 0.001, Loss::Squared);
        graph.poses.push(se3::renormalised(graph.poses[camera - 1] * odometry.reference_from_camera));
        graph.edges.push(odometry);
    }
    for index in 0..LOOPS {
        let camera = random.random_range(POSES_PER_LAP..POSES);
        let reference = camera - POSES_PER_LAP * random.random_range(1..=camera / POSES_PER_LAP);
        let mut edge = measure(&mut random, reference, camera, 0.005, Loss::Cauchy(3.0));
        if index >= LOOPS - FALSE_LOOPS {
            edge.reference += random.random_range(500..POSES_PER_LAP - 500);
        }
        graph.edges.push(edge);
    }
    graph
}

#[divan::bench(sample_count = 5, sample_size = 1)]
fn lobby_with_false_loops(bencher: divan::Bencher) {
    bencher.with_inputs(lobby).bench_local_refs(|graph| {
        let summary = graph.optimise(&Options::default());
        assert!(summary.is_ok_and(|summary| summary.converged));
        // A time means nothing unless the answer is right: exactly the false loops must stand out.
        let misfits = graph.misfits().map(|misfits| misfits.edges).unwrap_or_default();
        let rejected = (0..misfits.len()).filter(|&edge| misfits[edge] > 10.0);
        assert!(rejected.eq(graph.edges.len() - FALSE_LOOPS..graph.edges.len()));
    });
}
