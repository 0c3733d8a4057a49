//! Where a call looks for plugins.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::{env, io};

use smalti_engine::{Library, LoadStatus, PluginError, Registry, Stock};

/// A program that has smalti inside it, and node types of its own. That is Python.
pub trait Interpreter: Send + Sync {
    /// The folder of the stock plugins.
    fn stock_folder(&self) -> &Path;
    /// What starts the `smalti` command in another process.
    fn command(&self) -> Command;
    /// Its modules with node types: those in these files and folders, and those that are installed.
    fn modules(&self, places: &[PathBuf]) -> Vec<Library>;
}

/// Where this call looks for plugins.
#[derive(clap::Args)]
pub struct Search {
    /// Look for plugins in this folder first; may be repeated
    #[arg(
        long = "plugins",
        id = "plugins",
        global = true,
        value_name = "DIR",
        help_heading = "Global options"
    )]
    pub folders: Vec<PathBuf>,
    /// The program around smalti, if there is one.
    #[arg(skip)]
    pub interpreter: Option<Arc<dyn Interpreter>>,
}

impl Search {
    /// The node types at hand.
    pub fn load(&self) -> Result<Registry, PluginError> {
        Ok(Registry::of(self.discover()?)?.found_in(Registry::search_path(&self.folders, self.stock())))
    }

    /// The same search, with these libraries before all else.
    pub fn after(&self, libraries: &[PathBuf]) -> Self {
        Self { folders: [libraries, &self.folders].concat(), interpreter: self.interpreter.clone() }
    }

    /// All that is found, usable or not.
    pub fn discover(&self) -> Result<Vec<Library>, PluginError> {
        let is_python = |path: &PathBuf| path.is_file() && path.extension().is_some_and(|it| it == "py");
        let (scripts, others): (Vec<_>, Vec<_>) = self.folders.iter().cloned().partition(is_python);
        let mut found = Registry::discover(&others, self.stock())?;
        match &self.interpreter {
            Some(python) => found.extend(python.modules(&Registry::search_path(&self.folders, self.stock()))),
            None => found.extend(scripts.into_iter().map(without_python)),
        }
        Ok(found)
    }

    /// What starts this smalti in another process.
    pub fn command(&self) -> io::Result<Command> {
        self.interpreter.as_ref().map_or_else(|| env::current_exe().map(Command::new), |it| Ok(it.command()))
    }

    fn stock(&self) -> Stock<'_> {
        let with_executable = Stock::WithExecutable(smalti_stock::LINKED);
        self.interpreter.as_ref().map_or(with_executable, |it| Stock::Folder(it.stock_folder()))
    }
}

fn without_python(path: PathBuf) -> Library {
    let error = PluginError::Library {
        library: path.clone(),
        cause: "it is Python, and this smalti has none".into(),
        remedy: "use the `smalti` command that `pip install` brings",
    };
    Library { path, status: LoadStatus::Refused(error), factory: None }
}
