//! Exit statuses, which scripts depend on.

use std::io::Write;
use std::process::ExitCode;

/// How the command ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Success = 0,
    /// Something failed while running.
    Failed = 1,
    /// The call, the graph or the input is wrong.
    Refused = 2,
    /// As a shell reports a process that Ctrl-C ended.
    Interrupted = 130,
}

impl From<Exit> for ExitCode {
    fn from(exit: Exit) -> Self {
        Self::from(exit as u8)
    }
}

/// An error for the user, with the status that it earns.
pub struct Error {
    report: miette::Report,
    exit: Exit,
}

impl Error {
    pub fn new(report: impl Into<miette::Report>, exit: Exit) -> Self {
        Self { report: report.into(), exit }
    }

    /// Prints the error, and gives its status.
    pub fn show(self) -> Exit {
        // If the standard error is closed, there is nowhere left to say so.
        let _ = writeln!(std::io::stderr(), "Error: {:?}", self.report);
        self.exit
    }
}

/// Gives a result's error its status.
pub trait OrExit<T> {
    fn or_exit(self, exit: Exit) -> Result<T, Error>;
}

impl<T, E: Into<miette::Report>> OrExit<T> for Result<T, E> {
    fn or_exit(self, exit: Exit) -> Result<T, Error> {
        self.map_err(|error| Error::new(error, exit))
    }
}
