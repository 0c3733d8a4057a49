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
    let open = |library: &Path| Ok(vec![node_type(&fs::read_to_string(library).unwrap(), &[], &[])]);
    Registry::of(super::search(&folders, open)?)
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
fn an_earlier_copy_of_a_library_hides_a_later_one() {
    let (mine, stock) = (stand_ins(&[("a", "a.one")]), stand_ins(&[("a", "a.one"), ("b", "a.two")]));
    let folders =
        [(mine.path(), Kind::Requested), (mine.path(), Kind::Requested), (stock.path(), Kind::User)];
    let registry = search(&folders).unwrap();
    assert_eq!(registry.library("a.one").unwrap(), library_in(&mine, "a"));
    assert_eq!(registry.library("a.two").unwrap(), library_in(&stock, "b"));
    assert!(render(&registry.get("a.tow").unwrap_err()).contains("`a.two`"));
}

#[test]
fn two_libraries_that_claim_one_type_are_both_named() {
    let (one, other) = (stand_ins(&[("a", "a.one")]), stand_ins(&[("b", "a.one")]));
    let (namesake, both) = (stand_ins(&[("a", "a.one")]), stand_ins(&[("a", "a.one"), ("b", "a.one")]));
    for (folders, expected) in [
        (vec![(one.path(), Kind::Requested), (other.path(), Kind::User)], [(&one, "a"), (&other, "b")]),
        (
            vec![(one.path(), Kind::Requested), (namesake.path(), Kind::Requested)],
            [(&one, "a"), (&namesake, "a")],
        ),
        (vec![(both.path(), Kind::User)], [(&both, "a"), (&both, "b")]),
    ] {
        let Err(PluginError::Duplicate { first, second, .. }) = search(&folders) else {
            panic!("no conflict")
        };
        assert_eq!([first, second], expected.map(|(folder, name)| library_in(folder, name)));
    }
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
    assert!(search(&[(&missing, Kind::User)]).is_ok());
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
