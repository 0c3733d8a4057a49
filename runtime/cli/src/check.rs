//! `smalti check`: finds what is wrong with a graph without running it.

use std::path::PathBuf;

use smalti_engine::Graph;
use smalti_runner::Search;
use smalti_runner::{Exports, hosts};

use crate::stdout;

#[derive(clap::Args)]
pub struct Args {
    /// A graph file, or a name that `smalti graphs` lists
    graph: PathBuf,
    /// Change the graph first, as for `run`; may be repeated
    #[arg(long, value_name = "NODE.PARAM=VALUE")]
    set: Vec<String>,
    #[command(flatten)]
    exports: Exports,
    /// Print the merged graph with every parameter resolved
    #[arg(long)]
    resolved: bool,
}

pub fn run(args: Args, plugins: &Search) -> miette::Result<()> {
    let mut graph = Graph::load(&args.graph)?;
    for assignment in args.set.iter().filter(|it| !args.exports.claims(it)) {
        graph.set(assignment)?;
    }
    let plan = args.exports.check(graph, &args.set, &plugins.load()?)?;
    hosts::check(&plan)?;
    if args.resolved {
        return stdout::print(&plan.to_yaml());
    }
    let mut report = format!("{} is valid\n", args.graph.display());
    for stage in &plan.stages {
        let label = if plan.stages.len() > 1 { format!("stage {}", stage.name) } else { "nodes".into() };
        let names: Vec<_> = stage.nodes.iter().map(|node| node.name.as_str()).collect();
        report += &format!("  {label}: {}\n", names.join(", "));
    }
    for (index, host) in plan.hosts.iter().enumerate() {
        let mut names = Vec::new();
        for (.., node) in plan.nodes().filter(|(.., node)| node.host == index) {
            names.extend((!names.contains(&node.name)).then(|| node.name.clone()));
        }
        report += &format!("  host {}: {}\n", host.name, names.join(", "));
    }
    stdout::print(&report)
}
