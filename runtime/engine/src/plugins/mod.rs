//! Finds plugin libraries and lists their node types.

mod factory;
mod folders;
mod library;

use std::collections::BTreeMap;
use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use miette::Diagnostic;
use smalti_abi::{Fallible, NodeType, RVec};
use thiserror::Error;

use crate::graph::closest;
pub(crate) use factory::Compiled;
pub use factory::Factory;
use folders::Folder;

/// The node types that graphs can use.
#[derive(Debug, Default)]
pub struct Registry {
    /// Each type by name, with the library that it came from.
    types: BTreeMap<String, (NodeType, Option<PathBuf>)>,
    /// By the name of the type, for those that are not compiled.
    factories: BTreeMap<String, Arc<dyn Factory>>,
    searched: Vec<PathBuf>,
}

/// Where the stock plugins are.
#[derive(Clone, Copy)]
pub enum Stock<'a> {
    /// Beside the executable, in `../lib/smalti` from there, and then these, which are linked in.
    WithExecutable(&'a [Linked]),
    /// In this folder. The executable is another program's, such as Python.
    Folder(&'a Path),
}

/// A plugin that is linked into the executable.
#[derive(Clone, Copy)]
pub struct Linked {
    /// Its crate, such as `smalti_tracker`.
    pub name: &'static str,
    /// Lists its node types.
    pub node_types: extern "C" fn() -> Fallible<RVec<NodeType>>,
}

/// A library that the search has found.
#[derive(Debug)]
pub struct Library {
    /// Its file. For one that is linked in, this is the file name that it would have, under `(built in)`.
    pub path: PathBuf,
    /// What became of it.
    pub status: LoadStatus,
    /// What builds its nodes, if it is a module of an interpreter.
    pub factory: Option<Arc<dyn Factory>>,
}

/// What became of a library.
#[derive(Debug)]
pub enum LoadStatus {
    /// It is in use.
    Loaded(Vec<NodeType>),
    /// This other copy, with the same file name, comes first.
    Hidden(PathBuf),
    /// It is unusable.
    Refused(PluginError),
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
    #[diagnostic(help(
        "remove one of them, or give its node another type; `smalti plugin list` shows all libraries"
    ))]
    Duplicate { name: String, first: PathBuf, second: PathBuf },

    #[error("no plugin has the node type `{name}`")]
    #[diagnostic(help("{advice}"))]
    UnknownType { name: String, advice: String },
}

impl Registry {
    /// The folders that [`discover`](Self::discover) looks in: `extra_dirs`, `SMALTI_PLUGINS`, the user's data folder,
    /// and those of the stock plugins.
    pub fn search_path(extra_dirs: &[PathBuf], stock: Stock) -> Vec<PathBuf> {
        folders::search_path(extra_dirs, stock).into_iter().map(|folder| folder.path).collect()
    }

    /// The same registry, whose errors say that these folders were searched.
    pub fn found_in(self, searched: Vec<PathBuf>) -> Self {
        Self { searched, ..self }
    }

    /// The libraries on the [search path](Self::search_path), and then those that are linked in.
    pub fn discover(extra_dirs: &[PathBuf], stock: Stock) -> Result<Vec<Library>, PluginError> {
        let mut found = search(&folders::search_path(extra_dirs, stock), library::node_types)?;
        let linked = if let Stock::WithExecutable(linked) = stock { linked } else { &[] };
        for &Linked { name, node_types } in linked {
            let path = Path::new("(built in)").join(format!("{DLL_PREFIX}{name}{DLL_SUFFIX}"));
            found.push(Library::new(path, found.iter(), |path| library::listed(path, node_types)));
        }
        Ok(found)
    }

    /// The node types of some libraries. All must be usable, and no two claim one type.
    pub fn of(libraries: Vec<Library>) -> Result<Self, PluginError> {
        let mut registry = Self::default();
        for Library { path, status, factory } in libraries {
            let types = match status {
                LoadStatus::Loaded(types) => types,
                LoadStatus::Hidden(_) => continue,
                LoadStatus::Refused(error) => return Err(error),
            };
            for node_type in types {
                let name = node_type.name.to_string();
                registry.factories.extend(factory.clone().map(|factory| (name.clone(), factory)));
                if let Some((_, first)) = registry.types.insert(name.clone(), (node_type, Some(path.clone())))
                {
                    return Err(PluginError::Duplicate {
                        name,
                        first: first.unwrap_or_default(),
                        second: path,
                    });
                }
            }
        }
        Ok(registry)
    }

    /// Where the user's own plugins are installed, if the user has a home.
    pub fn user_folder() -> Option<PathBuf> {
        folders::user_folder()
    }

    /// A registry of node types that are linked in. Of two with one name, the first counts.
    pub fn from_types(types: Vec<NodeType>) -> Self {
        let types = types.into_iter().rev().map(|node_type| (node_type.name.to_string(), (node_type, None)));
        Self { types: types.collect(), ..Self::default() }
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

    /// What checks the parameters of a node type, and builds its nodes.
    pub fn factory(&self, name: &str) -> Arc<dyn Factory> {
        self.factories.get(name).cloned().unwrap_or_else(|| Arc::new(Compiled))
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
        if self.factories.is_empty() && self.searched.iter().any(|folder| folders::holds_python(folder)) {
            advice += "; nodes in Python need the `smalti` command that `pip install` brings";
        }
        if !self.searched.is_empty() {
            advice += "\nlooked in:";
            advice.extend(self.searched.iter().map(|folder| format!("\n  {}", folder.display())));
        }
        advice
    }
}

impl Library {
    /// Opens it, unless one of the `earlier` ones is another copy of it.
    fn new<'a>(
        path: PathBuf,
        mut earlier: impl Iterator<Item = &'a Self>,
        open: impl Fn(&Path) -> Result<Vec<NodeType>, PluginError>,
    ) -> Self {
        let status = match earlier.find(|earlier| earlier.path.file_name() == path.file_name()) {
            Some(copy) => LoadStatus::Hidden(copy.path.clone()),
            None => open(&path).map_or_else(LoadStatus::Refused, LoadStatus::Loaded),
        };
        Self { path, status, factory: None }
    }
}

/// A copy under the same file name hides one in a later kind of place, so that a plugin under development goes
/// before the installed one. Within one kind nothing says which is meant, so there they conflict.
fn search(
    folders: &[Folder],
    open: impl Fn(&Path) -> Result<Vec<NodeType>, PluginError>,
) -> Result<Vec<Library>, PluginError> {
    let (mut found, mut seen) = (Vec::new(), Vec::new());
    for alike in folders.chunk_by(|a, b| a.kind == b.kind) {
        let earlier = found.len();
        for folder in alike {
            for path in folder.libraries()? {
                let identity = path.canonicalize().unwrap_or_else(|_| path.clone());
                if !seen.contains(&identity) {
                    seen.push(identity);
                    found.push(Library::new(path, found[..earlier].iter(), &open));
                }
            }
        }
    }
    Ok(found)
}

#[cfg(test)]
mod tests;
