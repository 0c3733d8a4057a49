//! The options of a run, and the plan that they make of a graph.

use std::path::PathBuf;

use miette::miette;
use serde_json::json;
use smalti_engine::{Graph, Plan, Scope};

use crate::{Search, budget, edges, loops, mask, odometry, saved, source, view};

/// Run a graph on a recording, or on the simulator
#[derive(clap::Args)]
pub struct RunArgs {
    /// A graph file, or the name of a stock graph (`smalti graphs` lists them)
    pub(crate) graph: PathBuf,
    /// A recording; without it, the simulator supplies a scene
    pub(crate) input: Option<String>,
    /// The folder for the results
    #[arg(short, long, value_name = "DIR", default_value = "smalti-out")]
    pub(crate) out: PathBuf,
    #[command(flatten)]
    pub(crate) exports: crate::export::Exports,
    /// Change a parameter, or with NODE.use=TYPE a node's type; may be repeated
    #[arg(long, value_name = "NODE.PARAM=VALUE")]
    pub(crate) set: Vec<String>,
    /// Watch the run in a browser on this machine; port 0 is any that is free
    #[arg(long, value_name = "PORT", require_equals = true)]
    pub(crate) view: Option<Option<u16>>,
    /// Save the map and stop on reaching this much memory, such as 800M or 4G; the outputs make do with the rest
    #[arg(long, value_name = "SIZE", value_parser = budget::size)]
    pub(crate) memory_budget: Option<u64>,
    /// Write what the nodes and the device spend their time on, for ui.perfetto.dev
    #[arg(long, value_name = "FILE")]
    pub(crate) trace: Option<PathBuf>,
    /// Exit with status 1 unless the verdict on the result is `good`
    #[arg(long)]
    pub(crate) strict: bool,
    #[command(flatten)]
    pub(crate) source: source::Flags,
    #[command(flatten)]
    pub(crate) saved: saved::SavedArgs,
    #[command(flatten)]
    pub(crate) odometry: odometry::OdometryArgs,
    #[command(flatten)]
    pub(crate) loops: loops::LoopArgs,
    #[command(flatten)]
    pub(crate) edges: edges::EdgeArgs,
    #[command(flatten)]
    pub(crate) hosts: crate::hosts::HostArgs,
}

pub(crate) fn plan(args: &RunArgs, plugins: &Search) -> miette::Result<Plan> {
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
pub(crate) fn scope(args: &RunArgs, plan: &Plan) -> miette::Result<Scope> {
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
