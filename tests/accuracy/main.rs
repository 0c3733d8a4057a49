//! `make accuracy`: runs the cases of `cases.txt`, and holds each figure to its limit.

mod table;

use std::env;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use anyhow::{Context, Result, anyhow, ensure};
use clap::Parser;
use smalti_simulator::Simulation;
use smalti_tests::{Score, Truth};

use table::{Case, Input};

const SOURCES: &str = "The recordings are public, and docs/accuracy.md says how to lay them out:
  TUM RGB-D  https://cvg.cit.tum.de/data/datasets/rgbd-dataset
  Middlebury https://vision.middlebury.edu/stereo
  ICL-NUIM   https://www.doc.ic.ac.uk/~ahanda/VaFRIC/iclnuim.html";

/// Runs the `smalti` beside this program on each case, and checks the results.
#[derive(Parser)]
struct Args {
    /// The folder that holds the recordings
    data: PathBuf,
    /// Run only the cases whose names contain one of these
    cases: Vec<String>,
}

fn main() -> ExitCode {
    match check_all(&Args::parse()) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::from(2)
        }
    }
}

/// Whether every limit is met.
fn check_all(args: &Args) -> Result<bool> {
    let data = &args.data;
    ensure!(
        data.is_dir(),
        "there is no data folder `{}`; name one with DATA=FOLDER.\n{SOURCES}",
        data.display()
    );
    let mut cases = choose(table::read()?, &args.cases)?;
    cases.retain(|case| {
        let absent = case.absent_from(data);
        absent
            .inspect(|folder| println!("skip  {:12} {} has no {folder}", case.name, data.display()))
            .is_none()
    });
    ensure!(!cases.is_empty(), "every chosen case lacks its recording.\n{SOURCES}");
    // A missing recording is found now, rather than after minutes of other cases.
    let truths = cases.iter().map(|case| truth(case, data)).collect::<Result<Vec<_>>>()?;
    let build_dir = env::current_exe()?.with_file_name("");
    let (mut passed, mut limits) = (0, 0);
    let mut table = String::from("| case | graph | figures |\n|---|---|---|\n");
    for (case, truth) in cases.iter().zip(&truths) {
        let out = build_dir.join("accuracy").join(&case.name);
        let ran = run(&build_dir.join("smalti"), case, data, &out);
        match ran.and_then(|()| Score::new(&out, truth)) {
            Ok(score) => {
                let values = Vec::from_iter(case.limits.iter().map(|limit| score.figure(&limit.figure)));
                passed += report(case, &values);
                table += &table_row(case, &values);
            }
            Err(error) => println!("MISS  {:12} {error:#}", case.name),
        }
        limits += case.limits.len();
    }
    println!("\n{table}");
    println!("The runs' files are in {}", build_dir.join("accuracy").display());
    println!("accuracy: {passed} passed, {} failed", limits - passed);
    Ok(passed == limits)
}

fn choose(mut cases: Vec<Case>, filters: &[String]) -> Result<Vec<Case>> {
    let names = Vec::from_iter(cases.iter().map(|case| case.name.as_str()));
    for filter in filters {
        let is_used = names.iter().any(|name| name.contains(filter));
        ensure!(is_used, "no case's name contains `{filter}`; choose from {}", names.join(", "));
    }
    cases.retain(|case| filters.is_empty() || filters.iter().any(|filter| case.name.contains(filter)));
    Ok(cases)
}

fn truth(case: &Case, data: &Path) -> Result<Truth> {
    match &case.input {
        Input::Recording(folder) => Truth::recorded(&data.join(folder)).map_err(|error| {
            anyhow!("the case `{}` needs the recording `{folder}`: {error}.\n{SOURCES}", case.name)
        }),
        &Input::Simulated { scene, seed } => Ok(Truth::simulated(Simulation::new(scene, seed))),
    }
}

fn run(smalti: &Path, case: &Case, data: &Path, out: &Path) -> Result<()> {
    let mut command = Command::new(smalti);
    command.args(["run", &case.graph, "--quiet", "--out"]).arg(out).args(&case.options);
    match &case.input {
        Input::Recording(folder) => command.arg("--").arg(data.join(folder)),
        Input::Simulated { scene, seed } => {
            command.args([format!("--set=source.scene={scene}"), format!("--set=source.seed={seed}")])
        }
    };
    eprintln!("Running {} for the case `{}`", case.graph, case.name);
    let status = command.status().with_context(|| format!("cannot start {}", smalti.display()))?;
    ensure!(status.success(), "the run failed ({status})");
    Ok(())
}

/// Prints a line for each limit, and counts those that are met.
fn report(case: &Case, values: &[Result<f64>]) -> usize {
    let mut passed = 0;
    for (limit, value) in case.limits.iter().zip(values) {
        let (is_met, text) = match value {
            Ok(value) => (limit.admits(*value), format!("{:>10}  {limit}", rounded(*value))),
            Err(error) => (false, format!("{error:#}")),
        };
        println!("{:5} {:12} {:20} {text}", if is_met { "ok" } else { "MISS" }, case.name, limit.figure);
        passed += usize::from(is_met);
    }
    passed
}

/// The case's row of the table in docs/accuracy.md.
fn table_row(case: &Case, values: &[Result<f64>]) -> String {
    let figures = case.limits.iter().zip(values).filter_map(|(limit, value)| {
        value.as_ref().ok().map(|&value| format!("{}={}", limit.figure, rounded(value)))
    });
    format!("| {} | `{}` | {} |\n", case.name, case.graph, Vec::from_iter(figures).join(", "))
}

fn rounded(value: f64) -> String {
    let decimals = if value.fract() == 0.0 { 0 } else { 3 };
    format!("{value:.decimals$}")
}
