//! What one call of the command did.

use std::fmt;
use std::process::Command;

/// The exit status and the text of a finished command.
#[derive(Debug)]
pub struct Outcome {
    /// `None` if a signal killed it.
    pub status: Option<i32>,
    /// Its standard output.
    pub stdout: String,
    /// Its logs and errors.
    pub stderr: String,
}

impl Outcome {
    /// Runs `command` to its end.
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().expect("the command starts");
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Self { status: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }

    /// Asserts the exit status.
    #[track_caller]
    pub fn expect_status(&self, status: i32) -> &Self {
        assert_eq!(self.status, Some(status), "{self}");
        self
    }

    /// Asserts that the standard output holds each of `parts`.
    #[track_caller]
    pub fn expect_stdout(&self, parts: &[&str]) -> &Self {
        self.expect_in(&self.stdout, parts)
    }

    /// Asserts that the logs and errors hold each of `parts`.
    #[track_caller]
    pub fn expect_stderr(&self, parts: &[&str]) -> &Self {
        self.expect_in(&self.stderr, parts)
    }

    #[track_caller]
    fn expect_in(&self, text: &str, parts: &[&str]) -> &Self {
        for part in parts {
            assert!(text.contains(part), "{part:?} is missing{self}");
        }
        self
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\n--- stdout\n{}--- stderr\n{}", self.stdout, self.stderr)
    }
}
