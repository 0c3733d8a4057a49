//! All of a run that is not the scheduler's: its options, the graph that they make, the output folder and the account.
//!
//! The `smalti` command and the Python package both run graphs through it. It is no stable interface.

mod args;
mod budget;
pub mod command;
mod edges;
pub mod exit;
mod export;
pub mod files;
mod folder;
pub mod georeference;
pub mod hosts;
mod job;
mod ledger;
mod loops;
mod mask;
mod merge;
mod odometry;
mod remarks;
mod saved;
mod scale;
mod search;
pub mod source;
mod spares;
mod stats;
mod summary;
mod trace;
mod untracked;
mod upright;
mod view;

pub use args::RunArgs;
pub use export::Exports;
pub use folder::free_aside_name;
pub use job::{Job, Outcome};
pub use merge::MergeArgs;
pub use search::{Interpreter, Search};

/// Replaces the characters that a terminal would obey rather than show.
pub fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}
