//! `--map` and `--localise`.

use miette::miette;
use smalti_engine::Graph;

/// The node that reads a saved map, and the one that writes one.
const LOADER_NODE: &str = "saved";
const SAVER_NODE: &str = "save";

#[derive(clap::Args)]
#[command(next_help_heading = "Saved maps")]
pub struct SavedArgs {
    /// Find the camera in an earlier run's map.smalti, and go on mapping in its frame; may be repeated
    #[arg(long, value_name = "FILE")]
    map: Vec<String>,
    /// Only track the camera in that map, and leave the map as it is
    #[arg(long, alias = "localize", requires = "map")]
    localise: bool,
}

impl SavedArgs {
    pub fn of(map: Vec<String>) -> Self {
        Self { map, localise: false }
    }

    /// The node that the flags are for, if any is given.
    pub fn node(&self) -> Option<&'static str> {
        self.map.first().map(|_| LOADER_NODE)
    }

    /// Sets the parameters that the flags stand for.
    pub fn apply(&self, graph: &mut Graph) -> miette::Result<()> {
        let Some((file, more)) = self.map.split_first() else { return Ok(()) };
        if !graph.has_node(LOADER_NODE) {
            let help = "use a stock graph that maps, such as `rgbd`, or wire a `maps.load` as `smalti graphs icp-fusion` does";
            return Err(miette!(help = help, "--map needs a node `{LOADER_NODE}`, and this graph has none"));
        }
        graph.set_param(LOADER_NODE, "file", file.as_str().into(), "--map")?;
        if !more.is_empty() {
            graph.set_param(LOADER_NODE, "more_files", more.into(), "--map")?;
        }
        if self.localise {
            graph.set_param(LOADER_NODE, "frozen", true.into(), "--localise")?;
            // A saver would hold on to an earlier run's file, which would then pass for this run's.
            if graph.has_node(SAVER_NODE) {
                graph.set(&format!("{SAVER_NODE}=null"))?;
            }
        }
        Ok(())
    }
}
