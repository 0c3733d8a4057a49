//! What the process that tries a node tells `smalti plugin check`, as lines of its standard output.

use serde::{Deserialize, Serialize};

use crate::stdout;

/// Starts each of a trial's lines, since a node may print too.
pub const MARK: &str = "\u{1}smalti-check ";

/// What a trial tells the process that started it.
#[derive(Serialize, Deserialize)]
pub enum Message {
    /// It is about to do this, as part of this test.
    Trying {
        test: String,
        what: String,
    },
    Verdict {
        test: String,
        verdict: Verdict,
    },
}

#[derive(Serialize, Deserialize)]
pub enum Verdict {
    Passed(String),
    Failed(String),
    /// The node could not be run, and why.
    Untried(String),
}

impl Message {
    pub fn send(&self) {
        // If nobody listens any more, the trial is being killed.
        let _ = stdout::print(&format!("\n{MARK}{}\n", serde_json::json!(self)));
    }
}
