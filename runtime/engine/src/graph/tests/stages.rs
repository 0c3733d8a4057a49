use super::*;
use crate::Edge;

const TWO_PASSES: &str = "\
stages: [survey, map]
nodes:
  source: { use: test.source }
  coarse: { use: test.tracker, stage: all, inputs: { frame: source.frame } }
  prior: { use: test.fusion, stage: survey, inputs: { pose: coarse.pose } }
  fine: { use: test.tracker, inputs: { frame: source.frame, model: prior.model } }
";

#[test]
fn an_edge_from_an_earlier_stage_is_a_constant() {
    let plan = plan(TWO_PASSES, &[]);
    let names = |stage: usize| plan.stages[stage].nodes.iter().map(|node| &*node.name).collect::<Vec<_>>();
    assert_eq!([names(0), names(1)], [["source", "coarse", "prior"], ["source", "coarse", "fine"]]);
    assert_eq!(
        node(&plan, "fine").inputs[1],
        [Edge::Constant { stage: 0, node: 2, port: 0, optional: false }]
    );
}

#[test]
fn stages_survive_writing() {
    for flags in [&[][..], &["coarse.inputs.model={from: prior.model, delay: 2}"]] {
        let first = plan(TWO_PASSES, flags);
        assert_same(&first, &plan(&first.to_yaml(), &[]));
    }
}

#[test]
fn mistakes_with_stages_are_refused() {
    assert_refused(
        check(TWO_PASSES, &["coarse.stage=map"]),
        &["`prior` runs in stage `survey`, before `coarse`"],
    );
    assert_refused(check(TWO_PASSES, &["fine.stage=mpa"]), &["did you mean `map`?"]);
    assert_refused(check(TWO_PASSES, &["fine.inputs.model.delay=1"]), &["earlier stage"]);
    assert_refused(check(TWO_PASSES, &["source.stage=survey"]), &["stage `map` has no source"]);
    assert_refused(check(&TWO_PASSES.replace("map]", "map, map]"), &[]), &["listed twice"]);
}
