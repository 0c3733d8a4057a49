//! A graph on two processes, over loopback. tests/live has TLS, passwords and a router.

#![cfg(test)]

use std::net::TcpListener;
use std::process::Command;

use smalti_tests::{Outcome, Running, Sandbox};

/// Writes `split.yaml`, in which some nodes of `base` are on the robot.
fn split(sandbox: &Sandbox, base: &str, on_robot: &[&str]) {
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let nodes = String::from_iter(on_robot.iter().map(|node| format!("  {node}: {{ host: robot }}\n")));
    let hosts = format!(
        "  robot: {{ connect: tcp/127.0.0.1:{port}, timeout_s: 5 }}\n  \
         desk: {{ listen: tcp/127.0.0.1:{port}, timeout_s: 5, default: true }}\n"
    );
    sandbox.write("split.yaml", format!("extend: {base}\nhosts:\n{hosts}nodes:\n{nodes}"));
}

fn host(sandbox: &Sandbox, name: &str, words: &str) -> Command {
    sandbox.command(format!("run split.yaml --host {name} --out {name} {words}").split_whitespace())
}

fn squares() -> Sandbox {
    let sandbox = Sandbox::with_test_plugins(&["test_nodes"]);
    sandbox.write("squares.yaml", include_str!("../plugins/squares.yaml"));
    split(&sandbox, "squares.yaml", &["source"]);
    sandbox
}

#[test]
fn two_processes_write_the_same_bytes_as_one_wherever_the_cut_is() {
    let sandbox = Sandbox::stock();
    sandbox.call("simulate room --size 128x96 --frames 40").expect_status(0);
    sandbox.call("run rgbd room --out one").expect_status(0);
    for (on_robot, cuts_a_cycle) in
        [(&["source"][..], false), (&["source", "prepare", "tracker", "mesh"], true)]
    {
        split(&sandbox, "rgbd", on_robot);
        let checked = sandbox.call("check split.yaml");
        assert_eq!(checked.expect_status(0).stderr.contains("a cycle crosses"), cuts_a_cycle, "{checked}");
        let mut desk = Running::until(&mut host(&sandbox, "desk", ""), "waiting");
        Outcome::of(&mut host(&sandbox, "robot", "room")).expect_status(0);
        assert_eq!(desk.status(), Some(0));
        sandbox.expect_same_files("one", "desk", &["trajectory.txt", "map.ply", "map.smalti", "map.png"]);
        sandbox.expect_same_files("one", if cuts_a_cycle { "robot" } else { "desk" }, &["mesh.ply"]);
    }
    // Without --host it needs no network, and what it writes as its graph keeps the hosts.
    sandbox.call("run split.yaml room --out whole").expect_status(0);
    sandbox.expect_same_files("one", "whole", &["trajectory.txt"]);
    sandbox.call("check whole/graph.yaml").expect_stdout(&["host robot: source, prepare, tracker, mesh"]);
}

#[test]
fn the_offset_of_georeferenced_poses_reaches_the_other_host() {
    let sandbox = Sandbox::stock();
    sandbox.call("simulate room --size 128x96 --frames 3").expect_status(0);
    sandbox.write("room/poses.txt", "0 500123 5400456 412 0 0 0 1\n0.1 500123 5400456 412 0 0 0 1\n");
    sandbox.call("run posed room --out one").expect_status(0);
    split(&sandbox, "posed", &["source"]);
    let mut desk = Running::until(&mut host(&sandbox, "desk", ""), "waiting");
    Outcome::of(&mut host(&sandbox, "robot", "room")).expect_status(0);
    assert_eq!(desk.status(), Some(0));
    assert!(sandbox.read("desk/trajectory.txt").contains(" 5400456.000000 "));
    sandbox.expect_same_files("one", "desk", &["trajectory.txt", "map.ply", "map.smalti"]);
}

#[test]
fn killing_or_freezing_the_robot_leaves_the_results_so_far() {
    for (signal, cause) in [("KILL", "the connection closed"), ("STOP", "it was silent for 5 s")] {
        let sandbox = squares();
        let robot = Running::until(&mut host(&sandbox, "robot", ""), "waiting");
        let mut desk = Running::until(&mut host(&sandbox, "desk", "--set square.warn_at=50"), "a warning");
        robot.signal(signal);
        desk.wait_for(&format!("lost host `robot`: {cause}"));
        assert_eq!(desk.status(), Some(1));
        let numbers = sandbox.read("desk/numbers.txt");
        assert!(
            numbers.lines().count() > 50
                && (0_u64..).zip(numbers.lines()).all(|(n, it)| (n * n).to_string() == it)
        );
        assert_eq!(sandbox.stats("desk")["outcome"], "failed");
    }
}

#[test]
fn killing_the_desk_ends_the_robot() {
    let sandbox = squares();
    let mut robot = Running::until(&mut host(&sandbox, "robot", ""), "waiting");
    Running::until(&mut host(&sandbox, "desk", "--set square.warn_at=50"), "a warning").signal("KILL");
    robot.wait_for("lost host `desk`");
    assert_eq!((robot.status(), sandbox.stats("robot")["outcome"].as_str()), (Some(1), Some("failed")));
}

#[test]
fn a_host_that_is_unknown_alone_or_misplaced_is_explained() {
    let sandbox = squares();
    Outcome::of(&mut host(&sandbox, "rover", ""))
        .expect_status(2)
        .expect_stderr(&["the hosts are desk, robot"]);
    Outcome::of(&mut host(&sandbox, "robot", "--connect desk"))
        .expect_status(2)
        .expect_stderr(&["tcp/HOST:PORT"]);
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let listen = format!("--listen tcp/{}", taken.local_addr().unwrap());
    Outcome::of(&mut host(&sandbox, "desk", &listen))
        .expect_status(2)
        .expect_stderr(&["cannot use the network"]);

    let mut waiting = Running::until(&mut host(&sandbox, "desk", ""), "waiting");
    waiting.signal("INT");
    assert_eq!(waiting.status(), Some(130));
    sandbox
        .write("split.yaml", sandbox.read("split.yaml").replace("default: true", "default: true, wait_s: 1"));
    let alone = Outcome::of(&mut host(&sandbox, "desk", "--frames 3"));
    alone
        .expect_status(1)
        .expect_stderr(&["`robot` did not appear within 1 s", "`source` does not run in this"]);
    assert!(!sandbox.path("desk").exists());
}
