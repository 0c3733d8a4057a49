//! Graph files: reading, merging and checking them.
//!
//! `files` and `yaml` read a graph and those it extends into `tree`s that remember where each value was
//! written, and `merge` folds these and the command line's changes into one. `declaration` and `params`
//! check each node alone, `optional` drops what may be missing, `wiring` checks the edges, and `order` lays out
//! the stages of the `plan`.

mod declaration;
mod editor;
mod files;
mod hosts;
mod merge;
mod optional;
mod order;
mod params;
mod plan;
mod problem;
mod render;
mod schema;
mod settings;
mod shortcuts;
mod suggest;
mod tree;
mod wiring;
mod yaml;

use std::path::Path;

pub use files::StockGraph;
pub use plan::{Edge, Host, OutputId, Plan, PlanNode, Stage, Wire};
pub use problem::GraphError;
pub use schema::Parameter;
pub(crate) use suggest::{closest, hint};

use crate::Registry;
use problem::{Origin, Problem};
use tree::Item;

/// The version of the graph format.
const VERSION: u64 = 1;

/// A graph file merged with those that it extends, not yet checked.
#[derive(Clone, Debug)]
pub struct Graph {
    root: Item,
    is_all_read: bool,
}

impl Graph {
    /// Reads a stock graph or a file. A stock name wins over a file of that name, which `./name` reaches.
    pub fn load(name_or_path: impl AsRef<Path>) -> Result<Self, GraphError> {
        Ok(Self { root: files::load(name_or_path.as_ref())?, is_all_read: false })
    }

    /// Reads `text` as if it were the file at `path`.
    pub fn from_yaml(path: impl AsRef<Path>, text: &str) -> Result<Self, GraphError> {
        Ok(Self { root: files::load_text(path.as_ref(), text)?, is_all_read: false })
    }

    /// What the graph says it is for.
    pub fn about(&self) -> &str {
        self.root.get("about").and_then(Item::text).unwrap_or_default().trim()
    }

    /// Applies one `--set`: `NODE.PARAM=VALUE`, `NODE.use=TYPE`, `NODE.inputs.PORT=EDGE`, `NODE.stage=STAGE`,
    /// `NODE.host=HOST` or `NODE=null`. Names and values are judged by [`check`](Self::check).
    pub fn set(&mut self, assignment: &str) -> Result<(), GraphError> {
        let origin = Origin::flag(&format!("--set {assignment}"));
        let parts = assignment.split_once('=');
        let parts = parts.map(|(path, value)| (path.split('.').map(str::trim).collect::<Vec<_>>(), value));
        let Some((mut path, value)) = parts.filter(|(path, _)| !path.contains(&"")) else {
            let help = "for example `--set tracker.use=tracker.icp`, or `--set loops=null` to remove a node";
            return Err(origin.problem("`--set` takes NODE.PARAM=VALUE").help(help).into());
        };
        if path.get(1).is_some_and(|key| !declaration::NODE_KEYS.contains(key)) {
            path.insert(1, "params");
        }
        self.change(&path, yaml::parse_flag_value(value, &origin))
    }

    /// Says that any output may be read from outside the graph, as by a recording. Edges with `unless_read` are dropped.
    pub fn expect_readers(&mut self) {
        self.is_all_read = true;
    }

    /// Whether it has a node of this name.
    pub fn has_node(&self, name: &str) -> bool {
        self.root.get("nodes").is_some_and(|nodes| nodes.get(name).is_some())
    }

    /// Sets a parameter on behalf of a shorthand `flag`, such as `--frames`, which errors then name.
    pub fn set_param(
        &mut self,
        node: &str,
        param: &str,
        value: serde_json::Value,
        flag: &str,
    ) -> Result<(), GraphError> {
        let origin = Origin::flag(&format!("{flag} {}", value.as_str().unwrap_or(&value.to_string())));
        let path: Vec<_> = [node, "params"].into_iter().chain(param.split('.')).collect();
        self.change(&path, Item::from_json(value, &origin))
    }

    /// Checks the graph against the node types at hand, and reports all that is wrong with it at once.
    /// It builds no node and reads no recording.
    pub fn check(&self, registry: &Registry) -> Result<Plan, GraphError> {
        let mut problems: Vec<Problem> = Vec::new();
        let root = shortcuts::resolve(&self.root, self.is_all_read, &mut problems);
        let mut declared = declaration::read(&root, registry, &mut problems);
        optional::leave_out_unfed_nodes(&mut declared);
        let links = wiring::connect(&declared, &mut problems);
        let order = order::sort(&declared, &links, &mut problems);
        GraphError::unless_empty(problems)?;
        let stages = order::lay_out(&declared, &links, &order);
        Ok(Plan { about: self.about().into(), hosts: declared.hosts.all, stages })
    }

    fn change(&mut self, path_in_nodes: &[&str], value: Item) -> Result<(), GraphError> {
        if path_in_nodes.len() > smalti_text::yaml::MAX_DEPTH {
            return Err(value.origin.problem("this parameter is nested too deeply").into());
        }
        merge::merge(&mut self.root, value.nested_in(path_in_nodes).nested_in(&["nodes"]));
        Ok(())
    }
}

#[cfg(test)]
pub(crate) mod tests;
