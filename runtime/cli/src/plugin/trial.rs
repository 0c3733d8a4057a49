//! The tests of one node type. Its inputs are recorded once, and then replayed to it alone by the real scheduler.

use std::cell::Cell;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock, Weak};

use serde_json::{Value, json};
use smalti_abi::{NodeType, Port};
use smalti_engine::{
    Activity, Failure, Graph, Plan, RECORDING_FILE, Registry, Report, Run, RunOptions, Scope, Span, Tracer,
};

use super::protocol::{Message, Verdict};
use super::samples::{self, Setting};

/// Enough for a tracker to have a model, and for fusion to pass over a frame.
const FRAMES: u64 = 10;
/// How the SDK words a panic that it has caught.
const PANIC: &str = "panicked at";

/// What was found to be right, or to be wrong.
type Finding = Result<String, String>;

struct Trial<'a> {
    node_type: &'a NodeType,
    registry: &'a Registry,
    setting: Setting,
    folder: &'a Path,
    /// The recording of the node's inputs, unless it is a source.
    inputs: Option<PathBuf>,
    runs: Cell<u32>,
}

/// One short run of the node alone.
#[derive(Clone, Copy, PartialEq)]
enum Scenario {
    Whole,
    Frames(u64),
    EmptyTicks,
    /// Ctrl-C before the first frame, or at the end of the node's second tick.
    StoppedAtOnce,
    Stopped,
}

/// Sends a verdict on each test. It works in `folder`.
pub fn run(
    node_type: &NodeType,
    siblings: &[&NodeType],
    graph: Option<&(String, Graph)>,
    registry: &Registry,
    folder: &Path,
) {
    let conclude = |test: &str, verdict| Message::Verdict { test: test.into(), verdict }.send();
    let judge =
        |test: &str, finding: Finding| conclude(test, finding.map_or_else(Verdict::Failed, Verdict::Passed));
    judge("description", description(node_type));
    trying("malformed input", "on malformed parameters");
    judge("malformed input", malformed_parameters(node_type, registry));

    trying("sample run", "in a graph");
    let setting = samples::setting(node_type, siblings, graph, registry);
    let trial = setting.and_then(|setting| Trial::prepare(node_type, registry, setting, folder));
    let trial = match trial {
        Ok(trial) => trial,
        Err(cause) if cause.contains(PANIC) => return judge("sample run", Err(cause)),
        Err(cause) => {
            return conclude("sample run", Verdict::Untried(format!("{cause}; pass a --graph that runs it")));
        }
    };
    let origin = trial.inputs.as_ref().map(|_| format!(", with inputs from {}", trial.setting.origin));
    judge("sample run", Ok(format!("{FRAMES} frames{}", origin.unwrap_or_default())));
    judge("bad parameters", trial.bad_parameters());
    judge("empty ticks", trial.empty_ticks());
    judge("early stop", trial.early_stop());
    judge("repeatable output", trial.repeatable_output());
}

fn trying(test: &str, what: &str) {
    Message::Trying { test: test.into(), what: what.into() }.send();
}

fn description(node_type: &NodeType) -> Finding {
    let is_name =
        |text: &str| !text.is_empty() && text.chars().all(|c| c.is_alphanumeric() || "_-".contains(c));
    if !node_type.name.contains('.') || !node_type.name.split('.').all(is_name) {
        return Err("its type is not `family.name`, of letters, digits, `_` and `-`".into());
    }
    if node_type.about.trim().is_empty() {
        return Err("its `ABOUT` is empty".into());
    }
    for (side, ports) in [("input", &node_type.inputs), ("output", &node_type.outputs)] {
        let is_twice = |port: &Port| ports.iter().filter(|other| other.name == port.name).count() > 1;
        if let Some(port) =
            ports.iter().find(|it| !is_name(&it.name) || is_twice(it) || it.type_name.is_empty())
        {
            return Err(format!(
                "its {side} `{}` needs a plain name of its own, and a message with a `TYPE`",
                port.name
            ));
        }
    }
    Ok(String::new())
}

/// These never pass the checks on a graph, so they go straight to the library.
fn malformed_parameters(node_type: &NodeType, registry: &Registry) -> Finding {
    let wrong_types = parameters(node_type).into_iter().map(|(name, _)| json!({ name: [[{}]] }).to_string());
    for text in ["", "7", "{\"a\":"].map(String::from).into_iter().chain(wrong_types) {
        let refusal = registry.factory(&node_type.name).resolve(node_type, &text).err().into_option();
        if let Some(refusal) = refusal.filter(|refusal| refusal.message.contains(PANIC)) {
            return Err(format!("given {text}, it {}", refusal.message));
        }
    }
    Ok(String::new())
}

/// Each by its dotted name, with its schema.
fn parameters(node_type: &NodeType) -> Vec<(String, Value)> {
    let mut all = vec![(String::new(), serde_json::from_str(&node_type.schema).unwrap_or(Value::Null))];
    for index in 0.. {
        let Some((group, schema)) = all.get(index).cloned() else { break };
        let fields = schema["properties"].as_object().cloned().unwrap_or_default();
        all.extend(
            fields
                .into_iter()
                .map(|(name, it)| (if index == 0 { name } else { format!("{group}.{name}") }, it)),
        );
    }
    all.split_off(1)
}

impl<'a> Trial<'a> {
    fn prepare(
        node_type: &'a NodeType,
        registry: &'a Registry,
        setting: Setting,
        folder: &'a Path,
    ) -> Result<Self, String> {
        let mut trial = Self { node_type, registry, setting, folder, inputs: None, runs: Cell::new(0) };
        let plan = trial.setting.graph.check(registry).map_err(|error| error.to_string())?;
        let mut names = vec![trial.setting.node.clone()];
        // It may have no edge at all, and needs the ticks all the same.
        names.retain(|node| {
            plan.edges().any(|wire| plan.stages[wire.stage].nodes[wire.consumer].name == *node)
        });
        let first = plan.outputs().next().filter(|_| names.is_empty() && !node_type.inputs.is_empty());
        names.extend(first.map(|output| plan.edge_text(output)));
        let scope = Scope::whole(&plan).recording(&plan, &names).map_err(|error| error.to_string())?;
        let (report, out) = trial.execute(plan, scope, Scenario::Whole)?;
        trial.inputs = (!names.is_empty()).then(|| out.join(RECORDING_FILE));
        report.failures.first().map_or(Ok(trial), |failure| Err(failure.to_string()))
    }

    /// A value that passes the graph's checks must work, or be refused with an error.
    fn bad_parameters(&self) -> Finding {
        let (mut tried, mut refused) = (0, 0);
        for (name, schema) in parameters(self.node_type) {
            let is = |kind: &str| {
                schema["type"] == kind
                    || schema["type"].as_array().is_some_and(|it| it.contains(&json!(kind)))
            };
            let mut values = Vec::from_iter(is("string").then(|| json!("")));
            values.extend([json!(0), json!(-1)].into_iter().filter(|_| is("number") || is("integer")));
            let bounds = ["minimum", "maximum"].map(|bound| schema[bound].clone());
            values.extend(bounds.into_iter().filter(|it| it.as_f64().is_some_and(|it| it != 0.0)));
            values.extend(is("array").then(|| json!([])));
            for value in values {
                let (what, mut graph) = (format!("with `{name}` set to {value}"), self.setting.graph.clone());
                trying("bad parameters", &what);
                let set = graph.set_param(&self.setting.node, &name, value, "check");
                let failures = match set.and_then(|()| graph.check(self.registry)) {
                    Ok(plan) => self
                        .alone(plan, Scenario::Frames(2))?
                        .0
                        .failures
                        .iter()
                        .map(Failure::to_string)
                        .collect(),
                    Err(error) => vec![error.to_string()],
                };
                if let Some(panic) = failures.iter().find(|failure| failure.contains(PANIC)) {
                    return Err(format!("{what}: {panic}; give the parameter a range, or return an error"));
                }
                (tried, refused) = (tried + 1, refused + usize::from(!failures.is_empty()));
            }
        }
        Ok(format!("{tried} extreme values, of which {refused} were refused"))
    }

    fn empty_ticks(&self) -> Finding {
        if self.inputs.is_none() {
            return Ok("it has no inputs".into());
        }
        self.survives("empty ticks", "when no input carried anything", Scenario::EmptyTicks)
    }

    fn early_stop(&self) -> Finding {
        self.survives("early stop", "on Ctrl-C before the first frame", Scenario::StoppedAtOnce)?;
        self.survives("early stop", "on an input of one frame", Scenario::Frames(1))?;
        self.survives("early stop", "on Ctrl-C after two frames", Scenario::Stopped)
    }

    /// It may well have too little to finish with, and say so.
    fn survives(&self, test: &str, what: &str, scenario: Scenario) -> Finding {
        trying(test, what);
        let (report, out) = self.alone(self.plan()?, scenario)?;
        let is_fault = |it: &&Failure| !matches!(it, Failure::Finish { cause, .. } if !cause.contains(PANIC));
        if let Some(fault) = report.failures.iter().find(is_fault) {
            return Err(format!("{what}: {fault}"));
        }
        match report.files.keys().find(|file| !out.join(file).exists()) {
            Some(file) => Err(format!("{what}, it listed `{file}` and did not write it")),
            None => Ok(String::new()),
        }
    }

    fn repeatable_output(&self) -> Finding {
        trying("repeatable output", "on the sample inputs");
        let (report, first) = self.alone(self.plan()?, Scenario::Whole)?;
        let (again, second) = self.alone(self.plan()?, Scenario::Whole)?;
        if let Some(failure) = report.failures.iter().chain(&again.failures).next() {
            return Err(failure.to_string());
        }
        let shows_timing = report.nodes.iter().any(|node| node.has_seen_timing);
        let files =
            report.files.keys().chain(again.files.keys()).filter(|it| !shows_timing || *it == RECORDING_FILE);
        let mut differing =
            files.filter(|file| fs::read(first.join(file)).ok() != fs::read(second.join(file)).ok());
        let advice = "seed any randomness, keep clocks and hash order out of results, and write all of a published buffer";
        match differing.next().map(String::as_str) {
            Some(RECORDING_FILE) => Err(format!("two runs gave different packets; {advice}")),
            Some(file) => Err(format!("two runs wrote different `{file}`; {advice}")),
            None if shows_timing => Ok("its files show the run's timings, and were not compared".into()),
            None => Ok(String::new()),
        }
    }

    fn plan(&self) -> Result<Plan, String> {
        self.setting.graph.check(self.registry).map_err(|error| error.to_string())
    }

    /// Runs the node by itself, and records its outputs.
    fn alone(&self, plan: Plan, scenario: Scenario) -> Result<(Report, PathBuf), String> {
        let node = &self.setting.node;
        let outputs =
            Vec::from_iter(self.node_type.outputs.iter().map(|port| format!("{node}.{}", port.name)));
        let scope = match &self.inputs {
            Some(inputs) => Scope::of_replay(&plan, inputs, std::slice::from_ref(node)),
            None => Ok(Scope::whole(&plan)),
        };
        let scope =
            scope.and_then(|scope| scope.recording(&plan, &outputs)).map_err(|error| error.to_string())?;
        self.execute(plan, if scenario == Scenario::EmptyTicks { scope.blank() } else { scope }, scenario)
    }

    fn execute(&self, plan: Plan, scope: Scope, scenario: Scenario) -> Result<(Report, PathBuf), String> {
        let out = self.folder.join(self.runs.replace(self.runs.get() + 1).to_string());
        fs::create_dir(&out).map_err(|error| format!("cannot make `{}`: {error}", out.display()))?;
        let (mut options, stopper) = (RunOptions::default(), Arc::new(Stopper::default()));
        options.scope = Some(scope);
        options.max_frames = Some(if let Scenario::Frames(frames) = scenario { frames } else { FRAMES });
        options.tracer = (scenario == Scenario::Stopped).then(|| stopper.clone() as _);
        let run = Arc::new(Run::new(plan, "smalti plugin check".into(), Arc::new(out.clone()), options));
        stopper.0.get_or_init(|| Arc::downgrade(&run));
        if scenario == Scenario::StoppedAtOnce {
            run.interrupt();
        }
        Ok((run.execute(), out))
    }
}

/// Interrupts a run at the end of a second tick.
#[derive(Default)]
struct Stopper(OnceLock<Weak<Run>>);

impl Tracer for Stopper {
    fn span(&self, span: &Span) {
        if matches!(span.activity, Activity::Tick { index: 1.. }) {
            self.0.get().and_then(Weak::upgrade).inspect(|run| run.interrupt());
        }
    }

    fn memory(&self, _: u64) {}
}
