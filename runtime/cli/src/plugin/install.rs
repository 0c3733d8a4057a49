//! The user's own folder of plugins.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use miette::{IntoDiagnostic, Result, ensure, miette};
use smalti_engine::{LoadStatus, Registry};
use smalti_formats::atomic;
use smalti_runner::Search;
use smalti_runner::printable;

use super::libraries_at;
use crate::stdout;

fn folder() -> Result<PathBuf> {
    Registry::user_folder()
        .ok_or_else(|| miette!(help = "set HOME or XDG_DATA_HOME", "there is no data folder"))
}

fn file_name(name: &str) -> String {
    format!("{DLL_PREFIX}{}{DLL_SUFFIX}", name.replace('-', "_"))
}

fn is_stock(file: &str) -> bool {
    smalti_stock::NAMES.iter().any(|name| file_name(name) == file)
}

/// Nothing is copied unless all will load beside what is there, since one bad library stops every run.
pub fn install(source: &Path, search: &Search) -> Result<()> {
    let (libraries, folder) = (libraries_at(source)?, folder()?);
    for name in libraries.iter().map(|library| library.file_name().unwrap_or_default().to_string_lossy()) {
        let help = "make it a package as `smalti new --python` does, and `pip install` that";
        ensure!(!name.ends_with(".py"), help = help, "`{name}` is Python, which pip installs");
        let help = "give your crate a name of its own; `--plugins DIR` puts a copy first for one run";
        ensure!(!is_stock(&name), help = help, "`{name}` would hide the stock plugin of that name");
        ensure!(
            name.ends_with(DLL_SUFFIX) && !name.starts_with('.'),
            help = format!("name the library that cargo built, as {}", file_name("NAME")),
            "`{name}` is not named as a library is"
        );
    }
    let mut found = search.after(&libraries).discover()?;
    // What is wrong with the others is not this one's fault.
    found.retain(|it| libraries.contains(&it.path) || !matches!(it.status, LoadStatus::Refused(_)));
    let registry = Registry::of(found)?;
    for library in &libraries {
        let target = folder.join(library.file_name().unwrap_or_default());
        let verb = if target.exists() { "replaced" } else { "installed" };
        // A run that has the old file loaded keeps it.
        atomic::write(&target, |file| io::copy(&mut File::open(library)?, file).map(drop))
            .into_diagnostic()?;
        let types =
            registry.types().map(|it| it.name.as_str()).filter(|it| registry.library(it) == Some(library));
        stdout::print(&format!(
            "{verb} {}\n  {}\n",
            target.display(),
            printable(&Vec::from_iter(types).join(", "))
        ))?;
    }
    Ok(())
}

/// It loads nothing, so that it works on a library that stops every other command.
pub fn remove(name: &str) -> Result<()> {
    let folder = folder()?;
    let entries = folder.read_dir().into_iter().flatten().flatten();
    let mut installed = Vec::from_iter(entries.filter_map(|entry| entry.file_name().into_string().ok()));
    installed.sort();
    let is_meant =
        |file: &&String| **file == name || **file == file_name(name) || folder.join(file) == Path::new(name);
    let Some(file) = installed.iter().find(is_meant).map(|file| folder.join(file)) else {
        let help = match &installed[..] {
            _ if is_stock(name) || is_stock(&file_name(name)) => {
                "the stock plugins are part of smalti itself".into()
            }
            [] => format!("{} holds none", folder.display()),
            all => format!("{} holds {}", folder.display(), printable(&all.join(", "))),
        };
        return Err(miette!(help = help, "no plugin `{}` is installed", printable(name)));
    };
    fs::remove_file(&file).map_err(|error| miette!("cannot remove `{}`: {error}", file.display()))?;
    stdout::print(&format!("removed {}\n", file.display()))
}
