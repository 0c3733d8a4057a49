use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::fs;
use std::process::Command;

use tempfile::TempDir;

use super::folders::Kind;
use super::*;
use crate::graph::tests::{node_type, render};

fn library_in(folder: &TempDir, name: &str) -> PathBuf {
    folder.path().join(format!("{DLL_PREFIX}{name}{DLL_SUFFIX}"))
}

/// A folder of stand-ins for libraries, each a text file that names one node type.
fn stand_ins(libraries: &[(&str, &str)]) -> TempDir {
    let folder = TempDir::new().unwrap();
    libraries.iter().for_each(|(name, node_type)| fs::write(library_in(&folder, name), node_type).unwrap());
    folder
}

fn search(folders: &[(&Path, Kind)]) -> Result<Registry, PluginError> {
    let folders: Vec<_> = folders.iter().map(|&(path, kind)| Folder { path: path.into(), kind }).collect();
    Registry::search(&folders, |library| Ok(vec![node_type(&fs::read_to_string(library).unwrap(), &[], &[])]))
}

fn compile(source: &str, library: &Path) {
    let file = library.with_file_name("plugin.rs");
    fs::write(&file, source).unwrap();
    let mut rustc = Command::new("rustc");
    rustc.args(["--crate-type=cdylib", "-Cstrip=debuginfo", "-o"]).arg(library).arg(file);
    assert!(rustc.status().unwrap().success());
}

fn refusal(library: &Path) -> String {
    let text = render(&library::node_types(library).unwrap_err());
    assert!(text.contains(library.to_str().unwrap()), "{text}");
    text
}

#[test]
fn an_earlier_folder_shadows_a_later_one() {
    let (mine, stock) = (stand_ins(&[("z", "a.one")]), stand_ins(&[("a", "a.one"), ("b", "a.two")]));
    let registry = search(&[(mine.path(), Kind::Requested), (stock.path(), Kind::Standard)]).unwrap();
    assert_eq!(registry.library("a.one").unwrap(), library_in(&mine, "z"));
    assert_eq!(registry.library("a.two").unwrap(), library_in(&stock, "b"));
    let unknown = render(&registry.get("a.tow").unwrap_err());
    assert!(unknown.contains("`a.two`") && unknown.contains(stock.path().to_str().unwrap()), "{unknown}");
}

#[test]
fn one_type_twice_in_a_folder_is_refused() {
    let folder = stand_ins(&[("a", "a.one"), ("b", "a.one")]);
    assert!(matches!(search(&[(folder.path(), Kind::Standard)]), Err(PluginError::Duplicate { .. })));
}

#[test]
fn only_our_libraries_are_loaded_from_beside_the_executable() {
    let folder = stand_ins(&[("smalti_a", "a.ours"), ("other", "a.theirs")]);
    let registry = search(&[(folder.path(), Kind::BesideExecutable)]).unwrap();
    assert_eq!(registry.types().map(|node| node.name.as_str()).collect::<Vec<_>>(), ["a.ours"]);
}

#[test]
fn only_a_requested_folder_must_exist() {
    let missing = TempDir::new().unwrap().path().join("missing");
    assert!(search(&[(&missing, Kind::Standard)]).is_ok());
    assert!(matches!(search(&[(&missing, Kind::Requested)]), Err(PluginError::Folder { .. })));
}

#[test]
fn an_unusable_library_is_explained() {
    let folder = stand_ins(&[("text", "not a library")]);
    assert!(refusal(&library_in(&folder, "text")).contains("copy the library again"));

    let [foreign, future, cut] = ["foreign", "future", "cut"].map(|name| library_in(&folder, name));
    compile("", &foreign);
    assert!(refusal(&foreign).contains("not a smalti plugin"));
    compile("#[unsafe(no_mangle)] static SMALTI_ABI_VERSION: u32 = 99;", &future);
    assert!(refusal(&future).contains("ABI version 99"));

    let whole = fs::read(&future).unwrap();
    fs::write(&cut, &whole[..whole.len() / 2]).unwrap();
    assert!(refusal(&cut).contains("copy the library again"));
}
