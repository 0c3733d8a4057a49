//! `video`: from colour alone to a mesh.

#![cfg(test)]

use std::fmt::Write;

use smalti_formats::image::write_colour;
use smalti_formats::trajectory;
use smalti_geometry::{Camera, Pose, Vector};
use smalti_simulator::{Scene, Simulation};
use smalti_tests::{Sandbox, Score, Truth};

const FOCAL: f64 = 310.0;
const SIZE: [u32; 2] = [320, 240];
const CAMERA: &str = "--camera 310,310,159.5,119.5";
const UNKNOWN: &str = "the scale is unknown";

fn room() -> Simulation {
    Simulation::new(Scene::Room, 3).with_camera(Camera::centred(SIZE[0], SIZE[1], FOCAL))
}

/// Images in `clip/` at the simulation's times, with no calibration.
fn record(images: impl IntoIterator<Item = Vec<[u8; 4]>>) -> Sandbox {
    let (sandbox, room, mut list) = (Sandbox::stock(), room(), String::new());
    sandbox.write("clip/rgb/.keep", "");
    for (frame, image) in images.into_iter().enumerate() {
        write_colour(&sandbox.path(format!("clip/rgb/{frame:04}.png")), SIZE, &image).unwrap();
        writeln!(list, "{:.6} rgb/{frame:04}.png", room.time(frame)).unwrap();
    }
    sandbox.write("clip/rgb.txt", list);
    sandbox
}

fn plain(frames: usize) -> Sandbox {
    let room = room();
    record((0..frames).map(|frame| room.frame(frame).colour))
}

fn figures<const N: usize>(sandbox: &Sandbox, out: &str, names: [&str; N]) -> [f64; N] {
    let truth = Truth::simulated(room());
    let score = Score::new(&sandbox.path(out), &truth).unwrap();
    names.map(|name| score.figure(name).unwrap())
}

fn travelled(poses: impl IntoIterator<Item = Pose>) -> f64 {
    let places = Vec::from_iter(poses.into_iter().map(|pose| pose.translation.vector));
    places.array_windows().map(|[from, to]| (to - from).norm()).sum()
}

fn path_length(sandbox: &Sandbox, out: &str) -> f64 {
    let poses = trajectory::read(&sandbox.path(out).join("trajectory.txt")).unwrap();
    travelled(poses.iter().map(|it| it.world_from_camera))
}

#[test]
fn uncalibrated_images_give_the_lens_and_a_room_that_admits_to_having_no_scale() {
    let sandbox = plain(100);
    for out in ["one", "two"] {
        let outcome = sandbox.call(&format!("run video clip --export gltf --out {out}"));
        outcome
            .expect_status(0)
            .expect_stdout(&["verdict: good", UNKNOWN])
            .expect_stderr(&["a focal length of"]);
    }
    sandbox.expect_same_files("one", "two", &["trajectory.txt", "mesh.ply", "camera.yaml"]);
    // A focal length that is 2% off moves the walls by 5 cm.
    let found = figures(&sandbox, "one", ["tracked", "scaled_ate_cm", "scaled_mesh_surface_cm"]);
    assert!(found[0] == 1.0 && found[1] < 0.3 && found[2] < 5.0, "{found:?}");
    assert!(sandbox.stats("one")["files"].to_string().contains(" units"));
    for file in ["trajectory.txt", "map.ply", "mesh.ply", "mesh.glb"] {
        let bytes = std::fs::read(sandbox.path("one").join(file)).unwrap();
        assert!(String::from_utf8_lossy(&bytes).contains(UNKNOWN), "{file}");
    }

    let camera = sandbox.read("one/camera.yaml");
    let focal: f64 = camera.split_once("data: [").unwrap().1.split_once(',').unwrap().0.parse().unwrap();
    assert!((focal / FOCAL - 1.0).abs() < 0.02, "{camera}");
    let calibrated = sandbox.call("run video clip --camera one/camera.yaml --frames 50 --out three");
    assert!(!calibrated.expect_status(0).stderr.contains("a focal length of"), "{calibrated}");
    calibrated.expect_stdout(&["verdict: good"]);
}

#[test]
fn a_wrong_calibration_is_doubted_and_a_guess_is_not_saved_as_one() {
    let sandbox = plain(100);
    for focal in [250, 380] {
        let outcome = sandbox.call(&format!("run video clip --camera {focal},{focal},159.5,119.5 --strict"));
        outcome.expect_status(1).expect_stdout(&["verdict: doubtful", "pull the focal length"]);
    }

    let room = room();
    let slid = |step| room.view(&(room.pose(0) * Pose::translation(0.01 * f64::from(step), 0.0, 0.0))).colour;
    let sandbox = record((0..50).map(slid));
    sandbox.call("run video clip").expect_status(0).expect_stdout(&["verdict: doubtful", "known only to"]);
    assert!(!sandbox.path("smalti-out/camera.yaml").exists());
}

#[test]
fn a_calibrated_room_gets_metres_from_a_given_length_or_an_imu() {
    const FRAMES: usize = 120;
    let (sandbox, room) = (plain(FRAMES), room());
    let run = |flags: &str| {
        let outcome = sandbox.call(&format!("run video clip {CAMERA} --set mesh=null --out out {flags}"));
        (path_length(&sandbox, "out"), outcome.expect_status(0).stdout.contains(UNKNOWN))
    };
    let (true_m, (found, is_unknown)) = (travelled((0..FRAMES).map(|frame| room.pose(frame))), run(""));
    let [surface_cm, complete] = figures(&sandbox, "out", ["scaled_surface_cm", "scaled_complete"]);
    assert!(is_unknown && surface_cm < 2.0 && complete > 0.6, "{surface_cm}, {complete}");
    for flags in [format!("--set bundle.length=[{found},{true_m}]"), format!("--set bundle.path_m={true_m}")]
    {
        let (found_m, is_unknown) = run(&flags);
        assert!(!is_unknown && (found_m / true_m - 1.0).abs() < 1e-3, "{flags}: {found_m} of {true_m}");
    }
    for flags in ["--set bundle.length=[0,1]", "--set bundle.length=[1,2] --set bundle.path_m=3"] {
        sandbox.call(&format!("run video clip {flags}")).expect_status(2).expect_stderr(&["`length`"]);
    }

    let row = |it: smalti_simulator::ImuReading| {
        let (turn, force) = (it.turn_rate, it.force);
        format!("{:.6},{},{},{},{},{},{}\n", it.time, turn.x, turn.y, turn.z, force.x, force.y, force.z)
    };
    sandbox.write("clip/imu.csv", String::from_iter(room.imu(-0.2, room.time(FRAMES)).into_iter().map(row)));
    let outcome = sandbox.call(&format!("run video clip {CAMERA} --out out"));
    let (_, said) = outcome.expect_status(0).stderr.split_once("by the IMU, to about ").unwrap();
    let sigma = said.split_once('%').unwrap().0.parse::<f64>().unwrap() / 100.0;
    let (error, [level_deg]) =
        (path_length(&sandbox, "out") / true_m - 1.0, figures(&sandbox, "out", ["level_deg"]));
    assert!(!outcome.stdout.contains(UNKNOWN), "{outcome}");
    assert!(sigma < 0.04 && error.abs() < 3.0 * sigma && level_deg < 1.0, "{error}, {sigma}, {level_deg}°");
}

#[test]
fn a_start_that_only_turns_a_pause_and_a_blackout_leave_one_piece() {
    let room = room();
    let turned = (0..20).map(|step| room.pose(0) * Pose::rotation(Vector::y() * 0.01 * f64::from(20 - step)));
    let moved = (0..30).chain([30; 15]).chain(31..60).map(|frame| room.pose(frame));
    let image = |pose: Pose| room.view(&pose).colour;
    let black = vec![vec![[0; 4]; room.camera().pixels()]; 20];
    let sandbox =
        record(turned.chain(moved).map(image).chain(black).chain((40..90).map(|it| image(room.pose(it)))));
    let outcome = sandbox.call(&format!("run video clip {CAMERA}"));
    outcome.expect_status(0).expect_stdout(&["verdict: doubtful", "20 of 164 frames have no pose"]);
    assert_eq!(trajectory::read(&sandbox.path("smalti-out/trajectory.txt")).unwrap().len(), 144, "{outcome}");
}

#[test]
fn a_camera_that_never_moves_fails_and_says_what_to_do() {
    let sandbox = record(vec![room().frame(0).colour; 20]);
    sandbox.call("run video clip").expect_status(1).expect_stderr(&["sideways"]);
}

#[test]
fn mono_says_when_a_scene_is_no_height_map() {
    let outcome = plain(100).call(&format!("run mono clip {CAMERA}"));
    outcome.expect_status(0).expect_stdout(&["verdict: doubtful", "height map", "`video`"]);
}
