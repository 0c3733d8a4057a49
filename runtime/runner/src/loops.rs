//! `--loops`.

use miette::ensure;
use smalti_engine::Graph;

/// The node that adds loops, and the one that forbids them.
const NODES: [&str; 2] = ["verifier", "bundle"];

#[derive(clap::Args)]
#[command(next_help_heading = "Loops")]
pub struct LoopArgs {
    /// A text file of loops, with lines such as `add 12 840` and `forbid 100..180 610..700`
    #[arg(long, value_name = "FILE")]
    loops: Option<String>,
}

impl LoopArgs {
    /// Sets the parameters that the flag stands for.
    pub fn apply(&self, graph: &mut Graph) -> miette::Result<()> {
        let Some(file) = self.loops.as_deref() else { return Ok(()) };
        for node in NODES {
            ensure!(
                graph.has_node(node),
                help = "use `rgbd` or `structure`",
                "--loops needs a node `{node}`, and this graph has none"
            );
            graph.set_param(node, "loops_file", file.into(), "--loops")?;
        }
        Ok(())
    }
}
