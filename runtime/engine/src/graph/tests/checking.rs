use super::*;
use crate::{Edge, Parameter};

#[test]
fn nodes_follow_their_edges_and_then_their_names() {
    let plan = plan(SLAM, &[]);
    let names: Vec<_> = plan.stages[0].nodes.iter().map(|node| node.name.as_str()).collect();
    assert_eq!(names, ["source", "loops", "tracker", "fusion"]);
    let stream = |node, delay| Edge::Stream { node, port: 0, delay, latest: false, optional: false };
    assert_eq!(node(&plan, "tracker").inputs, [[stream(0, 0)], [stream(3, 1)]]);
    assert_eq!(node(&plan, "fusion").inputs[1], [stream(1, 0), stream(2, 0)]);
}

#[test]
fn the_order_of_declarations_does_not_matter() {
    let source = "  source:\n    use: test.source\n";
    assert_same(&plan(SLAM, &[]), &plan(&(SLAM.replace(source, "") + source), &[]));
}

#[test]
fn each_mistake_is_reported_once_at_its_line() {
    let cases: &[(&str, &str, u32, &[&str])] = &[
        ("about", "abuot", 2, &["did you mean `about`?"]),
        ("test.source", "test.suorce", 5, &["did you mean `test.source`?"]),
        ("params", "parms", 8, &["did you mean `params`?"]),
        ("weight", "wieght", 8, &["no parameter `wieght`", "did you mean `weight`?"]),
        ("steps", "step", 8, &["no parameter `solver.step`", "did you mean `steps`?"]),
        ("0.5", "0.8", 8, &["`tracker.weight` must be a number from 0 to 0.7, but it is 0.8"]),
        ("0.5", ".nan", 8, &["finite"]),
        ("steps: 3", "steps: 2.5", 8, &["a whole number"]),
        ("steps: 3", "steps: 5000000000", 8, &["refuses `solver.steps`"]),
        ("weight: 0.5", "scale: 0", 8, &["above 0"]),
        ("weight: 0.5", "scale: 1e60", 8, &["too large"]),
        ("weight: 0.5", "loss: tuky", 8, &["`huber` or `tukey`", "did you mean `tukey`?"]),
        ("weight: 0.5", "size: [1]", 8, &["a list of 2"]),
        ("weight: 0.5", "address: here", 8, &["refuses `address`"]),
        ("  frame: source", "  farme: source", 10, &["no input `farme`", "did you mean `frame`?"]),
        ("      frame: source.frame\n", "", 7, &["needs its input `frame`"]),
        ("fusion.model", "fusoin.model", 11, &["did you mean `fusion`?"]),
        ("fusion.model", "fusion.modle", 11, &["no output `modle`", "did you mean `model`?"]),
        ("fusion.model", "loops.pose", 11, &["carries test.pose", "comes from `fusion.model`"]),
        (", delay: 1", "", 11, &["fusion -> tracker -> fusion", "{ from: fusion.model, delay: 1 }"]),
        ("delay: 1", "delay: 1001", 11, &["from 0 to 1000"]),
        ("delay: 1", "delay: -1", 11, &["from 0 to 1000"]),
        ("pose: tracker.pose", "pose: [loops.pose, tracker.pose]", 14, &["takes one edge"]),
        (
            "{ frame: source.frame }",
            "{ frame: { from: source.frame, latest: true, optional: false } }",
            17,
            &["feeds `fusion`"],
        ),
    ];
    for (right, wrong, line, parts) in cases {
        let place = format!("my.yaml:{line}:");
        assert_refused(check(&SLAM.replace(right, wrong), &[]), &[parts, &[&*place][..]].concat());
    }
}

#[test]
fn all_mistakes_come_at_once() {
    let text = SLAM.replace("weight", "w8").replace(", delay: 1", "").replace("loops.pose", "nobody.pose");
    let error = check(&text, &["source.scale=-1"]).unwrap_err();
    assert_eq!(error.related().unwrap().count(), 3, "{}", render(&error));
}

#[test]
fn a_graph_needs_a_source() {
    assert_refused(check("nodes: {}", &[]), &["has no source", "my.yaml:1:"]);
}

#[test]
fn a_bound_itself_and_a_whole_number_in_any_spelling_are_taken() {
    let params = params(&plan(SLAM, &["tracker.weight=0.7", "tracker.solver.steps=1e3"]), "tracker");
    assert_eq!((&params["weight"], &params["solver"]["steps"]), (&0.7.into(), &1000.into()));
}

#[test]
fn parameters_are_described_from_the_schema() {
    let all = Parameter::list(&node_type("any", &[], &[]));
    let find = |name| all.iter().find(|parameter| parameter.name == name).unwrap();
    assert_eq!(find("weight").about, "How much it counts.");
    assert_eq!(find("weight").takes, "a number from 0 to 0.7");
    assert_eq!(find("solver.steps").default.as_deref(), Some("0"));
    assert_eq!(find("loss").choices[1], ("tukey".into(), "Flat far out.".into()));
}

#[test]
fn a_drawing_marks_delays_and_escapes_text() {
    let mut plan = plan(SLAM, &[]);
    plan.stages[0].nodes[0].node_type.name = "a\"]<b>".into();
    let drawing = plan.to_mermaid();
    assert!(drawing.contains("s0n0[\"source<br/>a#34;#93;#60;b#62;\"]"), "{drawing}");
    assert!(drawing.contains("s0n3 -.->|\"model, delay 1\"| s0n2"), "{drawing}");
}
