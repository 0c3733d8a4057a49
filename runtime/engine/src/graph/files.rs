//! Finds a graph and those that it extends, on disk or among the stock graphs.

use std::io;
use std::path::{Path, PathBuf};

use super::problem::{Origin, Problem, STOCK_LABEL};
use super::suggest::hint;
use super::tree::{Content, Item};
use super::{VERSION, merge, yaml};

/// The longest chain of files that extend one another.
const MAX_EXTEND_DEPTH: usize = 32;
/// The most graphs that one file extends. Each is read, even if it is named twice.
const MAX_BASES: usize = 32;

/// A graph that is built into smalti.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct StockGraph {
    /// What the command line and `extend` call it.
    pub name: &'static str,
    /// Its file.
    pub text: &'static str,
}

impl StockGraph {
    /// All of them, by name.
    pub const ALL: &[Self] = include!(concat!(env!("OUT_DIR"), "/stock_graphs.rs"));

    /// The one called `name`.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().find(|stock| stock.name == name).copied()
    }
}

/// One graph's text.
struct Source {
    /// What errors call it.
    name: String,
    /// The same for every path that leads to it.
    identity: PathBuf,
    /// What its `extend` paths are relative to.
    folder: PathBuf,
    text: String,
}

/// Reads a graph and merges it over those that it extends.
pub(super) fn load(name_or_path: &Path) -> Result<Item, Problem> {
    flatten(Source::find(name_or_path, Path::new(""), None)?)
}

/// The same for a file's text.
pub(super) fn load_text(path: &Path, text: &str) -> Result<Item, Problem> {
    flatten(Source::file(path, text.into()))
}

fn flatten(source: Source) -> Result<Item, Problem> {
    let mut layers = Vec::new();
    collect_layers(&source, &mut Vec::new(), &mut layers)?;
    let mut root = Item::new(Content::Null, &Origin::file(&source.name, ""));
    layers.into_iter().for_each(|(_, layer)| merge::merge(&mut root, layer));
    Ok(root)
}

/// Appends the graphs that `source` extends, and then itself. One that is reached twice counts only the
/// first time, or a shared base would undo the changes that the first of two siblings made to it.
fn collect_layers(
    source: &Source,
    chain: &mut Vec<(PathBuf, String)>,
    layers: &mut Vec<(PathBuf, Item)>,
) -> Result<(), Problem> {
    let root = source.parse()?;
    chain.push((source.identity.clone(), source.name.clone()));
    let bases = root.get("extend").map_or(&[][..], Item::one_or_many);
    if let Some(excess) = bases.get(MAX_BASES) {
        return Err(excess.origin.problem(format!("`extend` names more than {MAX_BASES} graphs")));
    }
    for item in bases {
        let name = item.text().ok_or_else(|| item.mismatch("`extend`", "a stock graph's name or a path"))?;
        let base = Source::find(Path::new(&name.replace('\\', "/")), &source.folder, Some(&item.origin))?;
        if let Some(start) = chain.iter().position(|(identity, _)| *identity == base.identity) {
            let names: Vec<_> = chain[start..].iter().map(|(_, name)| &**name).chain([&*base.name]).collect();
            let message = format!("graphs extend each other in a cycle: {}", names.join(" -> "));
            return Err(item.origin.problem(message).help("move what they share to a file of its own"));
        }
        if chain.len() == MAX_EXTEND_DEPTH {
            return Err(item
                .origin
                .problem(format!("`extend` goes more than {MAX_EXTEND_DEPTH} files deep")));
        }
        if layers.iter().all(|(identity, _)| *identity != base.identity) {
            collect_layers(&base, chain, layers)?;
        }
    }
    chain.pop();
    layers.push((source.identity.clone(), root));
    Ok(())
}

impl Source {
    fn find(name_or_path: &Path, folder: &Path, named_at: Option<&Origin>) -> Result<Self, Problem> {
        if let Some(StockGraph { name, text }) = name_or_path.to_str().and_then(StockGraph::named) {
            let label = format!("{name}{STOCK_LABEL}");
            return Ok(Self {
                name: label,
                identity: name.into(),
                folder: PathBuf::new(),
                text: text.into(),
            });
        }
        let path = folder.join(name_or_path);
        let problem = |message: String| named_at.map_or(Problem::new(&message), |at| at.problem(&message));
        let text =
            smalti_text::read(&path, smalti_text::DOCUMENT_BYTES).map_err(|error| match error.kind() {
                io::ErrorKind::NotFound => {
                    let typed = name_or_path.file_stem().unwrap_or_default().to_string_lossy();
                    problem(format!("`{}` is neither a stock graph nor a file", path.display())).help(hint(
                        &typed,
                        "stock graphs",
                        StockGraph::ALL.iter().map(|stock| stock.name),
                    ))
                }
                _ => problem(format!("cannot read the graph `{}`: {error}", path.display()))
                    .help("a graph is a YAML file, or a name that `smalti graphs` lists"),
            })?;
        Ok(Self::file(&path, text))
    }

    fn file(path: &Path, text: String) -> Self {
        Self {
            name: path.display().to_string(),
            identity: path.canonicalize().unwrap_or_else(|_| path.into()),
            folder: path.parent().unwrap_or(path).into(),
            text,
        }
    }

    fn parse(&self) -> Result<Item, Problem> {
        let root = yaml::parse_file(&self.name, &self.text)?;
        if !matches!(root.content, Content::Map(_)) {
            let problem = root.origin.problem("this is not a graph: it has no `nodes:` or `extend:`");
            return Err(problem.help("`smalti graphs NAME` prints a graph to start from"));
        }
        match root.get("version") {
            Some(version) if version.text().and_then(|text| text.parse().ok()) != Some(VERSION as f64) => {
                let help =
                    format!("this smalti reads version {VERSION} of the format; a later one needs an update");
                Err(version.mismatch("`version`", &VERSION.to_string()).help(help))
            }
            _ => Ok(root),
        }
    }
}
