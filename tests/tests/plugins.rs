//! Plugins as dynamic libraries: how they are found, and what their faults do to a run.

#![cfg(test)]

use std::fs;

use smalti_tests::{Outcome, Sandbox};

const RUN: [&str; 4] = ["run", "squares.yaml", "--frames", "10"];

fn sandbox(plugins: &[&str]) -> Sandbox {
    let sandbox = Sandbox::with_test_plugins(plugins);
    sandbox.write("squares.yaml", include_str!("../plugins/squares.yaml"));
    sandbox
}

fn run_with(sandbox: &Sandbox, more: &[&str]) -> Outcome {
    sandbox.run(RUN.iter().chain(more))
}

#[test]
fn a_failure_or_panic_names_node_and_tick_and_the_work_so_far_is_kept() {
    for (fault, cause) in [
        ("square.fail_at=4", &["a failure on request"][..]),
        ("square.panic_at=4", &["panicked at", "test_nodes.rs", "a panic on request"]),
        ("square.panic_in_parallel_at=4", &["panicked at", "test_nodes.rs", "a panic on request"]),
    ] {
        let sandbox = sandbox(&["test_nodes"]);
        let outcome = run_with(&sandbox, &["--set", fault]);
        outcome.expect_status(1).expect_stderr(&["node `square` failed at tick 4"]).expect_stderr(cause);
        outcome.expect_stdout(&["smalti-out/numbers.txt"]);
        assert_eq!(sandbox.read("smalti-out/numbers.txt"), "0\n1\n4\n9\n");
        let stats = sandbox.stats("smalti-out");
        assert_eq!(stats["outcome"], "failed");
        assert!(stats["error"].as_str().unwrap().contains("`square`"));
        assert!(sandbox.path("smalti-out/graph.yaml").exists());
    }
}

#[test]
fn a_library_that_is_no_plugin_is_named() {
    let outcome = run_with(&sandbox(&["test_nodes", "not_a_plugin"]), &[]);
    outcome.expect_status(2).expect_stderr(&["not_a_plugin", "not a smalti plugin"]);
}

#[test]
fn a_plugin_for_another_abi_is_named_with_both_versions() {
    let outcome = run_with(&sandbox(&["test_nodes", "wrong_abi"]), &[]);
    outcome.expect_status(2).expect_stderr(&["wrong_abi", "ABI version 999", "version 1", "rebuild"]);
}

#[test]
fn a_damaged_library_is_named() {
    let sandbox = sandbox(&["test_nodes"]);
    let whole = fs::read(sandbox.library("test_nodes")).unwrap();
    let file = format!("extra/damaged{}", std::env::consts::DLL_SUFFIX);
    for content in [b"not a library".as_slice(), &whole[..whole.len() / 2]] {
        sandbox.write(&file, content);
        run_with(&sandbox, &["--plugins", "extra"]).expect_status(2).expect_stderr(&[&file]);
    }
}

#[test]
fn nodes_go_and_come_with_their_library() {
    let sandbox = sandbox(&["test_nodes"]);
    sandbox.run(["nodes"]).expect_status(0).expect_stdout(&["test.square"]);

    // The working folder is searched only if the user names it.
    let library = sandbox.library("test_nodes");
    fs::rename(&library, sandbox.path(library.file_name().unwrap())).unwrap();
    assert!(!sandbox.run(["nodes"]).stdout.contains("test.square"));
    sandbox.run(RUN).expect_status(2).expect_stderr(&["test.count", "--plugins"]);

    run_with(&sandbox, &["--plugins", "."]).expect_status(0);
    Outcome::of(sandbox.command(RUN).env("SMALTI_PLUGINS", sandbox.path(""))).expect_status(0);
}

#[test]
fn logs_arrive_in_the_name_of_their_node_at_the_chosen_level() {
    let sandbox = sandbox(&["test_nodes"]);
    let (warning, detail) =
        ("warning: square: a warning from a plugin number=3\n", "debug: source: reading frame 9");
    assert_eq!(run_with(&sandbox, &["--set", "square.warn_at=3"]).stderr.matches(warning).count(), 1);
    assert!(!sandbox.run(RUN).stderr.contains(detail));
    run_with(&sandbox, &["-v"]).expect_stderr(&[detail]);
    Outcome::of(sandbox.command(RUN).env("SMALTI_LOG", "node=debug")).expect_stderr(&[detail]);
    let quiet = run_with(&sandbox, &["--set", "square.warn_at=3", "-q"]);
    assert_eq!(quiet.expect_status(0).stdout.clone() + &quiet.stderr, "");
}

#[test]
fn a_node_reaches_the_device_and_the_run_names_it() {
    let sandbox = sandbox(&["test_nodes"]);
    run_with(&sandbox, &["--set", "square.gpu=true"]).expect_status(0);
    assert!(sandbox.read("smalti-out/numbers.txt").ends_with("64\n81\n"));
    let stats = sandbox.stats("smalti-out");
    sandbox.run(["devices"]).expect_status(0).expect_stdout(&[stats["device"].as_str().unwrap(), "* "]);
}

#[test]
fn a_missing_vulkan_driver_is_explained_before_any_frame() {
    let sandbox = sandbox(&["test_nodes"]);
    let without_driver = |args: &[&str]| {
        let none = sandbox.path("no-driver.json");
        Outcome::of(sandbox.command(args).env("VK_DRIVER_FILES", &none).env("VK_ICD_FILENAMES", &none))
    };
    let outcome = without_driver(&[&RUN[..], &["--set", "square.gpu=true", "-v"]].concat());
    outcome.expect_status(1).expect_stderr(&["node `square`", "no Vulkan driver", "mesa-vulkan-drivers"]);
    assert!(!outcome.stderr.contains("reading frame") && !sandbox.path("smalti-out").exists());
    without_driver(&["devices"]).expect_status(1).expect_stderr(&["mesa-vulkan-drivers"]);
    // A graph that uses no device needs no driver.
    without_driver(&RUN).expect_status(0);
}
