//! `smalti plugin`: lists, installs, removes and checks libraries.

mod check;
mod install;
mod protocol;
mod samples;
mod trial;

use std::env::consts::DLL_SUFFIX;
use std::path::{Path, PathBuf};

use miette::{Result, ensure, miette};
use smalti_engine::{Library, LoadStatus, Registry};
use smalti_runner::exit::{Error, Exit, OrExit};
use smalti_runner::{Search, printable};

use crate::stdout;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the libraries that are found, with their node types
    List,
    /// Copy a library to where every run finds it
    Install {
        /// A library, a folder that holds it, or its crate once that is built with --release
        library: PathBuf,
    },
    /// Remove a library that was installed
    Remove {
        /// Its crate's name, or its file's
        name: String,
    },
    /// Try a library's nodes against the contract: bad parameters, empty ticks, early stop, repeatable output
    Check(check::Args),
}

pub fn run(command: Command, search: &Search) -> Result<(), Error> {
    match command {
        Command::List => list(search).or_exit(Exit::Refused),
        Command::Install { library } => install::install(&library, search).or_exit(Exit::Refused),
        Command::Remove { name } => install::remove(&name).or_exit(Exit::Refused),
        Command::Check(args) => check::run(&args, search),
    }
}

/// It lists all that it can before it fails, since it is how one finds what to remove.
fn list(search: &Search) -> Result<()> {
    let (libraries, mut text) = (search.discover()?, String::new());
    for Library { path, status, .. } in &libraries {
        let about = match status {
            LoadStatus::Loaded(types) => Vec::from_iter(types.iter().map(|it| it.name.as_str())).join(", "),
            LoadStatus::Hidden(by) => format!("not used: {} goes before it", by.display()),
            LoadStatus::Refused(_) => "unusable".into(),
        };
        text += &format!("{}\n  {}\n", printable(&path.to_string_lossy()), printable(&about));
    }
    text.extend(
        Registry::user_folder().map(|it| format!("\n`smalti plugin install` copies to {}\n", it.display())),
    );
    stdout::print(&text)?;
    Ok(Registry::of(libraries).map(drop)?)
}

/// The libraries that a user means by a path.
fn libraries_at(path: &Path) -> Result<Vec<PathBuf>> {
    if path.is_file() {
        return Ok(vec![path.into()]);
    }
    let help = "name a library, such as target/release/libNAME.so after `cargo build --release`";
    ensure!(path.exists(), help = help, "there is no `{}`", path.display());
    let folder = if path.join("Cargo.toml").is_file() { path.join("target/release") } else { path.into() };
    let is_library = |file: &PathBuf| {
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        name.ends_with(DLL_SUFFIX) && !name.starts_with('.')
    };
    let entries = folder.read_dir().into_iter().flatten().flatten();
    let mut found = Vec::from_iter(entries.map(|entry| entry.path()).filter(is_library));
    found.sort();
    if found.is_empty() {
        Err(miette!(help = help, "`{}` holds no library", folder.display()))
    } else {
        Ok(found)
    }
}
