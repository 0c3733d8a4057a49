//! `smalti run`: checks a graph, runs it, and accounts for what it wrote.

mod budget;
mod command;
mod edges;
mod folder;
mod ledger;
mod loops;
mod mask;
pub mod merge;
mod odometry;
mod saved;
mod stats;
mod summary;
mod trace;
mod untracked;
mod view;
mod watch;

use std::path::PathBuf;
use std::sync::Arc;

use miette::miette;
use serde_json::json;
use smalti_engine::{Grade, Graph, Plan, Report, Run, RunOptions, Scope, Verdict};

use crate::exit::{Error, Exit, OrExit};
use crate::plugin::Search;
use crate::terminal::Terminal;
use crate::{source, stdout};
use folder::{Folder, GRAPH_FILE, STATS_FILE};
use trace::Trace;

#[derive(clap::Args)]
pub struct Args {
    /// A graph file, or the name of a stock graph (`smalti graphs` lists them)
    graph: PathBuf,
    /// A recording; without it, the simulator supplies a scene
    input: Option<String>,
    /// The folder for the results
    #[arg(short, long, value_name = "DIR", default_value = "smalti-out")]
    out: PathBuf,
    #[command(flatten)]
    exports: crate::export::Exports,
    /// Change a parameter, or with NODE.use=TYPE a node's type; may be repeated
    #[arg(long, value_name = "NODE.PARAM=VALUE")]
    set: Vec<String>,
    /// Watch the run in a browser on this machine; port 0 is any that is free
    #[arg(long, value_name = "PORT", require_equals = true)]
    view: Option<Option<u16>>,
    /// Save the map and stop on reaching this much memory, such as 800M or 4G; saving needs some more
    #[arg(long, value_name = "SIZE", value_parser = budget::size)]
    memory_budget: Option<u64>,
    /// Write what the nodes and the device spend their time on, for ui.perfetto.dev
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Exit with status 1 unless the verdict on the result is `good`
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    source: source::Flags,
    #[command(flatten)]
    saved: saved::SavedArgs,
    #[command(flatten)]
    odometry: odometry::OdometryArgs,
    #[command(flatten)]
    loops: loops::LoopArgs,
    #[command(flatten)]
    edges: edges::EdgeArgs,
    #[command(flatten)]
    hosts: crate::hosts::HostArgs,
}

/// Runs a graph to its end.
pub fn run(args: Args, plugins: &Search, terminal: &Terminal) -> Result<(), Error> {
    let plan = plan(&args, plugins).or_exit(Exit::Refused)?;
    let scope = scope(&args, &plan).or_exit(Exit::Refused)?;
    let folder =
        Arc::new(Folder::open(&args.out, &plan, args.edges.replay.as_deref()).or_exit(Exit::Refused)?);
    let trace = args.trace.as_deref().map(Trace::create).transpose().inspect_err(|_| folder.abandon());
    let trace = trace.or_exit(Exit::Refused)?.map(Arc::new);
    let stages: Vec<String> = plan.stages.iter().map(|stage| stage.name.clone()).collect();
    let depth_range_m = untracked::depth_range_m(&plan);
    let run = Run::new(plan, command::as_typed(), folder.clone(), options(&args, scope, trace.clone()));
    let mut report = watch::execute(&run, &stages, terminal).or_exit(Exit::Failed)?;

    let mut errors = errors(&mut report, depth_range_m);
    if report.frames == 0 {
        trace.inspect(|trace| trace.discard());
        folder.abandon();
    } else {
        let outcome = errors.first().map(|(error, _)| error.to_string());
        let mut saved = save(&mut report, outcome, &folder);
        if saved.is_ok() && !terminal.quiet {
            saved = stdout::print(&summary::describe(&report, &args.out));
        }
        let traced = trace.map_or(Ok(()), |trace| trace.close().map(|path| folder.adopt(path)));
        args.memory_budget.inspect(|&bytes| budget::warn_if_passed(bytes, &report));
        errors.extend([saved, traced].into_iter().filter_map(Result::err).map(|error| (error, Exit::Failed)));
    }
    if args.strict && errors.is_empty() {
        errors.extend(strict_error(&report.verdict, terminal.quiet).map(|error| (error, Exit::Failed)));
    }
    conclude(errors)
}

fn options(args: &Args, scope: Scope, trace: Option<Arc<Trace>>) -> RunOptions {
    let mut options = RunOptions::default();
    options.tracer = trace.map(|trace| trace as _);
    options.scope = Some(scope);
    // A replay has no source that could count them.
    options.max_frames = args.source.frames().filter(|_| args.edges.replay.is_some());
    options.memory_budget = args.memory_budget;
    options.solo = std::env::var_os("SMALTI_SOLO").is_some_and(|value| !value.is_empty() && value != "0");
    options
}

fn plan(args: &Args, plugins: &Search) -> miette::Result<Plan> {
    let mut graph = Graph::load(&args.graph)?;
    for assignment in args.set.iter().filter(|it| !args.exports.claims(it)) {
        graph.set(assignment)?;
    }
    let input = args.input.as_ref().map(|input| ("input", "INPUT", json!(input)));
    for (param, flag, value) in input.into_iter().chain(args.source.given()) {
        graph.set_param(source::NODE, param, value, flag)?;
    }
    if let Some(port) = args.view {
        view::turn_on(&mut graph, port)?;
    }
    // Hosts must agree on the graph, whichever of them records.
    if args.edges.are_given() && !args.hosts.is_share() {
        graph.expect_readers();
    }
    args.saved.apply(&mut graph)?;
    args.odometry.apply(&mut graph)?;
    args.loops.apply(&mut graph)?;
    let plan = args.exports.check(graph, &args.set, &plugins.load()?)?;
    mask::check_is_read(&plan, args.source.has_mask())?;
    Ok(plan)
}

/// A flag for a node that does not run here would be passed over in silence.
fn scope(args: &Args, plan: &Plan) -> miette::Result<Scope> {
    let scope = args.edges.scope(plan, args.hosts.scope(plan)?, &args.out)?;
    let sets_source =
        args.edges.replay.is_none() && (args.input.is_some() || args.source.given().next().is_some());
    let params = args.set.iter().filter_map(|it| it.split_once('=')?.0.split_once('.'));
    let is_wiring = |key: &str| ["host", "stage", "inputs"].contains(&key.split('.').next().unwrap_or(key));
    let mut set = Vec::from_iter(params.filter(|(_, key)| !is_wiring(key)).map(|(node, _)| node.trim()));
    set.extend(sets_source.then_some(source::NODE));
    set.extend(args.saved.node());
    if let Some(flag) = args.source.choosing_frames().filter(|_| args.edges.replay.is_some()) {
        let help = format!("record the edges again with {flag}");
        return Err(miette!(help = help, "{flag} cannot choose among the frames of a replay"));
    }
    if let Some(flag) = args.source.changing_frames().filter(|_| args.edges.replay.is_some()) {
        let help = format!("record the edges again with {flag}");
        return Err(miette!(help = help, "{flag} cannot change the frames of a replay"));
    }
    let running = scope.names(plan);
    for (.., node) in
        plan.nodes().filter(|(.., it)| set.contains(&&*it.name) && !running.contains(&&*it.name))
    {
        tracing::warn!(
            "node `{}` does not run in this process, but is replayed or on another host, so what is set for it \
             here has no effect",
            node.name
        );
    }
    Ok(scope)
}

/// All that keeps the run from being a success. The first decides the exit status.
fn errors(report: &mut Report, depth_range_m: Option<[f64; 2]>) -> Vec<(miette::Report, Exit)> {
    let mut errors = Vec::new();
    for failure in &report.failures {
        errors
            .push((failure.clone().into(), if failure.is_refusal() { Exit::Refused } else { Exit::Failed }));
    }
    if report.interrupted {
        errors.push((miette!("interrupted before the end of the input"), Exit::Interrupted));
    }
    if let Some(error) = untracked::explain(report, depth_range_m).filter(|_| errors.is_empty()) {
        report.verdict.fail(&error);
        errors.push((error, Exit::Failed));
    }
    errors
}

/// What `--strict` makes of a verdict. The reasons come with it if the summary has not shown them.
fn strict_error(verdict: &Verdict, is_quiet: bool) -> Option<miette::Report> {
    let reasons =
        String::from_iter(verdict.reasons.iter().filter(|_| is_quiet).map(|it| format!("\n- {it}")));
    (verdict.grade != Grade::Good)
        .then(|| miette!("the verdict is `{}`, and --strict asks for `good`{reasons}", verdict.grade))
}

/// Adds the run's own two files to those of the nodes, and clears away what an earlier run left.
fn save(report: &mut Report, error: Option<String>, folder: &Folder) -> miette::Result<()> {
    report.files.insert(GRAPH_FILE.into(), "the graph as it ran".into());
    report.files.insert(STATS_FILE.into(), "timings and counters".into());
    let is_completed = error.is_none();
    folder.close(report, &stats::to_json(report, error), is_completed)
}

/// Shows every error, the first one last, where the user will look.
fn conclude(errors: Vec<(miette::Report, Exit)>) -> Result<(), Error> {
    let mut errors = errors.into_iter().map(|(report, exit)| Error::new(report, exit));
    let first = errors.next();
    for later in errors {
        later.show();
    }
    first.map_or(Ok(()), Err)
}
