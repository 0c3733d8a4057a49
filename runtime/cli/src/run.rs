//! `smalti run`: attends a run while it goes. It shows the progress, passes Ctrl-C on, and prints the summary.

use std::ffi::OsString;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use indicatif::{ProgressDrawTarget, ProgressStyle};
use miette::{IntoDiagnostic, WrapErr};
use smalti_engine::{Progress, Report};
use smalti_os::signals::Signals;
use smalti_runner::exit::{Error, Exit, OrExit};
use smalti_runner::{Job, Outcome, RunArgs, Search, printable};

use crate::stdout;
use crate::terminal::Terminal;

/// How often the bar is drawn and signals are looked for.
const POLL_INTERVAL: Duration = Duration::from_millis(100);
/// How often a line of progress is logged where no bar can be drawn.
const LINE_INTERVAL: Duration = Duration::from_secs(5);

/// Runs a graph to its end.
pub fn run(args: RunArgs, plugins: &Search, command: &[OsString], terminal: &Terminal) -> Result<(), Error> {
    let job = Job::prepare(args, plugins, command)?;
    let report = execute(&job, terminal).or_exit(Exit::Failed)?;
    let Outcome { summary, errors } = job.conclude(report, !terminal.quiet);
    let printed = summary.filter(|_| !terminal.quiet).map_or(Ok(()), |text| stdout::print(&text));
    // The first error comes last, where the user will look.
    let mut errors = errors.into_iter().chain(printed.or_exit(Exit::Failed).err());
    let first = errors.next();
    for later in errors {
        later.show();
    }
    first.map_or(Ok(()), Err)
}

fn execute(run: &Job, terminal: &Terminal) -> miette::Result<Report> {
    let signals =
        Signals::catch(Exit::Interrupted as i32).into_diagnostic().wrap_err("cannot listen for Ctrl-C")?;
    let (running, ended) = mpsc::channel::<()>();
    thread::scope(|scope| {
        let attend = move || attend(run, &signals, Meter::new(run.stages(), terminal), &ended);
        thread::Builder::new()
            .spawn_scoped(scope, attend)
            .into_diagnostic()
            .wrap_err("cannot start a thread")?;
        let _dropped_at_the_end = running;
        Ok(run.execute())
    })
}

fn attend(run: &Job, signals: &Signals, mut meter: Meter, ended: &Receiver<()>) {
    let mut is_stopping = false;
    while ended.recv_timeout(POLL_INTERVAL) == Err(RecvTimeoutError::Timeout) {
        if signals.ask_to_stop() && !std::mem::replace(&mut is_stopping, true) {
            run.interrupt();
            tracing::warn!("stopping, and saving the results so far; Ctrl-C again quits without them");
        }
        meter.show(&run.progress());
    }
    meter.terminal.bar.finish_and_clear();
}

/// Shows progress as a bar, or as plain lines.
struct Meter<'a> {
    stages: &'a [String],
    terminal: &'a Terminal,
    has_bar: bool,
    stage: usize,
    /// When the stage was last seen without a frame: loading and compiling say nothing of the time left.
    start: Instant,
    last_line: Instant,
}

impl<'a> Meter<'a> {
    fn new(stages: &'a [String], terminal: &'a Terminal) -> Self {
        let has_bar = terminal.is_interactive() && !terminal.quiet;
        if has_bar {
            terminal.bar.set_style(style(false));
            terminal.bar.set_draw_target(ProgressDrawTarget::stderr());
        }
        Self { stages, terminal, has_bar, stage: 0, start: Instant::now(), last_line: Instant::now() }
    }

    fn show(&mut self, progress: &Progress) {
        if progress.stage != self.stage || progress.frames == 0 {
            (self.stage, self.start) = (progress.stage, Instant::now());
        }
        let stage = (self.stages.len() > 1).then(|| self.stages[self.stage].as_str());
        let mut parts: Vec<String> = stage.map(str::to_owned).into_iter().collect();
        parts.extend(pace(progress.frames, progress.expected_frames, self.start.elapsed()));
        parts.extend(progress.statuses.iter().cloned());
        let line = printable(&parts.join(", "));
        if self.has_bar {
            let bar = &self.terminal.bar;
            bar.set_style(style(progress.expected_frames.is_some()));
            bar.update(|state| {
                state.set_len(progress.expected_frames.unwrap_or(u64::MAX));
                state.set_pos(progress.frames);
            });
            bar.set_message(line);
        } else if self.last_line.elapsed() >= LINE_INTERVAL {
            self.last_line = Instant::now();
            tracing::info!("{line}");
        }
    }
}

fn style(has_length: bool) -> ProgressStyle {
    let template = if has_length { "{bar:16.cyan/blue} {wide_msg}" } else { "{spinner:.cyan} {wide_msg}" };
    ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar())
}

/// The count of frames and, once they mean something, their rate and the time left.
fn pace(frames: u64, expected: Option<u64>, elapsed: Duration) -> Vec<String> {
    let of = expected.map(|expected| format!("/{expected}")).unwrap_or_default();
    let mut parts = vec![format!("{frames}{of} frames")];
    if frames > 0 && elapsed >= POLL_INTERVAL {
        let fps = frames as f64 / elapsed.as_secs_f64();
        parts.push(format!("{fps:.1} fps"));
        parts.extend(expected.map(|expected| {
            match (expected.saturating_sub(frames) as f64 / fps).ceil() as u64 {
                0 => "finishing".to_owned(),
                seconds => format!("{}:{:02} left", seconds / 60, seconds % 60),
            }
        }));
    }
    parts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pace_gives_what_is_known() {
        let ten_seconds = Duration::from_secs(10);
        assert_eq!(pace(0, Some(900), ten_seconds), ["0/900 frames"]);
        assert_eq!(pace(100, None, ten_seconds), ["100 frames", "10.0 fps"]);
        assert_eq!(pace(100, Some(750), ten_seconds), ["100/750 frames", "10.0 fps", "1:05 left"]);
        assert_eq!(pace(100, Some(90), ten_seconds)[2], "finishing");
    }
}
