//! The output folder, as the scheduler sees it.

use std::path::{Path, PathBuf};

/// Where a run's nodes write. Its owner is told when they may begin, and of each file.
pub trait OutputFolder: Send + Sync {
    /// The folder, which exists.
    fn path(&self) -> &Path;

    /// Called once, when the first frame has been read and before any node receives it. Nodes have asked
    /// that the `kept` files of an earlier run stay in place. An error ends the run without a frame.
    fn begin(&self, _kept: &[String]) -> Result<(), String> {
        Ok(())
    }

    /// A node has finished the file at this path inside the folder.
    fn wrote(&self, _path: &str) {}

    /// What the owner has warned of since the last call, for the run's account.
    fn take_warnings(&self) -> Vec<String> {
        Vec::new()
    }
}

/// A folder that nobody looks after.
impl OutputFolder for PathBuf {
    fn path(&self) -> &Path {
        self
    }
}
