//! `smalti merge`: runs the stock graph `merge` on saved maps.

use std::path::PathBuf;

use clap::{Args as _, Command, FromArgMatches};
use miette::IntoDiagnostic;

use super::saved::SavedArgs;
use crate::exit::{Error, Exit, OrExit};
use crate::files::{SAVED_FILE, locate};
use crate::{RunArgs, command};

const GRAPH: &str = "merge";

/// Merge saved maps of one place, in the first one's frame
#[derive(clap::Args)]
pub struct MergeArgs {
    /// Each a map.smalti, or a run's folder. The first gives the frame, and does not move
    #[arg(value_name = "MAP", required = true, num_args = 2..)]
    maps: Vec<PathBuf>,
    /// The folder for the results
    #[arg(short, long, value_name = "DIR", default_value = "smalti-out")]
    out: PathBuf,
    #[command(flatten)]
    exports: crate::export::Exports,
    /// Change a parameter of the graph `merge`, or with NODE.use=TYPE a node's type; may be repeated
    #[arg(long, value_name = "NODE.PARAM=VALUE")]
    set: Vec<String>,
    /// Exit with status 1 unless the verdict on the result is `good`
    #[arg(long)]
    strict: bool,
}

impl MergeArgs {
    /// The same as `smalti run merge --map MAP --map MAP`.
    pub fn into_run(self) -> Result<RunArgs, Error> {
        let Self { maps, out, exports, set, strict } = self;
        let file = |map: &PathBuf| {
            let file = locate(map, &[SAVED_FILE])?.into_os_string();
            file.into_string().map_err(|name| command::not_text(&[name]))
        };
        let saved =
            SavedArgs::of(maps.iter().map(file).collect::<miette::Result<_>>().or_exit(Exit::Refused)?);
        let plain = RunArgs::augment_args(Command::new("run")).try_get_matches_from(["run", GRAPH]);
        let plain = plain.and_then(|matches| RunArgs::from_arg_matches(&matches));
        Ok(RunArgs { out, exports, set, strict, saved, ..plain.into_diagnostic().or_exit(Exit::Refused)? })
    }
}
