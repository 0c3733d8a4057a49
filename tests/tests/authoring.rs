//! The commands for those who write and install plugins. `make third-party` builds what `smalti new` writes.

#![cfg(test)]

use std::fs;
use std::process::Command;

use serde_json::Value;
use smalti_tests::{Outcome, Sandbox};

/// Its test plugin lies in the working folder, where no search finds it.
fn with_loose(sandbox: Sandbox, plugin: &str) -> Sandbox {
    sandbox.add_test_plugins(&[plugin]);
    fs::rename(sandbox.library(plugin), sandbox.path(format!("lib{plugin}.so"))).unwrap();
    sandbox
}

#[test]
fn a_library_is_installed_listed_and_removed() {
    let sandbox = with_loose(Sandbox::stock(), "test_nodes");
    sandbox
        .call("plugin install libtest_nodes.so")
        .expect_status(0)
        .expect_stdout(&["installed", "test.square"]);
    sandbox.call("nodes test.square").expect_status(0).expect_stdout(&["smalti/plugins/libtest_nodes.so"]);
    sandbox.call("plugin install .").expect_status(0).expect_stdout(&["replaced"]);
    let listed = sandbox.call("plugin list --plugins .");
    listed.expect_status(0).expect_stdout(&["test.count, test.square", "not used", "libsmalti_tracker.so"]);

    sandbox.call("plugin remove smalti-tracker").expect_status(2).expect_stderr(&["part of smalti"]);
    sandbox
        .call("plugin remove ../../../work/libtest_nodes.so")
        .expect_status(2)
        .expect_stderr(&["libtest_nodes.so"]);
    sandbox.call("plugin remove test-nodes").expect_status(0);
    sandbox.call("nodes test.square").expect_status(2);
    assert!(sandbox.path("libtest_nodes.so").exists());
}

#[test]
fn two_libraries_that_claim_one_type_are_named_and_the_second_is_not_installed() {
    let sandbox = with_loose(Sandbox::with_test_plugins(&[]), "test_nodes");
    sandbox.call("plugin install libtest_nodes.so").expect_status(0);
    sandbox.write("other/librival.so", fs::read(sandbox.path("libtest_nodes.so")).unwrap());
    for call in
        ["nodes --plugins other", "plugin list --plugins other", "plugin install other", "plugin check other"]
    {
        sandbox.call(call).expect_status(2).expect_stderr(&["librival.so", "libtest_nodes.so", "test.count"]);
    }
    sandbox.write("libnoise.so", "noise");
    sandbox.call("plugin install libnoise.so").expect_status(2).expect_stderr(&["libnoise.so"]);
    sandbox.call("plugin install nowhere").expect_status(2).expect_stderr(&["nowhere", "cargo build"]);
    assert_eq!(sandbox.call("plugin list").expect_status(0).stdout.matches(".so").count(), 1);
}

#[test]
fn a_library_that_stops_every_run_can_still_be_found_and_removed() {
    let sandbox = Sandbox::with_test_plugins(&["test_nodes"]);
    sandbox.write("../data/smalti/plugins/libbroken.so", "noise");
    sandbox.call("plugin list").expect_status(2).expect_stdout(&["libbroken.so\n  unusable", "test.square"]);
    sandbox.call("plugin remove broken").expect_status(0);
    sandbox.call("plugin list").expect_status(0);
}

#[test]
fn the_check_finds_each_kind_of_fault_and_no_other() {
    let sandbox = with_loose(Sandbox::with_test_plugins(&[]), "faulty_nodes");
    sandbox.write("g.yaml", "nodes: { source: { use: faulty.counter } }");
    let outcome = sandbox.call("plugin check libfaulty_nodes.so --graph g.yaml --timeout 5");
    outcome.expect_status(1).expect_stdout(&["nodes: 2 sound, 6 faulty, 0 not run"]);
    for (node, test, cause) in [
        ("parameter", "bad parameters", "`divisor` set to 0"),
        ("empty", "empty ticks", "there is no number"),
        ("early", "early stop", "index out of bounds"),
        ("random", "repeatable output", "different packets"),
        ("abort", "empty ticks", "SIGABRT"),
        ("hang", "empty ticks", "hung for 5 s"),
    ] {
        let lines = outcome.stdout.lines().skip_while(|line| *line != format!("faulty.{node}")).skip(1);
        let failed =
            Vec::from_iter(lines.take_while(|it| it.starts_with(' ')).filter(|it| it.contains("FAILED")));
        assert!(
            matches!(failed[..], [line] if line.contains(test) && line.contains(cause)),
            "{node}{outcome}"
        );
    }
}

#[test]
fn a_new_plugin_names_the_sdk_that_it_was_given_and_never_overwrites() {
    let (sandbox, root) =
        (Sandbox::with_test_plugins(&[]), env!("CARGO_MANIFEST_DIR").trim_end_matches("/tests"));
    sandbox.call("new deep/my-filter").expect_status(0);
    assert!(sandbox.read("deep/my-filter/graph.yaml").contains("use: my_filter.despeckle"));
    assert!(sandbox.read("deep/my-filter/smalti-sdk/sdk/sdk/src/node.rs").contains("pub trait Node"));
    for (name, sdk, expected) in [
        ("a", format!("{root}/sdk"), format!("smalti-wgsl = {{ path = \"{root}/sdk/wgsl\" }}")),
        (
            "b",
            "https://example.org/a\"b".into(),
            r#"smalti-sdk = { git = "https://example.org/a\"b" }"#.into(),
        ),
        ("c", "git@example.org:a/b.git".into(), "git = \"ssh://git@example.org/a/b.git\"".into()),
    ] {
        sandbox.run(["new", name, "--sdk", &sdk]).expect_status(0);
        assert!(sandbox.read(format!("{name}/Cargo.toml")).contains(&expected), "{expected}");
    }
    sandbox.call("new a").expect_status(2).expect_stderr(&["exists already"]);
    sandbox.call("new d --sdk .").expect_status(2).expect_stderr(&["no smalti SDK"]);
    for name in ["2fast", "a b", "a\"b", "fn", "serde", "smalti-tracker", "."] {
        sandbox.run(["new", name]).expect_status(2).expect_stderr(&[name.split('"').next().unwrap()]);
    }
    assert_eq!(fs::read_dir(sandbox.path("")).unwrap().count(), 4);
}

#[test]
fn the_schema_follows_the_plugins_at_hand() {
    let schema = Sandbox::with_test_plugins(&["test_nodes"]).call("schema");
    let schema: Value = serde_json::from_str(&schema.expect_status(0).stdout).unwrap();
    let count = &schema["$defs"]["type.test.count"]["properties"];
    assert_eq!(count["params"]["properties"]["input"]["description"], "A file that must exist.");
    assert!(schema["$defs"]["type.tracker.icp"].is_null());
}

#[test]
fn every_listing_of_the_tutorial_is_in_the_example() {
    let example = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/tsdf");
    let files = fs::read_dir(format!("{example}/src")).unwrap().map(|file| file.unwrap().path());
    let sources =
        files.chain([format!("{example}/graph.yaml").into()]).map(|file| fs::read_to_string(file).unwrap());
    let words = |text: &str| Vec::from_iter(text.split_whitespace()).join(" ");
    let source = words(&String::from_iter(sources));
    let blocks = include_str!("../../docs/guides/tutorial.md").split("```").skip(1).step_by(2);
    let listings =
        Vec::from_iter(blocks.filter_map(|block| block.split_once('\n')).filter(|(kind, _)| *kind != "sh"));
    assert!(listings.len() > 5);
    for (_, listing) in listings {
        assert!(source.contains(&words(listing)), "docs/guides/tutorial.md is out of date:\n{listing}");
    }
}

#[test]
fn bash_completes_commands_flags_and_stock_graphs() {
    let sandbox = Sandbox::with_test_plugins(&[]);
    sandbox.write("script", &sandbox.call("completions bash").expect_status(0).stdout);
    for (words, expected) in
        [("plugin ins", "install"), ("run --repl", "--replay"), ("run icp", "icp-fusion")]
    {
        let script = format!(
            "source ./script; COMP_WORDS=(smalti {words}); COMP_CWORD=2; _smalti smalti ${{COMP_WORDS[2]}} \
             ${{COMP_WORDS[1]}}; echo ${{COMPREPLY[@]}}"
        );
        let completed = Outcome::of(Command::new("bash").args(["-c", &script]).current_dir(sandbox.path("")));
        assert_eq!(completed.stdout.trim(), expected, "{completed}");
    }
    sandbox.call("completions zsh").expect_status(0).expect_stdout(&["#compdef smalti"]);
}
