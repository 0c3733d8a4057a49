//! Errors that point at the place in a file, or the flag, that caused them.

use std::fmt::{self, Display};
use std::ops::Range;
use std::sync::Arc;

use miette::{Diagnostic, LabeledSpan, NamedSource, SourceCode};

/// A source with a longer line than this, in bytes, is cited by line number and not quoted.
const MAX_QUOTED_LINE: usize = 1000;
/// What follows a stock graph's name where errors cite it.
pub(super) const STOCK_LABEL: &str = " (stock graph)";
/// Errors after this many are only counted.
const MAX_PROBLEMS: usize = 50;

/// Where a value was written.
#[derive(Clone)]
pub(super) struct Origin {
    source: Arc<NamedSource<String>>,
    bytes: Range<usize>,
    pub is_flag: bool,
}

impl Origin {
    /// The start of a file.
    pub fn file(name: &str, text: &str) -> Self {
        Self { source: Arc::new(NamedSource::new(name, text.to_owned())), bytes: 0..0, is_flag: false }
    }

    /// A whole flag, as typed.
    pub fn flag(text: &str) -> Self {
        Self { is_flag: true, ..Self::file("", &printable(text)) }
    }

    /// Another place in the same file. A flag is always cited whole.
    pub fn at(&self, bytes: Range<usize>) -> Self {
        Self { bytes, ..self.clone() }
    }

    pub fn is_stock(&self) -> bool {
        !self.is_flag && self.source.name().ends_with(STOCK_LABEL)
    }

    /// An error at this place.
    pub fn problem(&self, message: impl Display) -> Problem {
        Problem { origin: Some(self.clone()), ..Problem::new(message) }
    }

    fn line(&self) -> usize {
        1 + self.source.inner().bytes().take(self.bytes.start).filter(|&byte| byte == b'\n').count()
    }

    fn is_quotable(&self) -> bool {
        let text = self.source.inner();
        !text.is_empty() && text.lines().all(|line| line.len() <= MAX_QUOTED_LINE)
    }
}

impl Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_flag {
            write!(f, "`{}`", self.source.inner())
        } else {
            write!(f, "{}:{}", self.source.name(), self.line())
        }
    }
}

impl fmt::Debug for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}

/// Escapes the characters that would steer a terminal.
fn printable(text: &str) -> String {
    let escaped =
        |c: char| if c.is_control() && c != '\n' { c.escape_default().to_string() } else { c.into() };
    text.chars().map(escaped).collect()
}

/// One thing that is wrong.
#[derive(Debug)]
pub(super) struct Problem {
    message: String,
    help: Option<String>,
    origin: Option<Origin>,
}

impl Problem {
    /// An error that has no place, such as a file that is missing.
    pub fn new(message: impl Display) -> Self {
        Self { message: printable(&message.to_string()), help: None, origin: None }
    }

    /// Adds what to do about it.
    pub fn help(self, help: impl Display) -> Self {
        Self { help: Some(printable(&help.to_string())), ..self }
    }

    fn quoted(&self) -> Option<&Origin> {
        self.origin.as_ref().filter(|origin| !origin.is_flag && origin.is_quotable())
    }
}

impl Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.origin {
            Some(origin) if self.quoted().is_none() => write!(f, "{origin}: {}", self.message),
            _ => f.write_str(&self.message),
        }
    }
}

impl std::error::Error for Problem {}

impl Diagnostic for Problem {
    fn help(&self) -> Option<Box<dyn Display + '_>> {
        Some(Box::new(self.help.as_ref()?))
    }

    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(&*self.quoted()?.source)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        Some(Box::new(std::iter::once(LabeledSpan::underline(self.quoted()?.bytes.clone()))))
    }
}

/// All that is wrong with a graph. As a [`Diagnostic`] it quotes the lines at fault.
#[derive(Debug)]
pub struct GraphError {
    first: Box<Problem>,
    others: Vec<Problem>,
}

impl GraphError {
    /// Fails with `problems`, in the order of the lines that they point at.
    pub(super) fn unless_empty(mut problems: Vec<Problem>) -> Result<(), Self> {
        problems.sort_by_cached_key(|problem| {
            problem.origin.as_ref().map(|at| (!at.is_flag, at.source.name().to_owned(), at.bytes.start))
        });
        if problems.len() > MAX_PROBLEMS + 1 {
            let others = problems.drain(MAX_PROBLEMS..).len();
            problems.push(Problem::new(format!("there are {others} more errors")));
        }
        let mut problems = problems.into_iter();
        problems.next().map_or(Ok(()), |first| Err(Self { first: first.into(), others: problems.collect() }))
    }
}

impl From<Problem> for GraphError {
    fn from(problem: Problem) -> Self {
        Self { first: problem.into(), others: Vec::new() }
    }
}

impl Display for GraphError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.first.fmt(f)
    }
}

impl std::error::Error for GraphError {}

impl Diagnostic for GraphError {
    fn help(&self) -> Option<Box<dyn Display + '_>> {
        Diagnostic::help(&*self.first)
    }

    fn source_code(&self) -> Option<&dyn SourceCode> {
        self.first.source_code()
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        self.first.labels()
    }

    fn related(&self) -> Option<Box<dyn Iterator<Item = &dyn Diagnostic> + '_>> {
        Some(Box::new(self.others.iter().map(|problem| problem as &dyn Diagnostic)))
    }
}
