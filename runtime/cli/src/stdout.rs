//! Prints a command's answer.

use std::io::{self, Write};

use miette::{Context, IntoDiagnostic};

/// Writes `text`. A reader that has left, such as `head` or a terminal, is no failure.
pub fn print(text: &str) -> miette::Result<()> {
    let mut stdout = io::stdout().lock();
    match stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        Err(error) if smalti_os::file::is_terminal_gone(&error) => Ok(()),
        result => result.into_diagnostic().context("cannot write to standard output"),
    }
}

/// Lines up names and their descriptions, which may have several lines.
pub fn columns(indent: &str, rows: &[(String, String)]) -> String {
    let width = rows.iter().map(|(name, _)| name.chars().count()).max().unwrap_or(0);
    let next_line = format!("\n{indent}{:width$}  ", "");
    let row = |(name, text): &(String, String)| {
        format!("{indent}{name:width$}  {}", text.replace('\n', &next_line))
    };
    rows.iter().map(|pair| row(pair).trim_end().to_owned() + "\n").collect()
}
