//! `--record` and `--replay`.

#![cfg(test)]

use std::fs;

use smalti_tests::Sandbox;

#[test]
fn a_replay_writes_the_same_bytes_without_the_nodes_before() {
    let sandbox = Sandbox::stock();
    sandbox.call("simulate room --size 128x96 --frames 40").expect_status(0);
    sandbox.call("run rgbd room --out live --record tracker,tracker.pose").expect_status(0);
    sandbox.call("run rgbd room --out cut --record tracker").expect_status(0);
    fs::remove_dir_all(sandbox.path("room")).unwrap();

    sandbox.call("run rgbd --replay cut/edges.mcap --out again").expect_status(0);
    sandbox.expect_same_files("live", "again", &["trajectory.txt", "map.ply", "map.smalti", "map.png"]);
    let nodes = &sandbox.stats("again")["nodes"];
    assert!(nodes["source"].is_null() && nodes["prepare"].is_null());
    assert!(sandbox.stats("again")["tracked"] == 40 && nodes["tracker"]["ticks"] == nodes["fusion"]["ticks"]);

    let alone = "run rgbd --replay cut/edges.mcap --only tracker --out alone --record tracker,tracker.pose";
    sandbox.call(alone).expect_status(0);
    sandbox.expect_same_files("live", "alone", &["edges.mcap"]);

    // Nothing that is asked for and does not happen goes unmentioned.
    let asked = "--frames 2 --export colmap --map live/map.smalti --set prepare.far_m=3";
    sandbox.call(&format!("run rgbd --replay cut/edges.mcap {asked}")).expect_status(0).expect_stderr(&[
        "`colmap` does not run and writes nothing, as `source.frame` is not",
        "node `saved` does not run",
        "`prepare` has another type or other parameters",
    ]);
    sandbox.call("run rgbd cut/edges.mcap").expect_status(2).expect_stderr(&["--replay"]);
    sandbox.call("run rgbd tcp/127.0.0.1:1").expect_status(2).expect_stderr(&["source.use=source.ros2"]);

    // The recording is an input, even in the folder that it was written to.
    sandbox.call("run rgbd --replay cut/edges.mcap --out cut --frames 5").expect_status(0);
    assert!(sandbox.path("cut/edges.mcap").exists() && sandbox.stats("cut")["tracked"] == 5);
}

#[test]
fn a_recording_of_the_outputs_edges_alone_can_be_turned_upright() {
    let sandbox = Sandbox::stock();
    sandbox.call("simulate room --size 128x96 --frames 20").expect_status(0);
    sandbox.call("run elastic room --out live --upright").expect_status(0);
    sandbox.call("run elastic room --out cut --record map").expect_status(0);
    sandbox.call("run elastic --replay cut/edges.mcap --out again --upright").expect_status(0);
    sandbox.expect_same_files("live", "again", &["trajectory.txt", "map.ply"]);
}

/// The fixture is `smalti run rgbd ROOM --record all` on `smalti simulate ROOM --size 64x48 --frames 3`, by the first
/// release. It holds the standard messages as every plugin of that release writes them. Never record it again.
#[test]
fn a_recording_of_the_first_release_is_read_by_every_node() {
    let sandbox = Sandbox::stock();
    sandbox.write("edges.mcap", include_bytes!("../fixtures/edges-v1.mcap"));
    let nodes = "prepare,features,inertial,tracker,fusion,loops,ferns,bundle,deformation,trajectory,map";
    sandbox.call(&format!("run rgbd --replay edges.mcap --only {nodes}")).expect_status(0);
    let stats = sandbox.stats("smalti-out");
    assert!(stats["tracked"] == 3 && stats["surfels"].as_u64() > Some(2000), "{stats}");
}

#[test]
fn what_cannot_be_recorded_or_replayed_is_explained() {
    let sandbox = Sandbox::with_test_plugins(&["test_nodes"]);
    sandbox.write("g.yaml", include_str!("../plugins/squares.yaml"));
    sandbox.call("run g.yaml --frames 9 --record record --out a").expect_status(0);
    let mut damaged = fs::read(sandbox.path("a/edges.mcap")).unwrap();
    let middle = damaged.windows(9).position(|it| it == b"{\"tick\":4").unwrap();
    damaged[middle - 40] ^= 1;
    sandbox.write("damaged.mcap", damaged);
    for (words, status, expected) in [
        ("--record sqare", 2, "did you mean `square`"),
        ("--record square.nmber", 2, "did you mean `number`"),
        ("--record source", 2, "source.PORT"),
        ("--replay missing.mcap", 2, "missing.mcap"),
        ("--replay g.yaml", 2, "not an MCAP file"),
        ("--replay a/edges.mcap --only square", 2, "`square` reads `source.number`, which is not in"),
        ("--replay a/edges.mcap --only source", 2, "is a source"),
        ("--replay a/edges.mcap --set record=null", 2, "no node of this graph to run"),
        ("--replay a/edges.mcap --record square", 2, "cannot record `source.number`"),
        ("--replay a/edges.mcap --record record --out a", 2, "which is being replayed"),
        ("--replay a/edges.mcap --set square.gpu=true", 0, "`square` does not run in this process"),
        ("--replay damaged.mcap", 1, "cannot replay `damaged.mcap` at tick 4"),
    ] {
        sandbox.call(&format!("run g.yaml {words}")).expect_status(status).expect_stderr(&[expected]);
    }
    assert_eq!(sandbox.read("smalti-out/numbers.txt"), "0\n1\n4\n9\n");
}
