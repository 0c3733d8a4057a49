//! A loop through the whole of `elastic`, with each deformer.

#![cfg(test)]

use std::f64::consts::TAU;

use smalti_formats::{TumWriter, trajectory};
use smalti_geometry::{Camera, Pose, Rotation, Vector};
use smalti_simulator::{Scene, Simulation};
use smalti_tests::Sandbox;

const LAP: usize = 180;

/// A lap and a fifth on the spot. The focal length is written this many times too long, so tracking drifts by degrees.
fn record_spin(sandbox: &Sandbox, focal_error: f64) {
    let room = Simulation::new(Scene::Room, 1).with_camera(Camera::centred(160, 120, 130.0));
    let mut writer =
        TumWriter::create(&sandbox.path("spin"), &Camera::centred(160, 120, 130.0 * focal_error)).unwrap();
    for frame in 0..LAP + LAP / 5 {
        let turn = Rotation::from_scaled_axis(Vector::z() * TAU * frame as f64 / LAP as f64);
        let image =
            room.view(&Pose::from_parts(Vector::new(0.0, 0.0, 1.35).into(), turn * room.pose(0).rotation));
        writer.add_frame(room.time(frame), &image.depth, Some(&image.colour)).unwrap();
    }
    writer.finish().unwrap();
}

/// How far apart, in metres and radians together, a run puts the two visits to one view.
fn gap(sandbox: &Sandbox, graph: &str, options: &str) -> f64 {
    let run =
        format!("run {graph} spin --set fusion.inactive_after=30 --set picture=null --out out {options}");
    sandbox.call(&run).expect_status(0);
    let poses = trajectory::read(&sandbox.path("out/trajectory.txt")).unwrap();
    let apart = poses[30].world_from_camera.inv_mul(&poses[30 + LAP].world_from_camera);
    apart.translation.vector.norm().hypot(apart.rotation.angle())
}

#[test]
fn either_detector_and_each_deformer_close_a_loop() {
    let sandbox = Sandbox::stock();
    record_spin(&sandbox, 1.01);
    let open = gap(&sandbox, "elastic", "--set loops=null --set ferns=null");
    for options in [
        "--set ferns=null",
        "--set loops=null",
        "--set deformation.use=deformation.poses",
        "--set deformation.use=deformation.landmarks",
    ] {
        let closed = gap(&sandbox, "elastic", options);
        assert!(
            sandbox.stats("out")["nodes"]["deformation"]["counters"]["loops"].as_f64() >= Some(1.0),
            "{options}"
        );
        assert!(closed < open / 3.0, "{options}: {closed} against {open}");
    }
}

#[test]
fn the_back_end_closes_a_loop_unless_a_person_forbids_it_and_takes_one_that_they_add() {
    let sandbox = Sandbox::stock();
    record_spin(&sandbox, 1.025);
    let time = |frame: usize| Simulation::new(Scene::Room, 1).time(frame);
    let run = |lines: &str| {
        sandbox.write("loops.txt", lines);
        let bare = "--set loops=null --set bundle.final_refinement=false";
        let gap = gap(&sandbox, "rgbd", &format!("--loops loops.txt {bare}"));
        (gap, sandbox.stats("out")["nodes"]["bundle"]["counters"]["loops"].as_f64().unwrap_or(0.0))
    };
    let forbidden = format!("forbid {0}..{1} {0}..{1}\n", time(0), time(2 * LAP));
    let (closed, open, added) =
        (run(""), run(&forbidden), run(&format!("{forbidden}add {} {}", time(20), time(20 + LAP))));
    assert!(closed.1 >= 1.0 && open.1 == 0.0 && added.1 == 0.0, "{closed:?}, {open:?}, {added:?}");
    assert!(closed.0.max(added.0) < open.0 / 3.0, "{closed:?}, {open:?}, {added:?}");

    sandbox.write("loops.txt", "join 3 4");
    sandbox.call("run rgbd spin --loops loops.txt").expect_status(2).expect_stderr(&["loops.txt, line 1"]);
    sandbox
        .call("run elastic spin --loops loops.txt")
        .expect_status(2)
        .expect_stderr(&["--loops needs a node"]);
}
