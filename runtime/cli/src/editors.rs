//! `smalti schema` and `smalti completions`: what an editor and a shell need to complete graphs and commands.

use clap::builder::PossibleValuesParser;
use clap::{Arg, Command};
use clap_complete::Shell;
use smalti_engine::StockGraph;
use smalti_runner::Search;

use crate::stdout;

pub fn schema(search: &Search) -> miette::Result<()> {
    stdout::print(&format!("{:#}\n", search.load()?.graph_schema()))
}

pub fn completions(shell: Shell, mut command: Command) -> miette::Result<()> {
    let stock =
        |arg: Arg| arg.value_parser(PossibleValuesParser::new(StockGraph::ALL.iter().map(|it| it.name)));
    // Bash goes on to files when no name fits. The others would offer the names alone.
    if shell == Shell::Bash {
        for (name, graph) in [("run", "graph"), ("check", "graph"), ("graphs", "name")] {
            command = command.mut_subcommand(name, |it| {
                it.mut_args(|arg| if arg.get_id() == graph { stock(arg) } else { arg })
            });
        }
    }
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "smalti", &mut script);
    stdout::print(&String::from_utf8_lossy(&script))
}
