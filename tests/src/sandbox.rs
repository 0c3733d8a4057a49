//! A private installation of smalti with an empty folder to work in.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

use crate::Outcome;
use crate::build::{self, BUILT};

/// An installation that sees none of the user's plugins. It is deleted when dropped.
pub struct Sandbox {
    root: TempDir,
}

impl Sandbox {
    /// With the stock plugins beside the command, as in a checkout.
    pub fn stock() -> Self {
        let sandbox = Self::bare();
        BUILT.stock_libraries.iter().for_each(|library| sandbox.link(library, "bin"));
        sandbox
    }

    /// With no plugins but these libraries from `tests/plugins`.
    pub fn with_test_plugins(names: &[&str]) -> Self {
        let sandbox = Self::bare();
        sandbox.add_test_plugins(names);
        sandbox
    }

    /// Installs these libraries from `tests/plugins`.
    pub fn add_test_plugins(&self, names: &[&str]) {
        for name in names {
            let library = BUILT.test_libraries.iter().find(|library| library.ends_with(library_file(name)));
            self.link(library.expect("a test plugin of that name"), "lib/smalti");
        }
    }

    /// The installed library of a plugin such as `smalti_tracker`, for a test to move or remove.
    /// It is a link to the built file: never write to it.
    pub fn library(&self, name: &str) -> PathBuf {
        let places =
            ["bin", "lib/smalti"].map(|folder| self.root.path().join(folder).join(library_file(name)));
        places.into_iter().find(|path| path.exists()).expect("an installed library of that name")
    }

    /// A path in the working folder.
    pub fn path(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.root.path().join("work").join(relative)
    }

    /// Writes a file in the working folder, with any folders that it needs.
    pub fn write(&self, relative: impl AsRef<Path>, content: impl AsRef<[u8]>) {
        let path = self.path(relative);
        fs::create_dir_all(path.parent().unwrap()).and_then(|()| fs::write(path, content)).unwrap();
    }

    /// Reads a text file in the working folder.
    pub fn read(&self, relative: impl AsRef<Path>) -> String {
        let path = self.path(relative);
        fs::read_to_string(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
    }

    /// The `stats.json` of the output folder `out`.
    pub fn stats(&self, out: &str) -> Value {
        serde_json::from_str(&self.read(Path::new(out).join("stats.json"))).unwrap()
    }

    /// Asserts that two output folders have these files, with the same bytes.
    #[track_caller]
    pub fn expect_same_files(&self, one: &str, other: &str, files: &[&str]) {
        for file in files {
            let [first, second] = [one, other].map(|out| fs::read(self.path(out).join(file)).expect(file));
            assert!(first == second, "{one}/{file} and {other}/{file} differ");
        }
    }

    /// Runs `smalti` in the working folder, to its end.
    pub fn run(&self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Outcome {
        Outcome::of(&mut self.command(args))
    }

    /// Like [`run`](Self::run), with the arguments separated by spaces.
    pub fn call(&self, words: &str) -> Outcome {
        self.run(words.split_whitespace())
    }

    /// The same call before it starts, for a test to add variables and pass to [`Outcome::of`].
    pub fn command(&self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Command {
        let mut command = Command::new(self.root.path().join("bin/smalti"));
        command.args(args).current_dir(self.path("")).stdin(Stdio::null());
        command.env("XDG_DATA_HOME", self.root.path().join("data")).env("NO_COLOR", "1");
        command.env_remove("SMALTI_PLUGINS").env_remove("SMALTI_LOG").env_remove("RUST_BACKTRACE");
        command
    }

    fn bare() -> Self {
        let root = tempfile::Builder::new().prefix("sandbox-").tempdir_in(build::profile_dir()).unwrap();
        let sandbox = Self { root };
        fs::create_dir(sandbox.path("")).unwrap();
        sandbox.link(&BUILT.command, "bin");
        sandbox
    }

    /// The command looks for plugins beside its real file, so a symbolic link would not do. A copy could
    /// be busy, held open for writing by a process that another test forked meanwhile.
    fn link(&self, file: &Path, folder: &str) {
        let folder = self.root.path().join(folder);
        fs::create_dir_all(&folder).unwrap();
        fs::hard_link(file, folder.join(file.file_name().unwrap())).unwrap();
    }
}

fn library_file(name: &str) -> String {
    format!("{DLL_PREFIX}{name}{DLL_SUFFIX}")
}
