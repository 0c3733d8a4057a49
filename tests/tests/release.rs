//! The graphs, maps and recordings of the first release still work. tests/fixtures/release-1 describes them.

#![cfg(test)]

use std::fs;
use std::path::{Path, PathBuf};

use smalti_formats::trajectory::{self, TimedPose};
use smalti_geometry::Pose;
use smalti_simulator::{Scene, Simulation};
use smalti_tests::Sandbox;

/// Outputs that take longer than the rest of these runs.
const BARE: &str = "--set picture=null --set report=null";

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/release-1").join(name)
}

/// Copies a fixture, or each of a folder of them, to the same place in the sandbox.
fn install(sandbox: &Sandbox, name: &str) -> Vec<String> {
    let Ok(entries) = fs::read_dir(fixture(name)) else {
        sandbox.write(name, fs::read(fixture(name)).unwrap());
        return vec![name.into()];
    };
    let inner = entries.map(|entry| format!("{name}/{}", entry.unwrap().file_name().display()));
    inner.flat_map(|name| install(sandbox, &name)).collect()
}

fn poses(sandbox: &Sandbox, out: &str) -> Vec<TimedPose> {
    trajectory::read(&sandbox.path(out).join("trajectory.txt")).unwrap()
}

/// Asserts that a run's last pose lies where the simulated room has it, relative to its first.
#[track_caller]
fn assert_follows_the_room(sandbox: &Sandbox, out: &str, count: usize, last_frame: usize) {
    let (room, found) = (Simulation::new(Scene::Room, 0), poses(sandbox, out));
    assert_eq!(found.len(), count, "{out}");
    let moved = found[0].world_from_camera.inv_mul(&found[count - 1].world_from_camera);
    assert_near(&moved, &room.pose(0).inv_mul(&room.pose(last_frame)), out);
}

#[track_caller]
fn assert_near(found: &Pose, expected: &Pose, what: &str) {
    let error = found.inv_mul(expected);
    assert!(error.translation.vector.norm() < 0.02 && error.rotation.angle() < 0.02, "{what}: {error}");
}

/// A port or a parameter, as a line of `nodes.txt`: the node type, which of the three it is, its name, the message or
/// the values that it takes, and an input's kind or that a parameter is required.
type Row = [String; 5];

fn row<'a>(cells: impl IntoIterator<Item = &'a str>) -> Row {
    let mut cells = cells.into_iter().map(|cell| cell.trim_matches([' ', '|']).replace('`', ""));
    std::array::from_fn(|_| cells.next().unwrap_or_default())
}

fn rows_of_reference(markdown: &str) -> Vec<Row> {
    let (mut rows, mut node_type, mut table) = (Vec::new(), "", "");
    for line in markdown.lines() {
        let cells = Vec::from_iter(line.split(" | "));
        match (line.strip_prefix("## "), cells[0]) {
            (Some(name), _) => node_type = name,
            (_, "| input" | "| output" | "| parameter") => table = &cells[0][2..],
            (_, name) if name.starts_with("| `") => {
                let need = (table == "input" || cells[2] == "required").then_some(cells[2]);
                rows.push(row([node_type, table, name, cells[1]].into_iter().chain(need)));
            }
            _ => {}
        }
    }
    rows
}

/// Whether all that a graph could do with the `released` row, it can do with today's.
fn serves([_, table, _, takes, need]: &Row, [.., released_takes, released_need]: &Row) -> bool {
    let takes_as_much = match table.as_str() {
        "parameter" => {
            released_takes.split(" or ").all(|old| takes.split(" or ").any(|new| includes(new, old)))
        }
        _ => takes == released_takes,
    };
    let asks_no_more = matches!(
        (need.as_str(), released_need.as_str()),
        ("" | "list", _) | ("optional" | "wired", "required") | ("optional", "wired")
    );
    takes_as_much && (need == released_need || asks_no_more)
}

/// Whether the values described as `new` include the `old`, such as "a number from 0 to 2" and "a number from 0 to 1".
fn includes(new: &str, old: &str) -> bool {
    let bound = |text: &str, words: [&str; 3], open: f64| {
        let after = words.into_iter().find_map(|word| Some(text.split_once(word)?.1));
        after.and_then(|rest| rest.split(' ').next()?.parse().ok()).unwrap_or(open)
    };
    let least = |text| bound(text, [" from ", "at least ", "above "], f64::MIN);
    let most = |text| bound(text, [" to ", "at most ", "below "], f64::MAX);
    let are_alike =
        ["a number", "a whole number"].iter().any(|it| new.starts_with(it) && old.starts_with(it));
    new == old || (are_alike && least(new) <= least(old) && most(new) >= most(old))
}

#[test]
fn every_released_port_and_parameter_remains_and_no_new_one_is_needed() {
    let reference = Sandbox::stock().call("nodes --markdown");
    let today = rows_of_reference(&reference.expect_status(0).stdout);
    let released = fs::read_to_string(fixture("nodes.txt")).unwrap();
    let released = Vec::from_iter(released.lines().map(|line| row(line.split(" | "))));
    let twin = |of: &Row, among: &[Row]| among.iter().find(|it| it[..3] == of[..3]).cloned();
    for old in &released {
        let new = twin(old, &today);
        assert!(new.as_ref().is_some_and(|new| serves(new, old)), "{old:?} has become {new:?}");
    }
    for new in today.iter().filter(|new| released.iter().any(|old| old[0] == new[0])) {
        let is_needed = ["required", "wired"].contains(&new[4].as_str());
        assert!(!is_needed || twin(new, &released).is_some(), "no released graph gives {new:?}");
    }
}

#[test]
fn the_released_stock_graphs_keep_their_nodes_and_copies_of_them_pass_the_checks() {
    let sandbox = Sandbox::stock();
    let copies = [install(&sandbox, "stock"), install(&sandbox, "resolved")].concat();
    assert_eq!(copies.len(), 17);
    for copy in copies {
        sandbox.call(&format!("check {copy}")).expect_status(0);
        let name = Path::new(&copy).file_stem().unwrap().display();
        let (stock, released) = (sandbox.call(&format!("check {name} --resolved")), sandbox.read(&copy));
        let lines = Vec::from_iter(released.lines());
        // A node's type follows its name.
        for pair in lines.windows(2).filter(|pair| pair[1].starts_with("    use: ")) {
            stock.expect_stdout(&[&format!("\n{}\n{}\n", pair[0], pair[1])]);
        }
    }
}

#[test]
fn users_graphs_of_the_release_still_map_a_room() {
    let sandbox = Sandbox::stock();
    sandbox.call("simulate room --size 128x96 --frames 12").expect_status(0);
    let copies =
        ["stock/rgbd.yaml", "stock/structure.yaml", "stock/elastic.yaml", "resolved/rgbd.yaml", "users"];
    let graphs = copies.map(|name| install(&sandbox, name)).concat();
    assert_eq!(graphs.len(), 12);
    for graph in graphs {
        let out = graph.replace(['/', '.'], "-");
        sandbox.call(&format!("run {graph} room --out {out} --strict {BARE}")).expect_status(0);
        assert_follows_the_room(&sandbox, &out, 12, 11);
    }
}

#[test]
fn a_released_map_of_surfels_is_localised_in_and_extended_in_its_own_frame() {
    let sandbox = Sandbox::stock();
    install(&sandbox, "surfels.smalti");
    sandbox.call("simulate room --size 96x72 --frames 12").expect_status(0);
    let released = trajectory::read(&fixture("surfels-trajectory.txt")).unwrap()[5];
    for (out, words) in [
        ("localised", "--map surfels.smalti --localise"),
        ("extended", "--map surfels.smalti"),
        ("again", "--map extended/map.smalti --localise"),
    ] {
        // From a later frame on, so that the run's own frame is not the map's by chance.
        sandbox.call(&format!("run rgbd room --start 4 --out {out} {words} {BARE}")).expect_status(0);
        assert_eq!(sandbox.stats(out)["localised"], 8, "{out}");
        let found = poses(&sandbox, out).into_iter().find(|pose| pose.time == released.time).unwrap();
        assert_near(&found.world_from_camera, &released.world_from_camera, out);
    }
}

#[test]
fn a_released_height_map_is_localised_in() {
    let sandbox = Sandbox::stock();
    install(&sandbox, "heights.smalti");
    sandbox.call("simulate relief --scene relief --size 96x72 --frames 40").expect_status(0);
    sandbox.call("run multiscale relief --map heights.smalti --localise --set report=null").expect_status(0);
    assert_eq!(sandbox.stats("smalti-out")["localised"], 40);
}

#[test]
fn a_released_recording_for_the_tracker_still_reaches_the_files() {
    let sandbox = Sandbox::stock();
    install(&sandbox, "resumed.mcap");
    sandbox.call("run rgbd --replay resumed.mcap --out all").expect_status(0);
    assert_follows_the_room(&sandbox, "all", 4, 3);
    // If `saved` ran, it would have no file, and its empty map would take the place of the recorded one.
    let nodes = &sandbox.stats("all")["nodes"];
    assert!(["saved", "prepare", "features", "inertial"].iter().all(|node| nodes[node].is_null()), "{nodes}");
    assert!(["map.ply", "map.smalti", "mesh.ply"].iter().all(|file| sandbox.path("all").join(file).exists()));
}

#[test]
fn released_keyframes_of_the_sparse_layer_are_adjusted() {
    let sandbox = Sandbox::stock();
    install(&sandbox, "sparse.mcap");
    sandbox.call("run rgbd --replay sparse.mcap --only bundle,trajectory").expect_status(0);
    let stats = sandbox.stats("smalti-out");
    assert!(stats["nodes"]["bundle"]["counters"]["adjustments"].as_u64() >= Some(1), "{stats}");
    assert_follows_the_room(&sandbox, "smalti-out", 12, 22);
}

#[test]
fn released_priors_are_solved_and_a_released_solution_is_fused() {
    let sandbox = Sandbox::stock();
    install(&sandbox, "sfm.mcap");
    for (out, solver) in [("solved", "solve,"), ("fused", "")] {
        let only = format!("--only {solver}replay,prepare,fusion,saved,locate,trajectory");
        sandbox.call(&format!("run sfm-prior --replay sfm.mcap {only} --out {out}")).expect_status(0);
        // Only the priors know the room's own frame.
        assert_near(
            &poses(&sandbox, out)[3].world_from_camera,
            &Simulation::new(Scene::Room, 0).pose(3),
            out,
        );
    }
}
