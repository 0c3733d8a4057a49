//! `stereo` with an IMU, and the graphs that extend it.

#![cfg(test)]

use std::fmt::Write;
use std::ops::Range;

use smalti_formats::image::write_colour;
use smalti_geometry::{Camera, Pose};
use smalti_simulator::{Scene, Simulation};
use smalti_tests::{Sandbox, Score, Truth};

const BASELINE_M: f64 = 0.2;

fn room() -> Simulation {
    Simulation::new(Scene::Room, 2).with_camera(Camera::centred(320, 240, 262.0))
}

/// A recording in `rig/`, of which some frames are black.
fn record(frames: usize, dark: Range<usize>) -> Sandbox {
    let (sandbox, room) = (Sandbox::stock(), room());
    let Camera { fx, fy, cx, cy, width, height } = room.camera();
    for (side, shift_m) in [("left", 0.0), ("right", BASELINE_M)] {
        let projection = format!("[{fx}, 0, {cx}, {}, 0, {fy}, {cy}, 0, 0, 0, 1, 0]", -fx * shift_m);
        sandbox.write(format!("rig/{side}.yaml"), format!("K: [{fx}, {fy}, {cx}, {cy}]\nP: {projection}\n"));
        let mut list = String::new();
        for frame in 0..frames {
            let mut colour = room.view(&(room.pose(frame) * Pose::translation(shift_m, 0.0, 0.0))).colour;
            colour.iter_mut().filter(|_| dark.contains(&frame)).for_each(|pixel| *pixel = [0; 4]);
            let name = format!("{side}/{frame:04}.png");
            sandbox.write(format!("rig/{name}"), "");
            write_colour(&sandbox.path(format!("rig/{name}")), [width, height], &colour).unwrap();
            writeln!(list, "{:.6} {name}", room.time(frame)).unwrap();
        }
        sandbox.write(format!("rig/{side}.txt"), list);
    }
    let row = |it: smalti_simulator::ImuReading| {
        let (turn, force) = (it.turn_rate, it.force);
        format!("{:.6},{},{},{},{},{},{}\n", it.time, turn.x, turn.y, turn.z, force.x, force.y, force.z)
    };
    sandbox.write("rig/imu.csv", String::from_iter(room.imu(-0.2, room.time(frames)).into_iter().map(row)));
    sandbox
}

#[test]
fn the_imu_carries_the_pose_through_a_second_of_darkness() {
    let sandbox = record(170, 110..140);
    let outcome = sandbox.call("run stereo rig --set picture=null --set mesh=null");
    outcome.expect_status(0).expect_stdout(&["verdict: good"]);
    let truth = Truth::simulated(room());
    let score = Score::new(&sandbox.path("smalti-out"), &truth).unwrap();
    let [tracked, segments, felt, error_cm] =
        ["tracked", "tracker.segments", "tracker.felt", "ate_cm"].map(|name| score.figure(name).unwrap());
    assert!(
        tracked == 1.0 && segments == 1.0 && felt >= 30.0 && error_cm < 1.0,
        "{felt}, {error_cm} cm: {outcome}"
    );
}

#[test]
fn dense_depth_is_spared_alike_in_every_run_unless_a_users_graph_reads_it() {
    let sandbox = record(16, 0..0);
    let frames = |graph: &str, out: &str| {
        sandbox.call(&format!("run {graph} rig --out {out}")).expect_status(0);
        assert_eq!(sandbox.stats(out)["tracked"], 16);
        sandbox.stats(out)["nodes"]["fusion"]["counters"]["fused"].as_f64().unwrap()
    };
    assert!(frames("stereo", "one") < 8.0 && frames("stereo", "two") < 8.0);
    sandbox.expect_same_files("one", "two", &["trajectory.txt", "map.ply"]);

    let keep = "  keep: { use: output.recording, inputs: { frame: depth.frame } }";
    sandbox.write("keeps.yaml", format!("extend: stereo\nnodes:\n{keep}\n"));
    assert_eq!(frames("keeps.yaml", "all"), 16.0);
    assert_eq!(frames("stereo --set features=null", "dense"), 16.0);
    assert_eq!(frames("stereo --set tracker.odometry_leads=false", "aligned"), 16.0);
    assert_eq!(frames("stereo --export colmap", "exported"), 16.0);
    assert_eq!(frames("stereo --record depth.frame", "recorded"), 16.0);
    let is_spared = |flags: &str| {
        sandbox
            .call(&format!("check stereo --resolved {flags}"))
            .expect_status(0)
            .stdout
            .contains("features.sparse")
    };
    assert!(is_spared("--set matcher.uniqueness=0.1") && is_spared("--export kitti"));
    assert!(!is_spared("--set tracker.use=tracker.icp") && !is_spared("--export mcap"));
    assert!(!is_spared("--set tracker.inputs.seeds=[inertial.seed]"));
    assert!(!is_spared("--set tracker.odometry_leads=null") && is_spared("--set tracker.restart_after=5"));
    let slip = sandbox.call("check stereo --set rectify.inputs.skip.unless_read=[depth]");
    slip.expect_status(2).expect_stderr(&["`unless_read`", "NODE.PORT"]);
}

#[test]
fn a_graph_that_rewires_what_the_first_release_had_is_not_bypassed() {
    let sandbox = Sandbox::stock();
    for (nodes, bypass) in [
        ("other: { use: source.recording }\n  rectify: { inputs: { pair: other.pair } }", "source.pair"),
        ("other: { use: source.recording }\n  inertial: { inputs: { imu: other.imu } }", "source.imu"),
        ("deformation: { inputs: { constraints: [loops.constraint, ferns.constraint] } }", "back_end"),
        ("bundle: { use: output.trajectory }", "bundle.constraint"),
    ] {
        sandbox.write("own.yaml", format!("extend: stereo\nnodes:\n  {nodes}\n"));
        sandbox.call("check stereo --resolved").expect_stdout(&[bypass]);
        let resolved = sandbox.call("check own.yaml --resolved");
        assert!(!resolved.expect_status(0).stdout.contains(bypass), "{resolved}");
    }
}
