//! The standard error stream, which log lines share with the progress bar.

use std::fmt;
use std::io::{self, IsTerminal, Write};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use smalti_sdk::internal::Forwarding;
use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields, format};
use tracing_subscriber::registry::LookupSpan;

/// A handle to the standard error stream.
#[derive(Clone)]
pub struct Terminal {
    /// Hidden until a run shows it.
    pub bar: ProgressBar,
    /// Whether the user wants errors only.
    pub quiet: bool,
}

impl Terminal {
    /// Sends all logs, the plugins' included, to the standard error stream.
    pub fn install(verbosity: u8, quiet: bool) -> Self {
        let terminal = Self { bar: ProgressBar::hidden(), quiet };
        let level = match verbosity {
            _ if quiet => LevelFilter::ERROR,
            0 => LevelFilter::INFO,
            1 => LevelFilter::DEBUG,
            _ => LevelFilter::TRACE,
        };
        // The variable refines the level rather than replacing it, so that a typo in it hides no error.
        // Zenoh reports each attempt to connect, and what comes of them all is told in our own words.
        let directives =
            format!("{level},zenoh=off,rustls=off,{}", std::env::var("SMALTI_LOG").unwrap_or_default());
        let writer = terminal.clone();
        let subscriber = tracing_subscriber::fmt()
            .with_env_filter(EnvFilter::builder().parse_lossy(directives))
            .with_ansi(false)
            .log_internal_errors(false)
            .event_format(Line)
            .with_writer(move || writer.clone());
        // Plugins that are linked in log through this subscriber too. Either call fails only if it was made before.
        let _ = tracing::subscriber::set_global_default(Forwarding(subscriber.finish()));
        let _ = miette::set_hook(Box::new(|_| {
            // Unbroken lines keep paths whole for copying, and messages whole for `grep`.
            Box::new(miette::MietteHandlerOpts::new().wrap_lines(false).build())
        }));
        terminal
    }

    /// A bar that counts the frames of a command that runs no graph.
    pub fn frame_bar(&self, frames: Option<usize>) -> ProgressBar {
        let bar = self.bar.clone();
        let template =
            if frames.is_some() { "{bar:30} {pos}/{len} frames, {eta} left" } else { "{pos} frames" };
        if let Ok(style) = ProgressStyle::with_template(template) {
            bar.set_style(style);
        }
        bar.set_length(frames.unwrap_or(0) as u64);
        if self.is_interactive() && !self.quiet {
            bar.set_draw_target(ProgressDrawTarget::stderr());
        }
        bar
    }

    /// Whether a progress bar can be drawn.
    pub fn is_interactive(&self) -> bool {
        io::stderr().is_terminal() && std::env::var_os("TERM").is_some_and(|name| name != "dumb")
    }
}

impl Write for Terminal {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.bar.suspend(|| io::stderr().write_all(line)).map(|()| line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Formats an event as `warning: message`.
struct Line;

impl<S, N> FormatEvent<S, N> for Line
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut writer: format::Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        writer.write_str(match *event.metadata().level() {
            Level::ERROR => "error: ",
            Level::WARN => "warning: ",
            Level::INFO => "",
            Level::DEBUG => "debug: ",
            Level::TRACE => "trace: ",
        })?;
        context.format_fields(writer.by_ref(), event)?;
        writeln!(writer)
    }
}
