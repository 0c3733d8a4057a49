//! `smalti graphs`: lists, prints and draws graphs.

use std::path::PathBuf;

use miette::miette;
use smalti_engine::{Graph, StockGraph};
use smalti_runner::Search;

use crate::stdout;

#[derive(clap::Args)]
pub struct Args {
    /// Print this stock graph, to start your own from
    name: Option<PathBuf>,
    /// Draw the graph as a Mermaid flowchart instead; NAME may then be a file
    #[arg(long, requires = "name")]
    mermaid: bool,
}

pub fn run(args: Args, plugins: &Search) -> miette::Result<()> {
    let Some(name) = args.name else { return stdout::print(&list()?) };
    let graph = Graph::load(&name)?;
    if args.mermaid {
        return stdout::print(&graph.check(&plugins.load()?)?.to_mermaid());
    }
    let stock = name.to_str().and_then(StockGraph::named).ok_or_else(|| {
        let help = "`--mermaid` draws a file, and `smalti check FILE --resolved` prints it merged";
        miette!(help = help, "`{}` is a file, not a stock graph", name.display())
    })?;
    stdout::print(stock.text)
}

fn list() -> miette::Result<String> {
    let mut rows = Vec::new();
    for stock in StockGraph::ALL {
        rows.push((stock.name.to_owned(), Graph::load(stock.name)?.about().to_owned()));
    }
    Ok(stdout::columns("", &rows)
        + "\n`smalti graphs NAME` prints one, and `smalti run NAME [INPUT]` runs it.\n")
}
