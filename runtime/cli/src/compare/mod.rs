//! `smalti compare`: runs side by side.

mod rows;

use std::path::{Path, PathBuf};

use miette::{IntoDiagnostic, Result, ensure, miette};
use serde_json::{Value, json};
use smalti_engine::Graph;
use smalti_runner::exit::{Error, Exit, OrExit};
use smalti_runner::printable;
use tracing::warn;

use crate::eval::{Files, Options, TrajectoryScore, plot};
use crate::stdout;
use rows::Row;

/// A longer cell loses its middle, unless that is where it differs from another.
const WIDEST_CELL: usize = 40;

#[derive(clap::Args)]
pub struct Args {
    /// The output folders of the runs
    #[arg(required = true, value_name = "RUN")]
    runs: Vec<PathBuf>,
    /// Measure each run's errors against this, as `smalti eval` does
    #[arg(long, value_name = "TRUTH")]
    truth: Option<PathBuf>,
    #[command(flatten)]
    options: Options,
}

/// What one output folder says of its run.
struct Run {
    folder: PathBuf,
    /// Node, key and value.
    settings: Vec<[String; 3]>,
    stats: Value,
    /// As `smalti eval --json` prints them, or null.
    errors: Value,
    trajectory: Option<TrajectoryScore>,
}

pub fn run(args: Args) -> Result<(), Error> {
    let runs: Result<Vec<Run>> = args.runs.iter().map(|folder| Run::read(folder)).collect();
    let mut runs = runs.or_exit(Exit::Refused)?;
    if let Some(truth) = &args.truth {
        evaluate(&mut runs, truth, &args.options).or_exit(Exit::Refused)?;
    }
    let text = if args.options.json { format!("{:#}\n", json(&runs)) } else { table(&runs) };
    stdout::print(&text).or_exit(Exit::Failed)?;
    if let (Some(path), Some(truth)) = (&args.options.plot, &args.truth) {
        let scores = runs.iter().filter_map(|run| Some((run.folder.as_path(), run.trajectory.as_ref()?)));
        plot::write(path, truth, &Vec::from_iter(scores)).or_exit(Exit::Failed)?;
    }
    Ok(())
}

impl Run {
    fn read(folder: &Path) -> Result<Self> {
        let help = "name folders that `smalti run --out` wrote, and any ground truth with --truth";
        let [graph, stats] = ["graph.yaml", "stats.json"].map(|name| folder.join(name));
        let name = folder.display();
        ensure!(folder.is_dir(), help = help, "there is no folder {name}");
        ensure!(
            graph.is_file() && stats.is_file(),
            help = help,
            "{name} does not hold graph.yaml and stats.json"
        );
        let damaged =
            |cause: String| miette!(help = "run the graph again", "{} is damaged: {cause}", stats.display());
        let text = smalti_formats::text::read(&stats).into_diagnostic()?;
        let stats: Value = serde_json::from_str(&text).map_err(|error| damaged(error.to_string()))?;
        ensure!(stats["frames"].is_number(), damaged("it has no number of frames".into()));
        let settings = Graph::load(graph)?.settings();
        Ok(Self { folder: folder.into(), settings, stats, errors: Value::Null, trajectory: None })
    }
}

/// A run that cannot be scored, as after a failure, keeps its column. It is an error only if none can.
fn evaluate(runs: &mut [Run], truth: &Path, options: &Options) -> Result<()> {
    let mut failures = Vec::new();
    for run in runs.iter_mut() {
        match Files::find(&run.folder, truth, None, options).and_then(|files| files.evaluate(options)) {
            Ok(evaluation) => (run.errors, run.trajectory) = (evaluation.json(), evaluation.trajectory),
            Err(error) => failures.push(error),
        }
    }
    if failures.len() == runs.len() {
        return Err(failures.remove(0));
    }
    failures.iter().for_each(|error| warn!("a run is not scored: {}", printable(&error.to_string())));
    Ok(())
}

fn json(runs: &[Run]) -> Value {
    let differences = rows::differences(runs);
    let entry = |(column, run): (usize, &Run)| {
        let graph: Value =
            differences.iter().map(|row| (row.name.as_str(), row.cells[column].clone())).collect();
        json!({ "run": run.folder.to_string_lossy(), "graph": graph, "stats": run.stats, "errors": run.errors })
    };
    runs.iter().enumerate().map(entry).collect()
}

fn table(runs: &[Run]) -> String {
    let names = Row::new("", runs, |run| Some(run.folder.to_string_lossy().into()));
    let mut lines = vec![cells(&names)];
    for (heading, rows) in rows::sections(runs) {
        lines.push(vec![heading]);
        lines.extend(rows.iter().map(cells));
    }
    let width = |column: usize| {
        let cells = lines.iter().filter(|line| line.len() > 1).map(|line| line[column].chars().count());
        cells.max().unwrap_or(0)
    };
    let widths = Vec::from_iter((0..=runs.len()).map(width));
    let pad = |(column, cell): (usize, &String)| match (column, widths[column]) {
        (0, width) => format!("{cell:width$}"),
        (_, width) => format!("   {cell:>width$}"),
    };
    let line = |cells: &Vec<String>| {
        String::from_iter(cells.iter().enumerate().map(pad)).trim_end().to_owned() + "\n"
    };
    lines.iter().map(line).collect()
}

/// A row's name and then its cells, ready to print.
fn cells(row: &Row) -> Vec<String> {
    let whole = Vec::from_iter(row.cells.iter().map(|cell| printable(cell.as_deref().unwrap_or("-"))));
    let hides_nothing = whole.iter().all(|a| whole.iter().all(|b| a == b || shortened(a) != shortened(b)));
    let shown = whole.iter().map(|cell| if hides_nothing { shortened(cell) } else { cell.clone() });
    [format!("  {}", printable(&row.name))].into_iter().chain(shown).collect()
}

fn shortened(cell: &str) -> String {
    let (mut characters, kept) = (Vec::from_iter(cell.chars()), WIDEST_CELL / 2);
    if characters.len() > WIDEST_CELL {
        characters.splice(kept - 1..characters.len() - kept, ['…']);
    }
    String::from_iter(characters)
}
