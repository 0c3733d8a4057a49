//! `--record`, `--replay` and `--only`.

use std::path::{Path, PathBuf};

use miette::{Result, ensure};
use smalti_engine::{Plan, RECORDING_FILE, Scope};

#[derive(clap::Args)]
#[command(next_help_heading = "Recording edges")]
pub struct EdgeArgs {
    /// Write edges.mcap with all that a NODE and those after it need, one NODE.PORT, or `all`; separate several by commas
    #[arg(long, value_name = "NODE[.PORT]", value_delimiter = ',')]
    record: Vec<String>,
    /// Feed the graph from an edges.mcap, in place of the nodes that wrote it and those before them
    #[arg(long, value_name = "FILE", conflicts_with_all = ["input", "host", "every", "camera", "depth_scale"])]
    pub replay: Option<PathBuf>,
    /// Run only these nodes of a replay, separated by commas
    #[arg(long, value_name = "NODE", value_delimiter = ',', requires = "replay")]
    only: Vec<String>,
}

impl EdgeArgs {
    /// Whether edges are recorded or replayed.
    pub fn are_given(&self) -> bool {
        !self.record.is_empty() || self.replay.is_some()
    }

    /// What runs and what is recorded, given the host's share if this run is of one.
    pub fn scope(&self, plan: &Plan, share: Option<Scope>, out: &Path) -> Result<Scope> {
        let scope = match &self.replay {
            Some(file) => {
                let scope = Scope::of_replay(plan, file, &self.only)?;
                self.check_results(file, scope.reaches_an_end(plan), out)?;
                tracing::info!("replaying into {}", scope.names(plan).join(", "));
                scope
            }
            None => share.unwrap_or_else(|| Scope::whole(plan)),
        };
        scope.recording(plan, &self.record)
    }

    /// Refuses a replay that would write nothing, or that would needlessly replace the recording or the results
    /// beside it.
    fn check_results(&self, file: &Path, writes_files: bool, out: &Path) -> Result<()> {
        ensure!(
            writes_files || !self.record.is_empty() || !self.only.is_empty(),
            help = "record with `--record NODE`, which adds all that the nodes after it need; or name nodes with --only",
            "`{}` holds too little for any node that writes a file",
            file.display()
        );
        ensure!(
            (writes_files && self.record.is_empty())
                || out.join(RECORDING_FILE).canonicalize().ok() != file.canonicalize().ok(),
            help = "name another folder with --out",
            "this would replace the results or the recording in `{}`, which is being replayed",
            out.display()
        );
        Ok(())
    }
}
