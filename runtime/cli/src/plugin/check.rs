//! `smalti plugin check`. Each node is tried in a process of its own, so that a crash or a hang is a finding too.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use miette::{IntoDiagnostic, Result, WrapErr, miette};
use smalti_runner::exit::{Error, Exit, OrExit};
use smalti_runner::{Search, printable};

use super::protocol::{MARK, Message, Verdict};
use super::{libraries_at, samples, trial};
use crate::stdout;

#[derive(clap::Args)]
pub struct Args {
    /// A library, a folder that holds it, or its crate once that is built with --release
    library: PathBuf,
    /// Take the nodes' parameters and inputs from this graph; without it, inputs come from the stock graphs
    #[arg(long, value_name = "FILE")]
    graph: Option<PathBuf>,
    /// A node that takes longer than this over one short run has hung
    #[arg(long, value_name = "SECONDS", default_value_t = 60, value_parser = clap::value_parser!(u32).range(1..))]
    timeout: u32,
    /// The one node type that this process tries, and the folder for its runs
    #[arg(long, hide = true, num_args = 2)]
    trial: Vec<PathBuf>,
}

pub fn run(args: &Args, search: &Search) -> Result<(), Error> {
    let libraries = libraries_at(&args.library).or_exit(Exit::Refused)?;
    let registry = search.after(&libraries).load().or_exit(Exit::Refused)?;
    let is_own =
        |name: &str| registry.library(name).is_some_and(|path| libraries.iter().any(|it| it == path));
    let own = Vec::from_iter(registry.types().filter(|node_type| is_own(&node_type.name)));
    let graph = args
        .graph
        .as_deref()
        .map(|path| samples::checked(path, &registry))
        .transpose()
        .or_exit(Exit::Refused)?;
    if let [name, folder] = &args.trial[..] {
        let node_type = registry.get(&name.to_string_lossy()).or_exit(Exit::Refused)?;
        trial::run(node_type, &own, graph.as_ref(), &registry, folder);
        return Ok(());
    }
    let (mut failed, mut untried) = (0, 0);
    for node_type in &own {
        stdout::print(&format!("{}\n", printable(&node_type.name))).or_exit(Exit::Failed)?;
        let verdicts = supervise(args, search, &node_type.name).or_exit(Exit::Failed)?;
        let has_failed = verdicts.iter().any(|verdict| matches!(verdict, Verdict::Failed(_)));
        failed += usize::from(has_failed);
        untried +=
            usize::from(!has_failed && verdicts.iter().any(|verdict| matches!(verdict, Verdict::Untried(_))));
    }
    let (library, passed) = (args.library.display(), own.len() - failed - untried);
    stdout::print(&format!("\nnodes: {passed} sound, {failed} faulty, {untried} not run\n"))
        .or_exit(Exit::Failed)?;
    match (failed, passed) {
        (1.., _) => Err(Error::new(miette!("`{library}` breaks the contract"), Exit::Failed)),
        (0, 0) => {
            let help = "pass a graph in which they run, with --graph";
            Err(Error::new(miette!(help = help, "no node of `{library}` could be run"), Exit::Refused))
        }
        _ => Ok(()),
    }
}

/// Shows the verdicts on one node type as they come.
fn supervise(args: &Args, search: &Search, node_type: &str) -> Result<Vec<Verdict>> {
    let folder = tempfile::tempdir().into_diagnostic().wrap_err("cannot make a temporary folder")?;
    let child = search.command().and_then(|it| command(it, args, search, node_type, folder.path()).spawn());
    let mut child = child.into_diagnostic().wrap_err("cannot start a process for the check")?;
    let (sender, receiver) = mpsc::channel();
    let lines =
        child.stdout.take().into_iter().flat_map(|it| BufReader::new(it).split(b'\n')).map_while(Result::ok);
    let mut news =
        lines.filter_map(|line| serde_json::from_slice::<Message>(line.strip_prefix(MARK.as_bytes())?).ok());
    thread::spawn(move || news.try_for_each(|news| sender.send(news)));

    let (mut verdicts, mut doing) = (Vec::new(), Some(("loading".to_owned(), String::new())));
    let has_hung = loop {
        match receiver.recv_timeout(Duration::from_secs(args.timeout.into())) {
            Ok(Message::Trying { test, what }) => doing = Some((test, what)),
            Ok(Message::Verdict { test, verdict }) => {
                verdicts.push(show(&test, verdict)?);
                doing = None;
            }
            Err(end) => break end == RecvTimeoutError::Timeout && child.kill().is_ok(),
        }
    };
    let status = child.wait().into_diagnostic()?;
    if doing.is_some() || !status.success() {
        let (test, what) = doing.unwrap_or(("exit".into(), String::new()));
        let fault = if has_hung {
            format!("it hung for {} s", args.timeout)
        } else {
            format!("it ended the process ({status})")
        };
        verdicts.push(show(&test, Verdict::Failed(format!("{fault} {what}")))?);
    }
    Ok(verdicts)
}

fn command(mut command: Command, args: &Args, search: &Search, node_type: &str, folder: &Path) -> Command {
    command.args(["--quiet", "plugin", "check", "--trial", node_type]).arg(folder);
    let graph = args.graph.iter().map(|graph| ("--graph=", graph));
    for (flag, path) in graph.chain(search.folders.iter().map(|folder| ("--plugins=", folder))) {
        command.arg(std::ffi::OsString::from_iter([flag.as_ref(), path.as_os_str()]));
    }
    command.arg("--").arg(&args.library).stdin(Stdio::null()).stdout(Stdio::piped());
    command
}

fn show(test: &str, verdict: Verdict) -> Result<Verdict> {
    let (word, text) = match &verdict {
        Verdict::Passed(text) => ("ok", text),
        Verdict::Failed(text) => ("FAILED", text),
        Verdict::Untried(text) => ("not run", text),
    };
    let line = format!("  {word:7}  {test:17}  {}", printable(&text.replace('\n', " ")));
    stdout::print(&format!("{}\n", line.trim_end())).map(|()| verdict)
}
