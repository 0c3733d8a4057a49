//! `smalti simulate` and `smalti eval`.

#![cfg(test)]

use std::fs;

use serde_json::Value;
use smalti_formats::trajectory;
use smalti_geometry::{Pose, Vector};
use smalti_tests::Sandbox;

/// Writes back the poses that come with a recording, having read all else in it.
const COPY_POSES: &str = "
version: 1
nodes:
  source:
    use: source.recording
    params: { poses: poses.txt, require_imu: true }
  trajectory:
    use: output.trajectory
    inputs: { pose: source.pose }
";

fn simulated() -> Sandbox {
    let sandbox = Sandbox::stock();
    sandbox.call("simulate room --frames 12 --size 64x48").expect_status(0).expect_stderr(&["12 frames"]);
    sandbox
}

fn eval(sandbox: &Sandbox, words: &str) -> Value {
    serde_json::from_str(&sandbox.call(&format!("eval --json {words}")).expect_status(0).stdout).unwrap()
}

#[test]
fn a_simulated_recording_runs_without_options_or_warnings_and_matches_its_truth() {
    let sandbox = simulated();
    sandbox.write("copy.yaml", COPY_POSES);
    assert_eq!(sandbox.call("run copy.yaml room --out out").expect_status(0).stderr, "");
    let figures = eval(&sandbox, "out room --interval 0.1");
    assert_eq!((figures["matched"].as_u64(), figures["rpe_pairs"].as_u64()), (Some(12), Some(9)));
    for name in ["ate_cm", "ate_deg", "rpe_cm", "rpe_deg"] {
        assert!(figures[name]["max"].as_f64().unwrap() < 1e-3, "{figures}");
    }
}

#[test]
fn a_seed_gives_the_same_images_each_time_and_another_seed_gives_others() {
    let sandbox = Sandbox::stock();
    let depth = |seed: u32| {
        sandbox
            .call(&format!("simulate hall --scene hall --frames 1 --size 32x24 --seed {seed}"))
            .expect_status(0);
        fs::read(sandbox.path("hall/depth/0.000000.png")).unwrap()
    };
    let [first, again, other] = [1, 1, 2].map(depth);
    assert!(first == again && first != other);
}

#[test]
fn eval_finds_a_known_error_in_any_world() {
    let sandbox = simulated();
    let mut poses = trajectory::read(&sandbox.path("room/groundtruth.txt")).unwrap();
    let elsewhere = Pose::new(Vector::new(3.0, -1.0, 2.0), Vector::new(0.5, 1.0, -0.3));
    for (index, pose) in poses.iter_mut().enumerate() {
        pose.world_from_camera = elsewhere * pose.world_from_camera;
        pose.world_from_camera.translation.x += if index < 6 { 0.0 } else { 0.05 };
    }
    trajectory::write(&sandbox.path("jump.txt"), poses).unwrap();

    let figures = eval(&sandbox, "jump.txt room/groundtruth.txt --interval 0.1");
    assert!((figures["rpe_cm"]["max"].as_f64().unwrap() - 5.0).abs() < 1e-2, "{figures}");
    // Shifting by half the jump leaves 2.5 cm, and the best alignment can only do better.
    assert!((0.5..=2.5).contains(&figures["ate_cm"]["rmse"].as_f64().unwrap()), "{figures}");
    let table = sandbox.call("eval jump.txt room");
    table.expect_status(0).expect_stdout(&["12 of 12 poses", "ATE (cm)"]).expect_stderr(&["--interval"]);
}

#[test]
fn a_wrong_call_exits_with_2_and_says_why() {
    let sandbox = simulated();
    sandbox.write("short.txt", "0 0 0 0 0 0 0 1\n0.1 0 0 0 0 0 1\n");
    sandbox.write("late.txt", "90 0 0 0 0 0 0 1\n");
    for (words, complaint) in [
        ("eval missing.txt room", "missing.txt"),
        ("eval room room", "holds no trajectory.txt"),
        ("eval short.txt room", "short.txt:2"),
        ("eval late.txt room", "do not overlap"),
        ("eval late.txt room --interval 0", "--interval"),
        ("simulate new --scene moon", "`room` or `hall`"),
        ("simulate new --size 640", "320x240"),
        ("simulate new --frames 0", "--frames"),
        ("simulate late.txt", "not a folder"),
        ("simulate .", "no part of a simulated recording"),
    ] {
        sandbox.call(words).expect_status(2).expect_stderr(&[complaint]);
    }
    assert!(!sandbox.path("new").exists());
}
