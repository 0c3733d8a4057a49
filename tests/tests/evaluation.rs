//! `smalti simulate`, and the commands that work on a run's results: `eval`, `compare` and `mesh`.

#![cfg(test)]

use std::fs;

use serde_json::Value;
use smalti_formats::trajectory::{self, TimedPose};
use smalti_geometry::nalgebra::Similarity3;
use smalti_geometry::{Point, Pose, Vector};
use smalti_mesh::TriangleMesh;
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
    let outcome = sandbox.call("run copy.yaml room --out out");
    assert!(outcome.expect_status(0).stderr.lines().all(|line| line.starts_with("source: ")), "{outcome}");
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

/// A straight drive as KITTI lists it, `step_m` to the frame.
fn kitti_rows(frames: u32, step_m: f64) -> Vec<String> {
    (0..frames).map(|frame| format!("1 0 0 0 0 1 0 0 0 0 1 {:e}\n", step_m * f64::from(frame))).collect()
}

#[test]
fn eval_pairs_kitti_files_by_frame_and_gives_their_drift() {
    let sandbox = Sandbox::stock();
    let mut estimate = kitti_rows(150, 1.02);
    estimate[7] = "0 0 0 0 0 0 0 0 0 0 0 0\n".into();
    sandbox.write("estimate.txt", estimate.concat());
    sandbox.write("truth.txt", kitti_rows(150, 1.0).concat());
    let timed = kitti_rows(150, 1.0).into_iter().zip(0..).map(|(row, frame)| format!("{frame}e-1 {row}"));
    sandbox.write("timed.txt", String::from_iter(timed));

    for (words, percent) in [("truth.txt", 2.02), ("timed.txt", 2.02), ("truth.txt --scale", 0.0)] {
        let figures = eval(&sandbox, &format!("estimate.txt {words}"));
        assert_eq!([&figures["poses"], &figures["matched"], &figures["drift"]["stretches"]], [150, 149, 5]);
        assert!(
            (figures["drift"]["translation_percent"].as_f64().unwrap() - percent).abs() < 1e-6,
            "{figures}"
        );
        assert!(figures["rpe_interval_s"].is_null() && figures["rpe_interval_frames"] == 1.0, "{figures}");
    }
    assert_eq!(eval(&sandbox, "timed.txt timed.txt")["drift"]["stretches"], 5);
    let table = sandbox.call("eval estimate.txt truth.txt");
    table.expect_status(0).expect_stdout(&[
        "matched by frame",
        "RPE over 1 frame",
        "KITTI drift on 149 m",
        "2.020",
    ]);

    sandbox.write("short.txt", kitti_rows(40, 1.0).concat());
    sandbox.call("eval short.txt short.txt").expect_status(0).expect_stdout(&["no KITTI drift", "39.00 m"]);
    sandbox.call("eval short.txt truth.txt").expect_status(2).expect_stderr(&[
        "short.txt has 40",
        "truth.txt has 150",
        "zeros",
    ]);
    sandbox.call("eval timed.txt short.txt").expect_status(2).expect_stderr(&["short.txt has no", "paste"]);
}

#[test]
fn eval_scores_a_cloud_whose_errors_are_known_and_aligns_it_by_the_trajectories() {
    let sandbox = Sandbox::stock();
    sandbox.write("floor.obj", "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nf 1 2 3 4\n");
    // A centimetre above the floor's first half, and a tenth of the points a metre above it.
    let point = |index: u32| {
        let height = if index < 4500 { 0.01 } else { 1.0 };
        Point::new(f64::from(index % 50) / 100.0, f64::from(index % 4500 / 50) / 89.0, height)
    };
    let write = |run: &str, world: Similarity3<f64>| {
        let positions = (0..5000).map(|index| (world * point(index)).cast().into()).collect();
        TriangleMesh { positions, ..Default::default() }
            .write_ply(&sandbox.path(run).join("map.ply"))
            .unwrap();
        let pose = |time: f64| {
            let position = (world * Point::new(time, 0.0, 2.0)).into();
            TimedPose { time, world_from_camera: Pose::from_parts(position, world.isometry.rotation) }
        };
        trajectory::write(&sandbox.path(run).join("trajectory.txt"), [0.0, 1.0, 2.0].map(pose)).unwrap();
    };
    write("here", Similarity3::identity());
    write("there", Similarity3::new(Vector::new(3.0, -1.0, 2.0), Vector::new(0.5, 1.0, -0.3), 4.0));

    for words in [
        "here floor.obj",
        "there here --scale --reference floor.obj",
        "there/map.ply here --scale --reference floor.obj",
    ] {
        let map = &eval(&sandbox, &format!("{words} --errors errors.ply"))["map"];
        // The floor is covered up to 49 cm, and for a further 2.8 cm at that height.
        for (figure, expected) in
            [("/accuracy_cm/mean", 10.9), ("/precision", 0.9), ("/recall", 0.518), ("/f_score", 0.6576)]
        {
            assert!(
                (map.pointer(figure).unwrap().as_f64().unwrap() - expected).abs() < 2e-3,
                "{figure} of {map}"
            );
        }
        let errors = smalti_mesh::read(&sandbox.path("errors.ply")).unwrap();
        let is_red = |index: &usize| errors.colour(*index) == [220, 30, 30];
        assert!((0..5000).filter(is_red).eq(4500..5000) && (errors.positions[4500][2] - 1.0).abs() < 1e-4);
    }
    sandbox.call("eval there floor.obj").expect_stdout(&["F-score 0.0000"]).expect_stderr(&["--reference"]);
}

#[test]
fn a_run_is_meshed_again_alike_and_two_runs_are_set_side_by_side() {
    let sandbox = Sandbox::stock();
    sandbox.call("simulate room --frames 12 --size 160x120").expect_status(0);
    sandbox.call("run posed room --out first --set mesh.gltf=true").expect_status(0);
    sandbox.call("run posed room --out <a&b> --set mesh.voxel_m=0.2 --set picture=null").expect_status(0);
    for (map, file) in [("first", "mesh.ply"), ("first/map.ply", "mesh.ply"), ("first", "mesh.glb")] {
        sandbox.call(&format!("mesh {map} --out {file}")).expect_status(0);
        let [again, first] = ["", "first"].map(|out| fs::read(sandbox.path(out).join(file)).unwrap());
        assert!(again == first, "{file} of {map}");
    }
    sandbox.call("mesh first --voxel 0.0001").expect_status(2).expect_stderr(&["at least"]);
    let mesh = &eval(&sandbox, "first/mesh.ply room")["map"];
    assert!(mesh["precision"].as_f64() > Some(0.9) && mesh["points"].as_u64() > Some(1000), "{mesh}");

    let table = sandbox.call("compare first <a&b> --truth room --interval 0.1 --plot both.svg");
    table.expect_status(0).expect_stdout(&["peak_memory_mib", "ATE (cm)", "F-score"]);
    let graph = table.stdout.lines().skip(2).take_while(|line| *line != "run");
    let mut graph = Vec::from_iter(graph.map(|line| Vec::from_iter(line.split_whitespace()).join(" ")));
    graph.sort();
    assert_eq!(graph, ["mesh.gltf true false", "mesh.voxel_m null 0.2", "picture.use output.picture -"]);
    assert!(sandbox.read("both.svg").contains(">&lt;a&amp;b&gt;: ATE 0.000 cm</text>"));

    fs::remove_file(sandbox.path("first/trajectory.txt")).unwrap();
    let partial = sandbox.call("compare first <a&b> --truth room/groundtruth.txt --json");
    let runs: Value =
        serde_json::from_str(&partial.expect_status(0).expect_stderr(&["not scored"]).stdout).unwrap();
    assert!(runs[0]["errors"].is_null() && runs[1]["errors"]["matched"] == 12, "{runs}");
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
        ("eval late.txt room --plot late.txt", "ends in .svg"),
        ("eval late.txt room --errors errors.ply", "needs a map"),
        ("eval late.txt room --reference a.ply", "--map"),
        ("eval a.ply b.ply --scale", "need trajectories"),
        ("eval a.ply b.ply --reference c.ply", "the same surface"),
        ("eval a.ply b.ply", "a.ply"),
        ("eval room/truth/surface.ply b.ply --errors room/truth/surface.ply", "would be lost"),
        ("compare room", "--truth"),
        ("compare room --plot a.svg", "--truth"),
        ("mesh room", "holds no map.smalti or map.ply"),
        ("mesh late.txt", "not a PLY, OBJ or STL file"),
        ("mesh room --out mesh.fbx", ".glb"),
        ("mesh room --up 0,0,0", "a direction"),
        ("mesh room/truth/surface.ply --out room/truth/surface.ply", "would be lost"),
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
