//! The verdict on a run, `--strict`, and the flags that choose frames.

#![cfg(test)]

use serde_json::json;
use smalti_formats::trajectory;
use smalti_geometry::Pose;
use smalti_tests::Sandbox;

/// Outputs that take longer than the rest of these runs.
const BARE: &str = "--set picture=null --set mesh=null";

/// An installation with 60 frames of a room, and given poses in which the last 30 are displaced.
fn displaced(by: Pose) -> Sandbox {
    let sandbox = Sandbox::stock();
    sandbox.call("simulate room --size 128x96 --frames 60").expect_status(0);
    let mut poses = trajectory::read(&sandbox.path("room/groundtruth.txt")).unwrap();
    poses[30..].iter_mut().for_each(|pose| pose.world_from_camera *= by);
    trajectory::write(&sandbox.path("room/poses.txt"), poses).unwrap();
    sandbox
}

#[test]
fn a_slip_is_doubtful_everywhere_and_fails_only_a_strict_run() {
    let sandbox = displaced(Pose::translation(0.0, 0.0, -0.3));
    let run = sandbox.call(&format!("run posed room {BARE}"));
    let verdict = sandbox.stats("smalti-out")["verdict"].take();
    let reasons =
        Vec::from_iter(verdict["reasons"].as_array().unwrap().iter().map(|it| it.as_str().unwrap()));
    assert_eq!(verdict["grade"], "doubtful");
    assert!(reasons[0].contains("jumps") && reasons[0].contains("frame 30 (1.000 s)"), "{verdict}");
    assert!(reasons[1].contains("empty space"), "{verdict}");
    let last_lines = format!("verdict: doubtful\n  - {}\n", reasons.join("\n  - "));
    assert!(run.expect_status(0).stdout.ends_with(&last_lines) && !run.stderr.contains("jumps"), "{run}");
    assert!(sandbox.read("smalti-out/report.html").contains(reasons[0]));

    let strict = sandbox.call(&format!("-q run posed room --strict --out strict {BARE}"));
    strict.expect_status(1).expect_stderr(&["the verdict is `doubtful`", "jumps"]);
    let stats = sandbox.stats("strict");
    assert_eq!((&stats["verdict"], &stats["outcome"]), (&verdict, &json!("completed")));

    let rest = sandbox.call(&format!("run posed room --strict --leave-out 1.. --out rest {BARE}"));
    assert!(rest.expect_status(0).stdout.ends_with("verdict: good\n"), "{rest}");
    assert_eq!(sandbox.stats("rest")["verdict"], json!({ "grade": "good", "reasons": [] }));
}

#[test]
fn any_graph_gets_a_verdict_and_a_failure_breaks_it() {
    let sandbox = Sandbox::with_test_plugins(&["test_nodes"]);
    sandbox.write("g.yaml", include_str!("../plugins/squares.yaml"));
    let run = |words: &str| sandbox.call(&format!("run g.yaml --frames 9 --strict {words}"));
    run("--set square.warn_at=3").expect_status(0).expect_stdout(&["verdict: good"]);
    run("--set square.fail_at=3").expect_status(1).expect_stdout(&["verdict: broken"]);
    let verdict = &sandbox.stats("smalti-out")["verdict"];
    assert!(verdict["reasons"][0].as_str().unwrap().contains("`square` failed at tick 3"), "{verdict}");
    run("--set square.nothing=3").expect_status(2);
}

#[test]
fn frames_are_chosen_by_count_and_by_name() {
    let sandbox = Sandbox::stock();
    sandbox.call("simulate room --size 64x48 --frames 16").expect_status(0);
    let run =
        |words: &str| sandbox.call(&format!("run posed {words} --set source.poses=groundtruth.txt {BARE}"));
    run("room --start 3 --every 3 --leave-out 0.2..0.3 --leave-out 250 --record trajectory")
        .expect_status(0)
        .expect_stderr(&["`250` in --leave-out matches no frame", "from 0 to 0.5"]);
    let poses = trajectory::read(&sandbox.path("smalti-out/trajectory.txt")).unwrap();
    assert_eq!(Vec::from_iter(poses.iter().map(|pose| pose.time)), [0.1, 0.4, 0.5]);
    sandbox.call("run smalti-out/graph.yaml --out again").expect_status(0);
    sandbox.expect_same_files("smalti-out", "again", &["trajectory.txt"]);
    for (words, expected) in [
        ("room --start 16", "skips all of its 16 frames"),
        ("--start 100000", "lower --start"),
        ("room --start -1", "0 or more"),
        ("room --leave-out 3-5", "`250..260,300`"),
        ("room --set source.leave_out=5..3", "write `3..5`"),
        ("room --leave-out 0..", "leaves none"),
        ("--replay smalti-out/edges.mcap --start 1 --out replayed", "frames of a replay"),
    ] {
        run(words).expect_status(2).expect_stderr(&[expected]);
    }
}

#[test]
fn a_pause_that_only_one_view_is_matched_across_is_not_called_good() {
    let sandbox = Sandbox::stock();
    sandbox.call("simulate room --size 160x120 --frames 295").expect_status(0);
    let run = sandbox.call(&format!("run rgbd room --start 190 --leave-out 7.32..8.82 {BARE}"));
    run.expect_status(0);
    assert_ne!(sandbox.stats("smalti-out")["verdict"]["grade"], "good", "{run}");
}
