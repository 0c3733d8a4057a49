use serde_json::json;

use super::*;
use crate::Edge;

/// Loads the first of `files`, which lie beside `slam.yaml`.
fn extended(files: &[(&str, &str)], flags: &[&str]) -> Result<Plan, GraphError> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("sub")).unwrap();
    for (name, text) in files.iter().chain(&[("slam.yaml", SLAM)]) {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let mut graph = Graph::load(folder.path().join(files[0].0))?;
    flags.iter().try_for_each(|flag| graph.set(flag))?;
    graph.check(&registry())
}

#[test]
fn maps_merge_and_null_restores_a_default() {
    let text =
        "extend: ../slam.yaml\nnodes: { tracker: { params: { weight: null, solver: { damping: 2 } } } }";
    let params = params(&extended(&[("sub/a.yaml", text)], &[]).unwrap(), "tracker");
    assert_eq!((&params["weight"], &params["solver"]), (&json!(0.0), &json!({ "steps": 3, "damping": 2.0 })));
}

#[test]
fn a_blank_section_changes_nothing() {
    let text = "extend: slam.yaml\nnodes:\n  tracker:\n    params:\n      # weight: 0.1\n";
    assert_same(&extended(&[("a.yaml", text)], &[]).unwrap(), &plan(SLAM, &[]));
}

#[test]
fn a_shared_base_counts_once() {
    let files = [
        ("both.yaml", "extend: [a.yaml, b.yaml]"),
        ("a.yaml", "extend: slam.yaml\nnodes: { tracker: { params: { weight: 0.25 } } }"),
        ("b.yaml", "extend: ./slam.yaml\nnodes: { loops: null }"),
    ];
    assert_same(&extended(&files, &[]).unwrap(), &plan(SLAM, &["tracker.weight=0.25", "loops=null"]));
}

#[test]
fn a_cycle_of_files_and_a_missing_file_are_refused() {
    let cycle = [("a.yaml", "extend: b.yaml"), ("b.yaml", "\nextend: sub/../a.yaml")];
    assert_refused(extended(&cycle, &[]), &["in a cycle", "b.yaml:2:"]);
    assert_refused(extended(&cycle[..1], &[]), &["neither a stock graph nor a file", "a.yaml:1:"]);
}

#[test]
fn a_new_type_drops_inherited_parameters_but_not_those_of_flags() {
    let (swap, tune) = ("tracker.use=test.other", "tracker.solver.damping=2");
    let plan_of = |flags: [&str; 2]| plan(SLAM, &flags);
    assert_same(&plan_of([swap, tune]), &plan_of([tune, swap]));
    assert_eq!(params(&plan_of([tune, swap]), "tracker")["solver"], json!({ "steps": 0, "damping": 2.0 }));
    assert_eq!(params(&plan(SLAM, &["tracker.use=test.tracker"]), "tracker")["weight"], 0.5);
}

#[test]
fn a_removed_node_takes_its_edges_unless_one_is_required() {
    assert_eq!(node(&plan(SLAM, &["loops=null"]), "fusion").inputs[1].len(), 1);
    assert_eq!(node(&plan(SLAM, &["fusion=null"]), "tracker").inputs[1], []);
    assert_refused(check(SLAM, &["tracker=null"]), &["`--set tracker=null` removed", "my.yaml:14:"]);
}

#[test]
fn flags_rewire_and_add_nodes() {
    let flags = ["view.use=test.tracker", "view.inputs.frame=source.frame", "view.inputs.frame.latest=true"];
    let latest = Edge::Stream { node: 0, port: 0, delay: 0, latest: true, optional: false };
    assert_eq!(node(&plan(SLAM, &flags), "view").inputs[0], [latest]);
}

#[test]
fn text_keeps_its_spelling_through_a_flag_and_a_written_plan() {
    for text in
        ["007", "1.10", "1e3", "true", ".nan", "a: b", "[x", "[x]", "a #b", "#", "", " é=\\ ", "*a", "a\nb"]
    {
        let first = plan(SLAM, &[&format!("source.label={text}")]);
        assert_eq!(params(&first, "source")["label"], text);
        assert_same(&first, &plan(&first.to_yaml(), &[]));
    }
    assert_eq!(params(&plan(SLAM, &["source.label='null'"]), "source")["label"], "null");
}

#[test]
fn a_wrong_flag_is_named() {
    for (flag, says) in [
        ("tracker.weight", "NODE.PARAM=VALUE"),
        ("tracker..weight=1", "NODE.PARAM=VALUE"),
        ("trakcer.weight=0", "did you mean `tracker`?"),
        ("lops=null", "did you mean `loops`?"),
        ("tracker.wieght=null", "did you mean `weight`?"),
        ("tracker.weight=", "must be a number"),
        ("tracker.weight=0,5", "must be a number"),
        ("tracker=test.other", "`use: TYPE`"),
    ] {
        assert_refused(check(SLAM, &[flag]), &[&format!("`--set {flag}`"), says]);
    }
    let mut graph = Graph::from_yaml("my.yaml", SLAM).unwrap();
    graph.set_param("source", "scale", json!(0), "--depth-scale").unwrap();
    assert_refused(graph.check(&registry()), &["`--depth-scale 0`", "above 0"]);
}
