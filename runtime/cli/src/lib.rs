//! The `smalti` command, for its executable and for the Python package. It is no stable interface.

mod check;
mod compare;
mod convert;
mod devices;
mod editors;
mod eval;
mod graphs;
mod inspect;
mod map;
mod mesh;
mod new;
mod nodes;
mod own_files;
mod plugin;
mod run;
mod simulate;
mod source;
mod stdout;
mod terminal;
mod textured;

use std::ffi::OsString;
use std::sync::Arc;

use clap::{ArgAction, CommandFactory, Parser, Subcommand};
use smalti_runner::exit::{Error, Exit, OrExit};
use smalti_runner::{Interpreter, MergeArgs, RunArgs, Search, command};

pub use map::{Map, Surface};
use terminal::Terminal;

/// Dense 3D mapping from a camera recording.
#[derive(Parser)]
#[command(name = "smalti", version, after_help = "To map a simulated room: smalti run elastic")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    plugins: Search,
    /// Log more; twice for everything. SMALTI_LOG takes a filter instead
    #[arg(short, long, global = true, action = ArgAction::Count, help_heading = "Global options")]
    verbose: u8,
    /// Show no progress, summary or warnings
    #[arg(short, long, global = true, conflicts_with = "verbose", help_heading = "Global options")]
    quiet: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Run a graph on a recording, or on the simulator
    Run(Box<RunArgs>),
    /// Merge saved maps of one place, in the first one's frame
    Merge(MergeArgs),
    /// Say what a recording holds, what is wrong with it, and how to run it
    Inspect(inspect::Args),
    /// Write any recording as a TUM folder
    Convert(convert::Args),
    /// Find what is wrong with a graph, without running it
    Check(check::Args),
    /// List the stock graphs, print one, or draw one
    Graphs(graphs::Args),
    /// List the node types, or show one's ports and parameters
    Nodes(nodes::Args),
    /// List the Vulkan devices, and show which one a run uses
    Devices,
    /// Make a coloured mesh of a saved map
    Mesh(mesh::Args),
    /// Measure the errors of a trajectory and a map against the ground truth
    Eval(eval::Args),
    /// Set runs side by side: their graphs, speed, memory and errors
    Compare(compare::Args),
    /// Write a synthetic recording with its ground truth
    Simulate(simulate::Args),
    /// Write a plugin with one node, a test and a graph, in Rust or in Python
    New(new::Args),
    /// List, install, remove or check plugin libraries
    #[command(subcommand)]
    Plugin(plugin::Command),
    /// Print a JSON Schema of graph files with the node types at hand, for an editor
    Schema,
    /// Print a script that makes a shell complete these commands
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// Does what these words say, of which the first is the program's name, and gives the exit status.
pub fn main(words: &[OsString], interpreter: Option<Arc<dyn Interpreter>>) -> Exit {
    let mut cli = match Cli::try_parse_from(words) {
        Ok(cli) => cli,
        Err(error) => {
            Terminal::install(0, false);
            let Some(report) = command::explain_encoding(&error, words) else { error.exit() };
            return Error::new(report, Exit::Refused).show();
        }
    };
    cli.plugins.interpreter = interpreter;
    let terminal = Terminal::install(cli.verbose, cli.quiet);
    let result = match cli.command {
        Command::Run(args) => run::run(*args, &cli.plugins, words, &terminal),
        Command::Merge(args) => {
            args.into_run().and_then(|args| run::run(args, &cli.plugins, words, &terminal))
        }
        Command::Inspect(args) => inspect::run(args, &terminal),
        Command::Convert(args) => convert::run(args, &terminal),
        Command::Check(args) => check::run(args, &cli.plugins).or_exit(Exit::Refused),
        Command::Graphs(args) => graphs::run(args, &cli.plugins).or_exit(Exit::Refused),
        Command::Nodes(args) => nodes::run(args, &cli.plugins).or_exit(Exit::Refused),
        Command::Devices => devices::run().or_exit(Exit::Failed),
        Command::Mesh(args) => mesh::run(args, &terminal),
        Command::Eval(args) => eval::run(args),
        Command::Compare(args) => compare::run(args),
        Command::Simulate(args) => simulate::run(args, &terminal),
        Command::New(args) => new::run(args).or_exit(Exit::Refused),
        Command::Plugin(command) => plugin::run(command, &cli.plugins),
        Command::Schema => editors::schema(&cli.plugins).or_exit(Exit::Refused),
        Command::Completions { shell } => editors::completions(shell, Cli::command()).or_exit(Exit::Failed),
    };
    result.map_or_else(Error::show, |()| Exit::Success)
}
