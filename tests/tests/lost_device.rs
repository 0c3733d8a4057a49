//! What a run keeps when its GPU is reset, and every buffer on it is gone.

#![cfg(test)]

use smalti_tests::{Outcome, Sandbox};

/// With this many submits, about half of the recording is mapped.
const LOST_HALFWAY: &str = "discrete,lost-after=250";

fn run(sandbox: &Sandbox, emulated: &str, words: &str) -> Outcome {
    Outcome::of(sandbox.command(words.split(' ')).env("SMALTI_EMULATE", emulated))
}

#[test]
fn a_lost_device_leaves_the_trajectory_and_a_checkpoint_to_go_on_from() {
    let sandbox = Sandbox::stock();
    sandbox.call("simulate room --size 160x120 --frames 120").expect_status(0);
    let often = "--set fusion.snapshot_every=4 --set save.checkpoint_every=4";
    run(&sandbox, LOST_HALFWAY, &format!("run elastic room --out out {often}"))
        .expect_status(1)
        .expect_stderr(&["the device was lost", "last checkpoint with `--map`"]);

    let stats = sandbox.stats("out");
    let poses = sandbox.read("out/trajectory.txt").lines().filter(|line| !line.starts_with('#')).count();
    assert!((20..120).contains(&poses) && stats["tracked"] == poses, "{poses} poses");
    assert!(stats["files"]["map.smalti"].as_str().unwrap().contains("checkpoint"));
    assert!(!sandbox.path("out/map.ply").exists());

    sandbox.call("run elastic room --frames 10 --map out/map.smalti --out more").expect_status(0);
    assert!(sandbox.stats("more")["files"]["map.smalti"].as_str().unwrap().contains("2 runs"));
}

#[test]
fn a_device_that_is_lost_at_once_leaves_an_earlier_map_alone() {
    let sandbox = Sandbox::stock();
    sandbox.call("simulate room --size 160x120 --frames 4").expect_status(0);
    sandbox.call("run elastic room --out out").expect_status(0);
    let map = || std::fs::read(sandbox.path("out/map.smalti")).unwrap();
    let before = map();
    run(&sandbox, "discrete,lost-after=0", "run elastic room --map out/map.smalti --out out")
        .expect_status(1)
        .expect_stderr(&["the device was lost"]);
    assert!(map() == before);
}
