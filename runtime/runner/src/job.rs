//! One run from start to end: checks a graph, runs it, and writes `stats.json` and the summary.

use std::ffi::OsString;
use std::sync::Arc;

use miette::miette;
use smalti_engine::{Grade, Plan, Progress, Report, Run, RunOptions, Scope, Verdict};

use crate::exit::{Error, Exit, OrExit};
use crate::folder::{Folder, GRAPH_FILE, STATS_FILE};
use crate::trace::Trace;
use crate::{RunArgs, Search, args, command, georeference, scale, stats, summary, untracked};

/// A run whose graph is checked, and whose folder is its own until it is dropped.
pub struct Job {
    args: RunArgs,
    run: Run,
    folder: Arc<Folder>,
    trace: Option<Arc<Trace>>,
    stages: Vec<String>,
}

/// How a run has ended.
pub struct Outcome {
    /// The lines that close it, if it wrote results.
    pub summary: Option<String>,
    /// All that keeps it from being a success. The first decides the exit status.
    pub errors: Vec<Error>,
}

impl Job {
    /// Builds no node yet. The report shows `command`, word by word, as what started the run.
    pub fn prepare(args: RunArgs, plugins: &Search, command: &[OsString]) -> Result<Self, Error> {
        let plan = args::plan(&args, plugins).or_exit(Exit::Refused)?;
        let scope = args::scope(&args, &plan).or_exit(Exit::Refused)?;
        let folder =
            Arc::new(Folder::open(&args.out, &plan, args.edges.replay.as_deref()).or_exit(Exit::Refused)?);
        let trace = args.trace.as_deref().map(Trace::create).transpose().inspect_err(|_| folder.abandon());
        let trace = trace.or_exit(Exit::Refused)?.map(Arc::new);
        let stages = plan.stages.iter().map(|stage| stage.name.clone()).collect();
        let options = options(&args, &plan, scope, trace.clone());
        let run = Run::new(plan, command::as_typed(command), folder.clone(), options);
        Ok(Self { args, run, folder, trace, stages })
    }

    /// The names of the stages.
    pub fn stages(&self) -> &[String] {
        &self.stages
    }

    /// Runs the graph to its end. Call it once, and then [`conclude`](Self::conclude).
    pub fn execute(&self) -> Report {
        self.run.execute()
    }

    /// Ends the input early, from any thread. The results so far are written.
    pub fn interrupt(&self) {
        self.run.interrupt();
    }

    /// How far it has come.
    pub fn progress(&self) -> Progress {
        self.run.progress()
    }

    /// Writes the run's own files. Unless the summary will be shown, an error of `--strict` brings its reasons.
    pub fn conclude(&self, mut report: Report, shows_summary: bool) -> Outcome {
        let Self { args, folder, trace, .. } = self;
        let (mut errors, mut summary) = (errors(&report), None);
        if report.frames == 0 {
            trace.iter().for_each(|trace| trace.discard());
            folder.abandon();
        } else {
            let outcome = errors.first().map(|(error, _)| error.to_string());
            let remarked = scale::remark_in_files(&report, &args.out);
            let placed = georeference::place_files(&mut report, &**folder);
            let saved = save(&mut report, outcome, folder);
            summary = saved.is_ok().then(|| summary::describe(&report, &args.out));
            let traced = trace.as_ref().map_or(Ok(()), |trace| trace.close().map(|path| folder.adopt(path)));
            errors.extend(
                [saved, remarked, placed, traced]
                    .into_iter()
                    .filter_map(Result::err)
                    .map(|error| (error, Exit::Failed)),
            );
        }
        if args.strict && errors.is_empty() {
            errors.extend(strict_error(&report.verdict, !shows_summary).map(|error| (error, Exit::Failed)));
        }
        Outcome {
            summary,
            errors: errors.into_iter().map(|(report, exit)| Error::new(report, exit)).collect(),
        }
    }
}

fn options(args: &RunArgs, plan: &Plan, scope: Scope, trace: Option<Arc<Trace>>) -> RunOptions {
    let mut options = RunOptions::default();
    options.tracer = trace.map(|trace| trace as _);
    options.scope = Some(scope);
    // A replay has no source that could count them.
    options.max_frames = args.source.frames().filter(|_| args.edges.replay.is_some());
    options.memory_budget = args.memory_budget;
    let depth_range_m = untracked::depth_range_m(plan);
    options.review = Some(Arc::new(move |report| untracked::explain(report, depth_range_m)));
    options.solo = std::env::var_os("SMALTI_SOLO").is_some_and(|value| !value.is_empty() && value != "0");
    options
}

/// All that keeps the run from being a success. The first decides the exit status.
fn errors(report: &Report) -> Vec<(miette::Report, Exit)> {
    let mut errors = Vec::new();
    for failure in &report.failures {
        errors
            .push((failure.clone().into(), if failure.is_refusal() { Exit::Refused } else { Exit::Failed }));
    }
    if report.interrupted {
        errors.push((miette!("interrupted before the end of the input"), Exit::Interrupted));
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
    folder.finish_spares(report);
    folder.close(report, &stats::to_json(report, error), is_completed)
}
