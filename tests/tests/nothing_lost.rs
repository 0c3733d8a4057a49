//! What a run keeps and says when things go wrong: the user's own files, a lost terminal, a memory budget.

#![cfg(test)]

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::process::Command;

use smalti_tests::{Running, Sandbox};

/// An installation with the recording `room`.
fn room() -> Sandbox {
    let sandbox = Sandbox::stock();
    sandbox.call("simulate room --size 160x120 --frames 8").expect_status(0);
    sandbox
}

/// One with a graph of numbers, whose node writes its file in place.
fn squares() -> Sandbox {
    let sandbox = Sandbox::with_test_plugins(&["test_nodes"]);
    sandbox.write("squares.yaml", include_str!("../plugins/squares.yaml"));
    sandbox
}

fn hidden_names(sandbox: &Sandbox, folder: &str) -> Vec<String> {
    let names =
        sandbox.path(folder).read_dir().unwrap().map(|it| it.unwrap().file_name().into_string().unwrap());
    names.filter(|name| name.starts_with('.') && name != ".smalti-files").collect()
}

#[test]
fn a_users_file_whose_name_a_node_takes_is_kept_for_good() {
    let sandbox = room();
    let own = |name: &str| if name == "mesh.ply" { "large ".repeat(1 << 20) } else { format!("my {name}") };
    let taken = ["trajectory.txt", "mesh.ply", "map.smalti", "report.html", "kitti/poses.txt"];
    let untouched = ["notes.txt", "kitti/calib.txt"];
    taken.iter().chain(&untouched).for_each(|name| sandbox.write(format!("out/{name}"), own(name)));
    let run = || sandbox.call("run posed room --frames 3 --out out --export kitti");
    run().expect_status(0).expect_stderr(&["out/earlier-1/trajectory.txt"]);
    assert!(sandbox.stats("out")["warnings"].to_string().contains("out/earlier-1/map.smalti"));
    assert!(!run().expect_status(0).stderr.contains("for good") && !sandbox.path("out/earlier-2").exists());
    assert!(taken.iter().all(|name| sandbox.read(format!("out/earlier-1/{name}")) == own(name)));
    assert!(untouched.iter().all(|name| sandbox.read(format!("out/{name}")) == own(name)));
    assert_eq!(hidden_names(&sandbox, "out"), [""; 0]);
}

#[test]
fn an_edit_of_the_same_length_is_kept_and_a_copied_folder_is_still_a_runs() {
    let sandbox = squares();
    let run = |out: &str| sandbox.call(&format!("run squares.yaml --frames 2 --out {out}"));
    run("out").expect_status(0);
    assert!(
        Command::new("cp")
            .args(["-r", "out", "copy"])
            .current_dir(sandbox.path(""))
            .status()
            .unwrap()
            .success()
    );
    run("copy").expect_status(0);
    assert!(!sandbox.path("copy/earlier-1").exists());

    sandbox.write("out/numbers.txt", "7\n8\n");
    run("out").expect_status(0);
    assert_eq!(sandbox.read("out/earlier-1/numbers.txt"), "7\n8\n");
}

#[test]
fn a_users_file_survives_a_node_that_writes_in_place_and_a_run_that_is_killed() {
    let sandbox = squares();
    ["numbers.txt", "notes.txt", "log.txt"]
        .iter()
        .for_each(|name| sandbox.write(format!("out/{name}"), "mine"));
    let mut command = sandbox
        .command("run squares.yaml --out out --set square.warn_at=3 --set square.hang_at=3".split(' '));
    drop(Running::until(&mut command, "a warning from a plugin"));
    // As if the run had been killed between writing a file and listing it.
    sandbox.write("out/notes.txt", "a node's");
    sandbox.write("out/log.txt", "mine, and more");
    sandbox.call("run squares.yaml --frames 2 --out out").expect_status(0);
    assert_eq!(
        sandbox.read("out/earlier-1/numbers.txt") + &sandbox.read("out/earlier-1/notes.txt"),
        "minemine"
    );
    assert!(!sandbox.path("out/earlier-1/log.txt").exists() && hidden_names(&sandbox, "out").is_empty());
}

#[test]
fn smalti_mesh_replaces_only_its_own_meshes() {
    let sandbox = room();
    sandbox.call("run posed room --out scan").expect_status(0);
    let own = ["mesh.ply", "model.glb", "model.jpg"];
    own.iter().for_each(|name| sandbox.write(format!("models/{name}"), name));
    for out in ["models", "models/model.glb", "models/model.obj --triangles 1000"].repeat(2) {
        sandbox.call(&format!("mesh scan --out {out}")).expect_status(0);
    }
    for (name, number) in own.into_iter().zip(1..) {
        assert_eq!(sandbox.read(format!("models/earlier-{number}/{name}")), name);
    }
    assert!(!sandbox.path("models/earlier-4").exists());
}

/// A run without an end, under a program such as `nohup`.
fn endless(sandbox: &Sandbox, wrapper: &[&str]) -> Running {
    let plain = sandbox.command(["run", "squares.yaml", "--set", "square.warn_at=3"]);
    let mut command = Command::new(wrapper[0]);
    command.args(&wrapper[1..]).arg(plain.get_program()).args(plain.get_args()).current_dir(sandbox.path(""));
    Running::until(&mut command, "a warning from a plugin")
}

#[test]
fn a_hangup_saves_the_results_even_if_it_comes_twice_and_nothing_can_be_printed() {
    let sandbox = squares();
    // Only the first line of the log gets through.
    let script = r#"exec env --default-signal=HUP "$0" "$@" >/dev/full 2> >(head -n 1 >&2)"#;
    let mut endless = endless(&sandbox, &["bash", "-c", script]);
    endless.signal("HUP");
    endless.signal("HUP");
    assert_eq!(endless.status(), Some(130));
    let stats = sandbox.stats("smalti-out");
    assert_eq!(stats["outcome"], "interrupted");
    assert_eq!(stats["frames"], sandbox.read("smalti-out/numbers.txt").lines().count());
}

#[test]
fn under_nohup_a_hangup_is_ignored() {
    let sandbox = squares();
    let mut endless = endless(&sandbox, &["nohup"]);
    endless.signal("HUP");
    // The first line of progress comes long after a run would have stopped.
    endless.wait_for("frames, ");
    endless.signal("TERM");
    assert_eq!(endless.status(), Some(130));
}

#[test]
fn a_name_that_is_not_utf8_is_read_or_refused_by_name() {
    let (sandbox, name) = (room(), OsStr::from_bytes(b"caf\xe9"));
    let call = |before: &str, after: &str| {
        let [before, after] = [before, after].map(|words| words.split_whitespace().map(OsStr::new));
        sandbox.run(before.chain([name]).chain(after))
    };
    call("run posed room --frames 2 --out", "").expect_status(0);
    for (before, after) in [("run posed", ""), ("run posed room --map", ""), ("merge", "room/rgb.txt")] {
        call(before, after).expect_status(2).expect_stderr(&[r"$'caf\xe9", "not UTF-8", "ln -s"]);
    }
}

#[test]
fn cells_that_are_too_large_are_told_to_shrink() {
    let outcome = Sandbox::stock().call("run multiscale --frames 20 --set fusion.spacing_m=100");
    outcome.expect_status(1).expect_stderr(&["cells of 100 m", "lower the fuser's `spacing_m`"]);
}

#[test]
fn the_report_and_the_statistics_have_the_terminals_advice_and_its_warning_of_the_budget() {
    let sandbox = room();
    let (advice, warning) = ("correct the unit with --depth-scale", "over its budget of 2 MiB");
    let outcome =
        sandbox.call("run icp-fusion room --frames 1 --set prepare.far_m=0.5 --memory-budget 2M --out out");
    outcome.expect_status(1).expect_stderr(&["no frame was tracked", advice, warning]);
    let (stats, page) = (sandbox.stats("out"), sandbox.read("out/report.html"));
    assert!(stats["verdict"]["reasons"][0].as_str().unwrap().contains(advice), "{stats}");
    assert!(stats["warnings"].to_string().contains(warning), "{stats}");
    assert!(page.contains(advice) && page.contains(warning));
}

#[test]
fn the_outputs_make_do_with_what_is_left_of_the_budget() {
    let sandbox = Sandbox::stock();
    let run = |words: &str| sandbox.call(&format!("run posed --frames 1 --export textured {words}"));
    run("--out free").expect_status(0);
    run("--out tight --memory-budget 2M").expect_status(0).expect_stderr(&["to keep to the memory budget"]);
    sandbox.expect_same_files("free", "tight", &["trajectory.txt", "map.ply", "map.smalti"]);
    let [free, tight] =
        ["free", "tight"].map(|out| fs::metadata(sandbox.path(out).join("mesh.jpg")).unwrap().len());
    assert!(tight < free, "{tight} and {free} bytes");
}
