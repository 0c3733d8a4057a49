//! `smalti inspect`: what a recording holds, what is wrong with it, and how to run it.

use std::io::{self, Write};
use std::sync::{Arc, Mutex};

use serde_json::Value;
use smalti_recording::{Options, Recording, Sensor, Shot, Stream, Survey, UnknownCamera};
use smalti_runner::exit::{Error, Exit, OrExit};
use smalti_runner::printable;

use crate::source::{Input, path_word, quoted, report};
use crate::stdout::{self, columns};
use crate::terminal::Terminal;

/// Depth is counted in bins of a centimetre up to this many, from one pixel in so many.
const DEPTH_BINS: usize = 20_000;
const DEPTH_STRIDE: usize = 7;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
}

/// What reading the frames has shown.
#[derive(Default)]
struct Findings {
    rows: Vec<(String, String)>,
    frames: u64,
    with_colour: u64,
    with_pose: u64,
    span: Option<[f64; 2]>,
    is_numbered: bool,
    /// The first bin counts the holes.
    depths: Vec<u64>,
}

pub fn run(Args { input }: Args, terminal: &Terminal) -> Result<(), Error> {
    let survey = input.survey().or_exit(Exit::Refused)?;
    let mut options = input.options(&survey).or_exit(Exit::Refused)?;
    options.guess_camera |= options.kind == Sensor::Mono && options.poses.is_none();
    let streams = Vec::from_iter(survey.streams.iter().map(stream));
    let title = printable(&format!("{} is {}.", input.path.display(), survey.format));
    stdout::print(&format!("{title}\n{}", section("Streams", &streams))).or_exit(Exit::Failed)?;

    let (mut findings, warnings) = (Findings::default(), Warnings::default());
    let outcome = warnings.collect(|| findings.read(&input, &options, terminal));
    terminal.bar.finish_and_clear();
    let mut problems = warnings.lines();
    problems.extend(outcome.as_ref().err().map(|error| error.to_string()));
    if problems.is_empty() {
        problems.push("none".into());
    }
    let mut text = section("As smalti reads it", &findings.rows());
    text += "\nProblems\n";
    text.extend(problems.iter().map(|problem| format!("  {}\n", printable(problem))));
    let lacks_camera = outcome.as_ref().is_err_and(|error| error.is::<UnknownCamera>());
    if outcome.is_ok() || lacks_camera {
        text += &format!("\nTo run it\n  {}\n", command(&input, &survey, options.kind, lacks_camera));
    }
    stdout::print(&text).or_exit(Exit::Failed)?;
    outcome.map_err(report).or_exit(Exit::Refused)
}

fn section(title: &str, rows: &[(String, String)]) -> String {
    let rows = Vec::from_iter(rows.iter().map(|(name, text)| (printable(name), printable(text))));
    if rows.is_empty() { String::new() } else { format!("\n{title}\n{}", columns("  ", &rows)) }
}

fn stream(stream: &Stream) -> (String, String) {
    let mut text = stream.content.clone();
    text.extend(stream.size.map(|[width, height]| format!(", {width}×{height}")));
    let noun = if stream.size.is_some() { "image" } else { "message" };
    text.extend(stream.count.map(|count| format!(", {count} {noun}{}", if count == 1 { "" } else { "s" })));
    text.extend(stream.rate_hz.map(|rate_hz| format!(" at {rate_hz:.1} Hz")));
    (stream.name.clone(), text)
}

/// The `smalti run` that reads the recording in the same way, to its end.
fn command(input: &Input, survey: &Survey, kind: Sensor, lacks_camera: bool) -> String {
    let graph = if survey.kind == Some(kind) { survey.graph } else { kind.usual_graph() };
    let has_poses = input.set.iter().any(|assignment| assignment.starts_with("source.poses="));
    let graph = kind.posed_graph().filter(|_| has_poses).unwrap_or(graph);
    let mut words = vec!["smalti run".into(), graph.into(), path_word(&input.path)];
    if lacks_camera {
        words.push(if kind == Sensor::Stereo { "--camera FILE" } else { "--camera FX,FY,CX,CY" }.into());
    }
    for (_, flag, value) in input.flags.given().filter(|(param, ..)| *param != "frames") {
        let value = if let Value::String(text) = value { text } else { value.to_string() };
        words.push(format!("{flag}{}{}", if value.starts_with('-') { '=' } else { ' ' }, quoted(&value)));
    }
    words.extend(input.set.iter().map(|assignment| format!("--set {}", quoted(assignment))));
    words.join(" ")
}

impl Findings {
    fn read(
        &mut self,
        input: &Input,
        options: &Options,
        terminal: &Terminal,
    ) -> smalti_recording::Result<()> {
        let recording = Recording::open(&input.path, options)?;
        let facts = recording.facts().iter().filter(|(label, _)| *label != "input");
        self.rows.extend(facts.map(|(label, text)| (label.to_string(), text.clone())));
        let bar = terminal.frame_bar(recording.length());
        for moment in bar.wrap_iter(recording) {
            let moment = moment?;
            let time = moment.shot.time();
            self.span = Some([self.span.map_or(time, |[first, _]| first), time]);
            self.is_numbered = moment.shot.stamp().is_numbered;
            self.frames += 1;
            self.with_pose += u64::from(moment.pose.flatten().is_some());
            if let Shot::Frame(frame) = &moment.shot
                && let Some(depth) = &frame.depth
            {
                self.with_colour += u64::from(frame.colour.is_some());
                self.depths.resize(DEPTH_BINS, 0);
                for &metres in depth.iter().step_by(DEPTH_STRIDE) {
                    self.depths[((metres * 100.0).round() as usize).min(DEPTH_BINS - 1)] += 1;
                }
            }
        }
        Ok(())
    }

    fn rows(mut self) -> Vec<(String, String)> {
        if let Some([first, last]) = self.span {
            let mut text = match self.is_numbered {
                true => format!("{}, numbered from {first} to {last}", self.frames),
                false => format!("{}, from {first:.3} to {last:.3} s", self.frames),
            };
            text.extend((!self.depths.is_empty()).then(|| format!(", {} with colour", self.with_colour)));
            text.extend((self.with_pose > 0).then(|| format!(", {} with a pose", self.with_pose)));
            self.rows.push(("frames".into(), text));
        }
        let known: u64 = self.depths.iter().skip(1).sum();
        if known > 0 {
            let percentile = |percent: u64| {
                let mut below = 0;
                let reaches = |count: &u64| {
                    below += count;
                    100 * below >= percent * known
                };
                self.depths[1..].iter().position(reaches).map_or(0.0, |bin| (bin + 1) as f64 / 100.0)
            };
            let ([near, median, far], share) =
                ([1, 50, 99].map(percentile), 100 * known / (known + self.depths[0]));
            let text = format!(
                "{near:.2} to {far:.2} m (1st to 99th percentile), median {median:.2} m; {share}% of pixels have depth"
            );
            self.rows.push(("depth range".into(), text));
        }
        self.rows
    }
}

/// Keeps the warnings that would have been logged.
#[derive(Clone, Default)]
struct Warnings(Arc<Mutex<Vec<String>>>);

impl Warnings {
    fn collect<T>(&self, work: impl FnOnce() -> T) -> T {
        let writer = self.clone();
        let log = tracing_subscriber::fmt().with_max_level(tracing::Level::WARN).with_ansi(false);
        let log = log.without_time().with_level(false).with_target(false).with_writer(move || writer.clone());
        tracing::subscriber::with_default(log.finish(), work)
    }

    fn lines(&self) -> Vec<String> {
        self.0.lock().map(|lines| lines.clone()).unwrap_or_default()
    }
}

impl Write for Warnings {
    /// Each event is written at once.
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if let Ok(mut lines) = self.0.lock() {
            lines.push(String::from_utf8_lossy(line).trim().into());
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
