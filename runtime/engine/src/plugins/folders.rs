//! Where plugins are looked for. Loading a library runs its code, so no folder is searched unless the user
//! named it or smalti was installed there.

use std::env::{self, consts};
use std::path::{Path, PathBuf};
use std::{fs, io};

use super::{PluginError, Stock};

/// One place on the search path.
pub(super) struct Folder {
    pub path: PathBuf,
    pub kind: Kind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// Given for this run, so it must exist. It may be one library.
    Requested,
    /// In `SMALTI_PLUGINS`.
    Listed,
    /// Where `smalti plugin install` copies to.
    User,
    /// Shared with other software, so only libraries named as ours are loaded.
    BesideExecutable,
    /// Where the release archive has the stock plugins.
    Installation,
}

/// The folder of the user's own plugins, if the user has a home.
pub(super) fn user_folder() -> Option<PathBuf> {
    dirs::data_dir().filter(|data| data.is_absolute()).map(|data| data.join("smalti/plugins"))
}

/// The folders to search, in order.
pub(super) fn search_path(requested: &[PathBuf], stock: Stock) -> Vec<Folder> {
    let folder = |kind| move |path| Folder { path, kind };
    let variable = env::var_os("SMALTI_PLUGINS").unwrap_or_default();
    let executable = env::current_exe().ok();
    let beside = executable.as_deref().and_then(Path::parent);

    let mut folders: Vec<_> = requested.iter().cloned().map(folder(Kind::Requested)).collect();
    // An empty entry would mean the current directory.
    let listed = env::split_paths(&variable).filter(|path| !path.as_os_str().is_empty());
    folders.extend(listed.map(folder(Kind::Listed)));
    folders.extend(user_folder().map(folder(Kind::User)));
    if let Stock::Folder(path) = stock {
        folders.push(Folder { path: path.into(), kind: Kind::Installation });
        return folders;
    }
    folders.extend(beside.map(Path::to_path_buf).map(folder(Kind::BesideExecutable)));
    let prefix = beside.and_then(Path::parent);
    folders.extend(prefix.map(|prefix| prefix.join("lib/smalti")).map(folder(Kind::Installation)));
    folders
}

/// Whether there is a Python file in a folder.
pub(super) fn holds_python(folder: &Path) -> bool {
    let mut files = folder.read_dir().into_iter().flatten().flatten();
    files.any(|file| file.path().extension().is_some_and(|it| it == "py"))
}

impl Folder {
    /// The libraries in this folder, by name.
    pub fn libraries(&self) -> Result<Vec<PathBuf>, PluginError> {
        if self.kind == Kind::Requested && self.path.is_file() {
            return Ok(vec![self.path.clone()]);
        }
        let listing =
            fs::read_dir(&self.path).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
        let mut files: Vec<PathBuf> = match listing {
            Ok(files) => files,
            Err(error) if error.kind() == io::ErrorKind::NotFound && self.kind != Kind::Requested => {
                Vec::new()
            }
            Err(source) => return Err(PluginError::Folder { folder: self.path.clone(), source }),
        };
        files.retain(|file| self.holds_plugin(&file.file_name().unwrap_or_default().to_string_lossy()));
        files.sort();
        Ok(files)
    }

    fn holds_plugin(&self, file_name: &str) -> bool {
        let is_ours = file_name.starts_with(&format!("{}smalti_", consts::DLL_PREFIX));
        // Archives made on macOS leave a hidden `._name` beside each file.
        let is_library = file_name.ends_with(consts::DLL_SUFFIX) && !file_name.starts_with('.');
        is_library && (is_ours || self.kind != Kind::BesideExecutable)
    }
}
