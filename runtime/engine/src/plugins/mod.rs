//! Finds plugin libraries and lists their node types.

mod folders;
mod library;

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use miette::Diagnostic;
use smalti_abi::NodeType;
use thiserror::Error;

use crate::graph::closest;
use folders::Folder;

/// The node types that graphs can use.
#[derive(Debug, Default)]
pub struct Registry {
    /// Each type by name, with the library that it came from.
    types: BTreeMap<String, (NodeType, Option<PathBuf>)>,
    searched: Vec<PathBuf>,
}

/// Why plugins cannot be loaded, or a node type cannot be found.
#[derive(Debug, Error, Diagnostic)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum PluginError {
    #[error("cannot read the plugin folder `{}`", folder.display())]
    #[diagnostic(help("`--plugins` and SMALTI_PLUGINS name folders that hold plugin libraries"))]
    Folder { folder: PathBuf, source: io::Error },

    #[error("cannot load `{}`: {cause}", library.display())]
    #[diagnostic(help("{remedy}"))]
    Library { library: PathBuf, cause: String, remedy: &'static str },

    #[error("both `{}` and `{}` define the node type `{name}`", first.display(), second.display())]
    #[diagnostic(help("remove one, or move the one you want to a folder of its own and pass `--plugins`"))]
    Duplicate { name: String, first: PathBuf, second: PathBuf },

    #[error("no plugin has the node type `{name}`")]
    #[diagnostic(help("{advice}"))]
    UnknownType { name: String, advice: String },
}

impl Registry {
    /// Loads every plugin in `extra_dirs`, `SMALTI_PLUGINS`, the user's data folder, beside the executable
    /// and in `../lib/smalti` from there. A node type in an earlier folder shadows one in a later folder.
    pub fn load(extra_dirs: &[PathBuf]) -> Result<Self, PluginError> {
        Self::search(&folders::search_path(extra_dirs), library::node_types)
    }

    /// A registry of node types that are linked in. Of two with one name, the first counts.
    pub fn from_types(types: Vec<NodeType>) -> Self {
        let types = types.into_iter().rev().map(|node_type| (node_type.name.to_string(), (node_type, None)));
        Self { types: types.collect(), searched: Vec::new() }
    }

    /// Every node type, by name.
    pub fn types(&self) -> impl Iterator<Item = &NodeType> {
        self.types.values().map(|(node_type, _)| node_type)
    }

    /// The node type that a graph's `use` names.
    pub fn get(&self, name: &str) -> Result<&NodeType, PluginError> {
        let unknown = || PluginError::UnknownType { name: name.into(), advice: self.advice(name) };
        self.types.get(name).map(|(node_type, _)| node_type).ok_or_else(unknown)
    }

    /// The library that a node type was loaded from.
    pub fn library(&self, name: &str) -> Option<&Path> {
        self.types.get(name)?.1.as_deref()
    }

    /// The folders that were searched, in order.
    pub fn searched(&self) -> &[PathBuf] {
        &self.searched
    }

    /// What to do about a node type that is not here.
    pub(crate) fn advice(&self, name: &str) -> String {
        let mut advice = closest(name, self.types.keys().map(String::as_str))
            .map_or_else(String::new, |name| format!("did you mean `{name}`? "));
        advice += "`smalti nodes` lists the types, and `--plugins DIR` adds a folder of plugins";
        if !self.searched.is_empty() {
            advice += "\nlooked in:";
            advice.extend(self.searched.iter().map(|folder| format!("\n  {}", folder.display())));
        }
        advice
    }

    fn search(
        folders: &[Folder],
        open: impl Fn(&Path) -> Result<Vec<NodeType>, PluginError>,
    ) -> Result<Self, PluginError> {
        let mut registry = Self::default();
        for folder in folders {
            let mut defined_here = BTreeMap::new();
            for library in folder.libraries()? {
                for node_type in open(&library)? {
                    let name = node_type.name.to_string();
                    if let Some(first) = defined_here.insert(name.clone(), library.clone()) {
                        return Err(PluginError::Duplicate { name, first, second: library });
                    }
                    registry.types.entry(name).or_insert((node_type, Some(library.clone())));
                }
            }
            registry.searched.push(folder.path.clone());
        }
        Ok(registry)
    }
}

#[cfg(test)]
mod tests;
