//! A loop through the whole of `elastic`, with each deformer.

#![cfg(test)]

use std::f64::consts::TAU;

use smalti_formats::{TumWriter, trajectory};
use smalti_geometry::{Camera, Pose, Rotation, Vector};
use smalti_simulator::{Scene, Simulation};
use smalti_tests::Sandbox;

const LAP: usize = 180;

/// A lap and a fifth on the spot. The focal length is written 1% wrong, so tracking drifts by degrees.
fn record_spin(sandbox: &Sandbox) {
    let room = Simulation::new(Scene::Room, 1).with_camera(Camera::centred(160, 120, 130.0));
    let mut writer = TumWriter::create(&sandbox.path("spin"), &Camera::centred(160, 120, 131.3)).unwrap();
    for frame in 0..LAP + LAP / 5 {
        let turn = Rotation::from_scaled_axis(Vector::z() * TAU * frame as f64 / LAP as f64);
        let image =
            room.view(&Pose::from_parts(Vector::new(0.0, 0.0, 1.35).into(), turn * room.pose(0).rotation));
        writer.add_frame(room.time(frame), &image.depth, Some(&image.colour)).unwrap();
    }
    writer.finish().unwrap();
}

/// How far apart, in metres and radians together, a run puts the two visits to one view.
fn gap(sandbox: &Sandbox, options: &str) -> f64 {
    let run =
        format!("run elastic spin --set fusion.inactive_after=30 --set picture=null --out out {options}");
    sandbox.call(&run).expect_status(0);
    let poses = trajectory::read(&sandbox.path("out/trajectory.txt")).unwrap();
    let apart = poses[30].world_from_camera.inv_mul(&poses[30 + LAP].world_from_camera);
    apart.translation.vector.norm().hypot(apart.rotation.angle())
}

#[test]
fn either_detector_and_each_deformer_close_a_loop() {
    let sandbox = Sandbox::stock();
    record_spin(&sandbox);
    let open = gap(&sandbox, "--set loops=null --set ferns=null");
    for options in [
        "--set ferns=null",
        "--set loops=null",
        "--set deformation.use=deformation.poses",
        "--set deformation.use=deformation.landmarks",
    ] {
        let closed = gap(&sandbox, options);
        assert!(
            sandbox.stats("out")["nodes"]["deformation"]["counters"]["loops"].as_f64() >= Some(1.0),
            "{options}"
        );
        assert!(closed < open / 3.0, "{options}: {closed} against {open}");
    }
}
