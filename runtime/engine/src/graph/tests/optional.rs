use super::*;
use crate::Edge;

fn edges_into(flags: &[&str], name: &str) -> Vec<usize> {
    node(&plan(SLAM, flags), name).inputs.iter().map(Vec::len).collect()
}

#[test]
fn an_optional_edge_that_fits_is_kept_and_written_again() {
    let first = plan(SLAM, &["tracker.inputs.model.optional=true"]);
    let edge = Edge::Stream { node: 3, port: 0, delay: 1, latest: false, optional: true };
    assert_eq!(node(&first, "tracker").inputs[1], [edge]);
    assert_same(&first, &plan(&first.to_yaml(), &[]));
}

#[test]
fn an_optional_edge_is_dropped_if_either_end_is_missing() {
    for from in ["loops.nothing", "nobody.pose", "source.frame"] {
        let flag = format!("fusion.inputs.hints=[{{from: {from}, optional: true}}, tracker.pose]");
        assert_eq!(edges_into(&[&flag], "fusion"), [1, 1], "{from}");
    }
    let extra = "tracker.inputs.extra={from: source.frame, optional: true}";
    assert_same(&plan(SLAM, &[extra]), &plan(SLAM, &[]));
    assert_refused(check(SLAM, &[extra, "tracker.inputs.extra.optional=false"]), &["no input `extra`"]);
}

#[test]
fn a_node_that_needs_a_dropped_edge_is_left_out_with_its_edges() {
    let unfed = "loops.inputs.frame={from: camera.frame, optional: true}";
    assert_same(&plan(SLAM, &[unfed]), &plan(SLAM, &["loops=null"]));
    let follower = "fusion.inputs.pose={from: loops.pose, optional: true}";
    assert_same(&plan(SLAM, &[unfed, follower]), &plan(SLAM, &["loops=null", "fusion=null"]));
    assert_refused(check(SLAM, &[unfed, "fusion.inputs.pose=loops.pose"]), &["`loops`, which is left out"]);
}

#[test]
fn a_rewired_edge_is_checked_like_any_other() {
    let optional = "tracker.inputs.model.optional=true";
    for typo in ["tracker.inputs.model.from=fusion.modle", "tracker.inputs.model=fusion.modle"] {
        assert_refused(check(SLAM, &[optional, typo]), &["did you mean `model`?"]);
    }
    assert_eq!(edges_into(&[optional, "tracker.inputs.model.delay=2", "fusion=null"], "tracker"), [1, 0]);
    assert_refused(check(SLAM, &["tracker.inputs.model.optional=maybe"]), &["true or false"]);
}
