//! Graph files from text to plan, against node types described as a plugin describes them.

mod checking;
mod hosts;
mod merging;
mod optional;
mod reading;
mod stages;

use miette::{Diagnostic, GraphicalReportHandler, GraphicalTheme};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use smalti_abi::{Arity, NodeType, Port};
use smalti_sdk::{Host, Node, Tick};

use super::{Graph, GraphError, Plan, PlanNode};
use crate::Registry;

const SLAM: &str = "\
version: 1
about: A loop.
nodes:
  source:
    use: test.source
  tracker:
    use: test.tracker
    params: { weight: 0.5, solver: { steps: 3 } }
    inputs:
      frame: source.frame
      model: { from: fusion.model, delay: 1 }
  fusion:
    use: test.fusion
    inputs: { pose: tracker.pose, hints: [loops.pose, tracker.pose] }
  loops:
    use: test.tracker
    inputs: { frame: source.frame }
";

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Params {
    /// How much it counts.
    #[schemars(range(min = 0.0, max = 0.7_f32))]
    weight: f32,
    #[schemars(extend("exclusiveMinimum" = 0))]
    scale: Option<f32>,
    label: String,
    loss: Loss,
    solver: Solver,
    size: [u32; 2],
    address: Option<std::net::Ipv4Addr>,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum Loss {
    /// Linear far out.
    #[default]
    Huber,
    /// Flat far out.
    Tukey,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
struct Solver {
    steps: u32,
    damping: f64,
}

struct Idle;

impl Node for Idle {
    const TYPE: &str = "test.idle";
    const ABOUT: &str = "Does nothing.";
    const PORTS: &[smalti_sdk::Port] = &[];
    type Params = Params;

    fn new(_: Params, _: &Host) -> smalti_sdk::Result<Self> {
        Ok(Self)
    }

    fn tick(&mut self, _: &mut Tick) -> smalti_sdk::Result<()> {
        Ok(())
    }
}

/// A type whose ports each carry the message of their own name, except that `hints` are poses.
pub(crate) fn node_type(name: &str, inputs: &[(&str, Arity)], outputs: &[&str]) -> NodeType {
    let port = |name: &str, arity| {
        let type_name = format!("test.{}", name.replace("hints", "pose")).into();
        Port { name: name.into(), about: "".into(), type_name, type_version: 1, arity }
    };
    NodeType {
        name: name.into(),
        inputs: inputs.iter().map(|&(name, arity)| port(name, arity)).collect(),
        outputs: outputs.iter().map(|name| port(name, Arity::Optional)).collect(),
        ..smalti_sdk::internal::describe::<Idle>()
    }
}

fn registry() -> Registry {
    let tracker = [("frame", Arity::Required), ("model", Arity::Optional)];
    Registry::from_types(vec![
        node_type("test.source", &[], &["frame"]),
        node_type("test.tracker", &tracker, &["pose"]),
        node_type("test.other", &tracker, &["pose"]),
        node_type("test.fusion", &[("pose", Arity::Required), ("hints", Arity::List)], &["model"]),
    ])
}

fn check(text: &str, flags: &[&str]) -> Result<Plan, GraphError> {
    let mut graph = Graph::from_yaml("my.yaml", text)?;
    flags.iter().try_for_each(|flag| graph.set(flag))?;
    graph.check(&registry())
}

fn plan(text: &str, flags: &[&str]) -> Plan {
    check(text, flags).unwrap_or_else(|error| panic!("{}", render(&error)))
}

/// An error as the user sees it.
pub(crate) fn render(error: &dyn Diagnostic) -> String {
    let mut text = String::new();
    let handler = GraphicalReportHandler::new_themed(GraphicalTheme::none()).with_wrap_lines(false);
    handler.render_report(&mut text, error).unwrap();
    text
}

/// Asserts that there is exactly one error, and that it says all of `parts`.
#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: Result<T, GraphError>, parts: &[&str]) {
    let error = result.unwrap_err();
    let text = render(&error);
    assert_eq!(error.related().unwrap().count(), 0, "{text}");
    for part in parts {
        assert!(text.contains(part), "`{part}` is missing from:\n{text}");
    }
}

fn node<'a>(plan: &'a Plan, name: &str) -> &'a PlanNode {
    plan.stages.iter().flat_map(|stage| &stage.nodes).find(|node| node.name == name).unwrap()
}

fn params(plan: &Plan, name: &str) -> Value {
    serde_json::from_str(&node(plan, name).params).unwrap()
}

#[track_caller]
fn assert_same(left: &Plan, right: &Plan) {
    assert_eq!(format!("{left:?}"), format!("{right:?}"));
}
