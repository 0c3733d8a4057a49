//! Files that are whole or absent: each is written under a temporary name, and renamed when it is complete.

use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

/// How a temporary name starts. By it, the next run knows what a killed one has left.
pub const PREFIX: &str = ".partial-";

/// The temporary name of a file that is being written. Dropping it removes the file.
pub struct Partial {
    path: PathBuf,
    temporary: TempPath,
}

impl Partial {
    /// Starts the file that will be `path`, in the same folder. Missing folders are created.
    pub fn create(path: &Path) -> io::Result<(Self, BufWriter<File>)> {
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        fs::create_dir_all(folder)?;
        let mut builder = tempfile::Builder::new();
        // A temporary file is private by default. These are the bits that the umask normally narrows.
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
        let (file, temporary) = builder.prefix(PREFIX).tempfile_in(folder)?.into_parts();
        Ok((Self { path: path.into(), temporary }, BufWriter::with_capacity(1 << 16, file)))
    }

    /// The name that the file will have.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Flushes and closes the file, and gives it its name. An earlier file of that name is replaced.
    pub fn finish(self, file: BufWriter<File>) -> io::Result<()> {
        file.into_inner()?;
        Ok(self.temporary.persist(self.path)?)
    }
}

/// Lets `fill` write the file. After a failure, an earlier file at `path` is as it was.
pub fn write(path: &Path, fill: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) -> io::Result<()> {
    let (partial, mut file) = Partial::create(path)?;
    fill(&mut file)?;
    partial.finish(file)
}
