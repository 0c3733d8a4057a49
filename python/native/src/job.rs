//! The command, and a run that goes on beside Python.

use std::ffi::OsString;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use clap::Parser;
use miette::{GraphicalReportHandler, GraphicalTheme, miette};
use parking_lot::{Condvar, Mutex};
use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use smalti_engine::Graph;
use smalti_runner::exit::{Error, Exit, OrExit};
use smalti_runner::{Interpreter, MergeArgs, RunArgs, Search};

use crate::interpreter::Finder;
use crate::log;

/// As much as the command's main thread has: a software Vulkan driver compiles kernels on its caller's stack.
const STACK_BYTES: usize = 8 << 20;

pyo3::create_exception!(smalti._native, Failure, PyException, "The command's exit status, and its words.");

/// An error's exit status, and its words as the command prints them without colour.
fn told(Error { report, exit }: &Error) -> (u8, String) {
    let (handler, mut text) =
        (GraphicalReportHandler::new_themed(GraphicalTheme::unicode_nocolor()), String::new());
    // Writing to a string cannot fail.
    let _ = handler.with_wrap_lines(false).render_report(&mut text, &**report);
    (*exit as u8, text.trim().trim_start_matches('×').trim_start().into())
}

pub fn failure(error: Error) -> PyErr {
    Failure::new_err(told(&error))
}

/// Runs the `smalti` command, and gives its exit status.
#[pyfunction]
pub fn main(py: Python<'_>, words: Vec<OsString>, finder: Bound<'_, PyAny>) -> PyResult<u8> {
    let interpreter = Finder::of(finder)?;
    Ok(py.detach(|| smalti_cli::main(&words, Some(interpreter))) as u8)
}

/// All that is set in a graph after these `--set`s, as node, key and value.
#[pyfunction]
pub fn graph_settings(graph: PathBuf, assignments: Vec<String>) -> PyResult<Vec<[String; 3]>> {
    let changed = Graph::load(graph)
        .and_then(|mut graph| assignments.iter().try_for_each(|it| graph.set(it)).map(|()| graph.settings()));
    changed.or_exit(Exit::Refused).map_err(failure)
}

/// The commands that run a graph.
#[derive(Parser)]
#[command(name = "smalti", disable_help_flag = true)]
struct Call {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    plugins: Search,
}

#[derive(clap::Subcommand)]
enum Command {
    Run(Box<RunArgs>),
    Merge(MergeArgs),
}

fn prepare(words: &[OsString], interpreter: Arc<dyn Interpreter>) -> Result<smalti_runner::Job, Error> {
    let call = Call::try_parse_from(words).map_err(|error| {
        if let Some(report) = smalti_runner::command::explain_encoding(&error, words) {
            return report;
        }
        let text = error.to_string();
        // The rest is advice for a shell.
        let is_cause = |part: &&str| part.starts_with("error: ") || part.contains("tip: a similar");
        miette!(
            "{}",
            Vec::from_iter(text.split("\n\n").filter(is_cause)).join("\n").trim_start_matches("error: ")
        )
    });
    let Call { command, mut plugins } = call.or_exit(Exit::Refused)?;
    plugins.interpreter = Some(interpreter);
    let args = match command {
        Command::Run(args) => *args,
        Command::Merge(args) => args.into_run()?,
    };
    smalti_runner::Job::prepare(args, &plugins, words)
}

/// The summary, if results were written, and the errors.
type Ending = (Option<String>, Vec<(u8, String)>);

#[derive(Default)]
struct State {
    running: Mutex<Option<Arc<smalti_runner::Job>>>,
    ending: Mutex<Option<Ending>>,
    has_ended: Condvar,
}

impl State {
    /// The ending is told once the folder is free for the next run.
    fn execute(&self, job: Arc<smalti_runner::Job>) {
        let outcome = catch_unwind(AssertUnwindSafe(|| job.conclude(job.execute(), false)));
        self.running.lock().take();
        drop(job);
        *self.ending.lock() = Some(match outcome {
            Ok(outcome) => (outcome.summary, outcome.errors.iter().map(told).collect()),
            Err(_) => (
                None,
                vec![(Exit::Failed as u8, "smalti itself failed; the standard error says where".into())],
            ),
        });
        self.has_ended.notify_all();
    }
}

/// A run on a thread of its own.
#[pyclass(frozen, module = "smalti._native")]
pub struct Job(Arc<State>);

#[pymethods]
impl Job {
    /// Starts what these words of the command ask for.
    #[new]
    fn new(py: Python<'_>, words: Vec<OsString>, finder: Bound<'_, PyAny>) -> PyResult<Self> {
        log::install();
        let interpreter = Finder::of(finder)?;
        let job = Arc::new(py.detach(|| prepare(&words, interpreter)).map_err(failure)?);
        let state = Arc::new(State { running: Mutex::new(Some(job.clone())), ..State::default() });
        let shared = state.clone();
        thread::Builder::new()
            .name("smalti".into())
            .stack_size(STACK_BYTES)
            .spawn(move || shared.execute(job))?;
        Ok(Self(state))
    }

    /// Its ending, if that comes within this time.
    fn wait(&self, py: Python<'_>, milliseconds: u64) -> Option<Ending> {
        py.detach(|| {
            let mut ending = self.0.ending.lock();
            self.0.has_ended.wait_while_for(
                &mut ending,
                |it| it.is_none(),
                Duration::from_millis(milliseconds),
            );
            ending.clone()
        })
    }

    fn interrupt(&self) {
        self.0.running.lock().iter().for_each(|job| job.interrupt());
    }

    /// The frames so far, and how many are expected.
    fn progress(&self) -> Option<(u64, Option<u64>)> {
        self.0.running.lock().as_ref().map(|job| job.progress()).map(|it| (it.frames, it.expected_frames))
    }
}
