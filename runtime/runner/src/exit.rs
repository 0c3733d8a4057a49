//! Exit statuses, which scripts depend on.

use std::io::Write;

/// How the command ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    /// All went well.
    Success = 0,
    /// Something failed while running.
    Failed = 1,
    /// The call, the graph or the input is wrong.
    Refused = 2,
    /// As a shell reports a process that Ctrl-C ended.
    Interrupted = 130,
}

/// An error for the user, with the status that it earns.
pub struct Error {
    /// Its words.
    pub report: miette::Report,
    /// Its status.
    pub exit: Exit,
}

impl Error {
    /// Joins the two.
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
    /// The same result, whose error earns `exit`.
    fn or_exit(self, exit: Exit) -> Result<T, Error>;
}

impl<T, E: Into<miette::Report>> OrExit<T> for Result<T, E> {
    fn or_exit(self, exit: Exit) -> Result<T, Error> {
        self.map_err(|error| Error::new(error, exit))
    }
}
