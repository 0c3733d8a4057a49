//! The stock graphs with the stock plugins, on a short simulated recording.

#![cfg(test)]

use std::fs;

use smalti_formats::image::ImageFile;
use smalti_formats::{ply, trajectory};
use smalti_simulator::{Scene, Simulation};
use smalti_tests::{Outcome, Running, Sandbox, Score, Truth};

const FRAMES: usize = 24;
const SEED: u64 = 5;

/// An installation with the recording `room`.
fn sandbox() -> Sandbox {
    let sandbox = Sandbox::stock();
    sandbox.call(&format!("simulate room --size 200x150 --frames {FRAMES} --seed {SEED}")).expect_status(0);
    sandbox
}

fn simulation() -> Simulation {
    Simulation::new(Scene::Room, SEED)
}

/// The trajectory and the map.
fn results(sandbox: &Sandbox, out: &str) -> [Vec<u8>; 2] {
    ["trajectory.txt", "map.ply"].map(|file| fs::read(sandbox.path(out).join(file)).unwrap())
}

/// Asserts that every frame that was read has its pose, and that the map and the picture read to their ends.
#[track_caller]
fn expect_whole_results(sandbox: &Sandbox, out: &str, outcome: &str) {
    let (stats, folder) = (sandbox.stats(out), sandbox.path(out));
    assert_eq!(stats["outcome"], outcome);
    assert_eq!(stats["frames"], trajectory::read(&folder.join("trajectory.txt")).unwrap().len());
    let surfels = ply::read_surfels(&folder.join("map.ply")).unwrap().len();
    assert!(surfels > 5000 && stats["surfels"] == surfels, "{surfels} surfels");
    let picture = ImageFile::open(&folder.join("map.png")).unwrap();
    let mut pixels = vec![[0; 4]; picture.pixels()];
    picture.decode_colour(&mut pixels).unwrap();
    let names = folder.read_dir().unwrap().map(|file| file.unwrap().file_name());
    assert_eq!(
        names.filter(|name| name != ".smalti-files").count(),
        stats["files"].as_object().unwrap().len()
    );
}

/// Lists the room's frames to and fro for `frames` frames, with a damaged depth image after the tenth.
fn list_with_damage(sandbox: &Sandbox, frames: usize) {
    let time = |frame| format!("{:.6}", simulation().time(frame));
    let to_and_fro = (0..FRAMES).chain((1..FRAMES - 1).rev()).cycle();
    let row = |(index, frame)| {
        let depth = if index == 10 { "damaged".into() } else { time(frame) };
        format!("{0} depth/{depth}.png {0} rgb/{1}.png\n", time(index), time(frame))
    };
    sandbox.write("room/list.txt", String::from_iter(to_and_fro.take(frames).enumerate().map(row)));
    sandbox.write("room/depth/damaged.png", "not an image");
}

#[test]
fn either_tracker_maps_the_room_and_one_setting_swaps_them() {
    let (sandbox, truth) = (sandbox(), Truth::simulated(simulation()));
    for (tracker, options) in [("tracker.dense", ""), ("tracker.icp", "--set tracker.use=tracker.icp")] {
        sandbox.call(&format!("run elastic room --out {tracker} {options}")).expect_status(0);
        assert_eq!(sandbox.stats(tracker)["nodes"]["tracker"]["type"], tracker);
        expect_whole_results(&sandbox, tracker, "completed");
        let score = Score::new(&sandbox.path(tracker), &truth).unwrap();
        for (figure, most) in [("ate_cm", 1.0), ("turn_deg", 0.5), ("surface_cm", 1.0)] {
            let value = score.figure(figure).unwrap();
            assert!(value <= most, "{tracker}: {figure} is {value}");
        }
    }
    assert!(results(&sandbox, "tracker.dense") != results(&sandbox, "tracker.icp"));
}

#[test]
fn two_runs_write_the_same_bytes() {
    let sandbox = sandbox();
    for graph in ["elastic", "icp-fusion"] {
        let [first, second] = ["first", "second"].map(|out| {
            sandbox.run(["run", graph, "room", "--out", out]).expect_status(0);
            results(&sandbox, out)
        });
        assert!(first == second, "{graph}");
    }
}

#[test]
fn a_trace_has_every_tick_with_waits_and_kernels_and_changes_no_result() {
    let sandbox = sandbox();
    sandbox.call("run elastic room --out plain").expect_status(0);
    let mut command = sandbox.command("run elastic room --out traced --trace new/trace.json".split(' '));
    Outcome::of(command.env("SMALTI_SOLO", "1")).expect_status(0);
    assert!(results(&sandbox, "plain") == results(&sandbox, "traced"));

    let trace: serde_json::Value = serde_json::from_str(&sandbox.read("new/trace.json")).unwrap();
    let events = trace["traceEvents"].as_array().unwrap();
    let spans = |name: &str| {
        let span = |event: &serde_json::Value| ["ts", "dur"].map(|key| event[key].as_u64().unwrap());
        Vec::from_iter(
            events.iter().filter(|it| it["name"] == name).map(span).map(|[at, took]| [at, at + took]),
        )
    };
    let (tracks, fusions) = (spans("tracker"), spans("fusion"));
    assert_eq!((spans("prepare").len(), tracks.len()), (FRAMES, fusions.len()));
    assert!(tracks.iter().zip(&fusions).all(|(track, fusion)| track[1] <= fusion[0]));
    let is_in_a_fusion = |pass: &[u64; 2]| fusions.iter().any(|it| it[0] <= pass[0] && pass[1] <= it[1]);
    assert!(spans("surfels/merge").len() > 10 && spans("surfels/merge").iter().all(is_in_a_fusion));
    assert!(!spans("wait for pose").is_empty());
    assert_eq!(events.iter().filter(|it| it["ph"] == "C").count(), FRAMES);
}

#[test]
fn a_trace_replaces_only_a_trace_and_in_the_output_folder_is_one_of_the_runs_files() {
    let sandbox = sandbox();
    let run = |words: &str| sandbox.call(&format!("run posed room --frames 2 {words}"));
    for (path, cause) in [
        ("room", "not a file"),
        ("x/", "not a file"),
        ("out", "not a file"),
        ("room/depth.txt", "not a trace"),
    ] {
        run(&format!("--out out --trace {path}")).expect_status(2).expect_stderr(&[path, cause]);
        assert!(!sandbox.path("out").exists());
    }
    run("--out out --trace out/map.smalti").expect_status(1).expect_stderr(&["not a trace"]);
    for _ in 0..2 {
        run("--out out --trace out/trace.json").expect_status(0);
        assert!(sandbox.read("out/trace.json").ends_with("]}\n"));
    }
    run("--out out").expect_status(0);
    assert!(!sandbox.path("out/trace.json").exists());
}

#[test]
fn reaching_the_memory_budget_saves_the_map_and_says_so() {
    let sandbox = sandbox();
    let outcome = sandbox.call("run elastic room --out out --memory-budget 2M");
    outcome.expect_status(1).expect_stderr(&["budget of 2 MiB", "raise --memory-budget"]);
    expect_whole_results(&sandbox, "out", "failed");
    assert_eq!(sandbox.stats("out")["frames"], 1);
    sandbox.call("run elastic room --out more --map out/map.smalti --memory-budget 1T").expect_status(0);
    sandbox
        .call("run elastic room --frames 1 --memory-budget 2M")
        .expect_status(0)
        .expect_stderr(&["over its budget"]);
    sandbox.call("run elastic room --memory-budget 800").expect_status(2).expect_stderr(&["with its unit"]);
}

#[test]
fn posed_keeps_the_frame_of_the_given_poses_and_needs_no_tracker_library() {
    let sandbox = sandbox();
    fs::remove_file(sandbox.library("smalti_tracker")).unwrap();
    assert!(!sandbox.call("nodes").expect_stdout(&["fusion.surfels"]).stdout.contains("tracker.dense"));
    sandbox.call("run elastic room").expect_status(2).expect_stderr(&["tracker.dense"]);

    sandbox.call("run posed room --out out").expect_status(0);
    expect_whole_results(&sandbox, "out", "completed");
    let simulation = simulation();
    for (frame, pose) in trajectory::read(&sandbox.path("out/trajectory.txt")).unwrap().iter().enumerate() {
        assert!((pose.world_from_camera.to_matrix() - simulation.pose(frame).to_matrix()).norm() < 1e-4);
    }
    // With no alignment at all, the map lies on the true surfaces.
    let surfels = ply::read_surfels(&sandbox.path("out/map.ply")).unwrap();
    let distance_m =
        |surfel: &ply::Surfel| simulation.distance_to_surface(&surfel.position.map(f64::from).into());
    let near = surfels.iter().filter(|surfel| distance_m(surfel) < 0.02).count();
    assert!(near * 100 >= surfels.len() * 95, "{near} of {}", surfels.len());
}

#[test]
fn vulkan_validation_with_synchronisation_checks_is_silent() {
    let sandbox = sandbox();
    // The layer reads this file in the working folder, and then says which checks are on.
    let settings =
        ["report_flags = info", "debug_action = VK_DBG_LAYER_ACTION_LOG_MSG", "log_filename = layer.log"];
    sandbox
        .write("vk_layer_settings.txt", settings.map(|line| format!("khronos_validation.{line}\n")).concat());
    for graph in ["elastic", "icp-fusion"] {
        let mut command = sandbox.command(["run", graph, "room", "--out", "out"]);
        let outcome = Outcome::of(command.env("SMALTI_VALIDATE", "1"));
        assert!(!outcome.expect_status(0).stderr.contains("validation"), "{outcome}");
        expect_whole_results(&sandbox, "out", "completed");
        let log = sandbox.read("layer.log");
        assert!(log.to_lowercase().contains("synchronization"), "{log}");
        fs::remove_file(sandbox.path("layer.log")).unwrap();
    }
}

#[test]
fn after_ctrl_c_the_trajectory_and_map_so_far_are_whole() {
    let sandbox = sandbox();
    list_with_damage(&sandbox, 5000);
    let mut command = sandbox.command(["run", "elastic", "room/list.txt", "--out", "out"]);
    let mut running = Running::until(&mut command, "skipping a frame");
    running.signal("INT");
    assert_eq!(running.status(), Some(130));
    expect_whole_results(&sandbox, "out", "interrupted");
}

#[test]
fn after_a_node_fails_the_trajectory_and_map_so_far_are_those_of_a_shorter_run() {
    let sandbox = sandbox();
    sandbox.add_test_plugins(&["test_nodes"]);
    let nodes = "{ relay: { use: test.relay, params: { fail_at: 10 }, inputs: { frame: source.frame } }, \
                 prepare: { inputs: { frame: relay.frame } } }";
    sandbox.write("failing.yaml", format!("version: 1\nextend: elastic\nnodes: {nodes}"));
    sandbox.call("run failing.yaml room --out out").expect_status(1).expect_stderr(&["node `relay` failed"]);
    assert_eq!(sandbox.stats("out")["outcome"], "failed");
    sandbox.call("run elastic room --frames 10 --out shorter").expect_status(0);
    assert!(results(&sandbox, "out") == results(&sandbox, "shorter"));
}

#[test]
fn every_stock_graph_is_listed_and_passes_its_check() {
    let sandbox = Sandbox::stock();
    let files = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../graphs")).unwrap();
    let names = Vec::from_iter(files.map(|file| file.unwrap().file_name().into_string().unwrap()));
    let names = Vec::from_iter(names.iter().filter_map(|name| name.strip_suffix(".yaml")));
    assert!(names.contains(&"elastic"));
    sandbox.call("graphs").expect_status(0).expect_stdout(&names);
    for name in names {
        sandbox.run(["check", name]).expect_status(0);
    }
}

#[test]
fn the_reference_of_nodes_is_current() {
    let printed = Sandbox::stock().call("nodes --markdown");
    let is_current = printed.expect_status(0).stdout == include_str!("../../docs/nodes.md");
    assert!(is_current, "docs/nodes.md is out of date; `make node-docs` writes it");
}

#[test]
fn the_graphs_that_close_loops_are_silent_under_validation_and_repeat_their_results() {
    let sandbox = Sandbox::stock();
    sandbox.call("simulate loop --size 128x96").expect_status(0);
    for graph in ["gravity", "structure", "rgbd"] {
        let run = |out: &str| {
            format!(
                "run {graph} loop --every 3 --set fusion.inactive_after=40 --set picture=null --out {out}"
            )
        };
        sandbox.call(&run("first")).expect_status(0);
        let mut validated = sandbox.command(run("second").split(' '));
        Outcome::of(validated.env("SMALTI_VALIDATE", "1")).expect_status(0);
        assert!(results(&sandbox, "first") == results(&sandbox, "second"), "{graph}");
        let stats = sandbox.stats("first");
        assert_eq!(stats["tracked"], stats["frames"], "{graph}");
        assert!(stats["nodes"]["fusion"]["counters"]["corrections"].as_f64() >= Some(1.0), "{graph}");
    }
}

#[test]
fn a_scan_that_jumps_to_an_unseen_place_is_joined_when_it_meets_a_known_one() {
    let sandbox = Sandbox::stock();
    sandbox.call("simulate loop --size 128x96 --seed 1").expect_status(0);
    let simulation = Simulation::new(Scene::Room, 1);
    let frames = (0..60).chain(200..320).step_by(2);
    let rows = frames
        .map(|frame| format!("{0:.6} depth/{0:.6}.png {0:.6} rgb/{0:.6}.png\n", simulation.time(frame)));
    sandbox.write("loop/jump.txt", String::from_iter(rows));
    sandbox.call("run elastic loop/jump.txt --set picture=null --out out").expect_status(0);
    let stats = sandbox.stats("out");
    assert_eq!(stats["nodes"]["tracker"]["counters"]["segments"], 2);
    assert!(stats["tracked"] == 80 && !sandbox.path("out/segments").exists(), "{}", stats["tracked"]);
    for found in trajectory::read(&sandbox.path("out/trajectory.txt")).unwrap() {
        let truth = simulation.pose(0).inv_mul(&simulation.pose((found.time * 30.0).round() as usize));
        assert!(
            truth.inv_mul(&found.world_from_camera).translation.vector.norm() < 0.1,
            "at {} s",
            found.time
        );
    }
}

#[test]
fn without_an_input_the_stereo_graphs_see_the_simulated_room() {
    let (sandbox, truth) = (Sandbox::stock(), Truth::simulated(simulation()));
    sandbox.call("run disparity --out pair").expect_status(0);
    let (size, disparities) = smalti_formats::pfm::read(&sandbox.path("pair/disparity.pfm")).unwrap();
    assert!(size == [640, 480] && disparities.iter().all(|disparity| disparity.is_finite()));

    sandbox.call(&format!("run stereo --frames 6 --set source.seed={SEED} --out scan")).expect_status(0);
    expect_whole_results(&sandbox, "scan", "completed");
    let score = Score::new(&sandbox.path("scan"), &truth).unwrap();
    for (figure, most) in [("ate_cm", 1.0), ("surface_cm", 5.0), ("row_error_px", 0.2)] {
        let value = score.figure(figure).unwrap();
        assert!(value <= most, "{figure} is {value}");
    }
}

#[test]
fn a_later_run_removes_the_disparity_maps_of_an_earlier_one() {
    let sandbox = Sandbox::stock();
    sandbox.call("run disparity --frames 2 --out out").expect_status(0);
    assert_eq!(sandbox.path("out/disparity").read_dir().unwrap().count(), 2);
    sandbox.call("run disparity --out out").expect_status(0);
    assert!(!sandbox.path("out/disparity").exists());
}
