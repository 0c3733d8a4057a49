//! Files that are whole or absent.

use std::fs::File;
use std::io::{self, BufWriter};
use std::path::Path;

use smalti_os::partial;

use crate::{Error, Result};

/// Lets `fill` write a temporary file beside `path`, then renames it. Missing folders are created.
///
/// After a failure the temporary file is gone, and an earlier file at `path` is as it was.
pub fn write(path: &Path, fill: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) -> Result<()> {
    partial::write(path, fill).map_err(|error| Error::writing(path, &error))
}

/// A file that is written in steps. It gets its name at `finish`, and is gone if it is dropped before.
pub struct Partial {
    name: partial::Partial,
    writer: BufWriter<File>,
}

impl Partial {
    /// Starts the file that will be `path`. Missing folders are created.
    pub fn create(path: &Path) -> Result<Self> {
        let (name, writer) = partial::Partial::create(path).map_err(|error| Error::writing(path, &error))?;
        Ok(Self { name, writer })
    }

    /// Writes some more.
    pub fn fill(&mut self, fill: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) -> Result<()> {
        fill(&mut self.writer).map_err(|error| Error::writing(self.name.path(), &error))
    }

    /// Gives the file its name.
    pub fn finish(self) -> Result<()> {
        let path = self.name.path().to_owned();
        self.name.finish(self.writer).map_err(|error| Error::writing(&path, &error))
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::io::Write;

    use super::*;

    #[test]
    fn a_failed_write_keeps_the_old_file_and_leaves_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("map.ply");
        write(&path, |file| file.write_all(b"old")).unwrap();
        let failure = write(&path, |file| file.write_all(b"new").and(Err(io::Error::other("cut short"))));
        assert!(failure.unwrap_err().to_string().ends_with("map.ply: cannot write it: cut short"));
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[test]
    fn permissions_are_those_of_any_new_file() {
        let folder = tempfile::tempdir().unwrap();
        let (ours, plain) = (folder.path().join("new/ours"), folder.path().join("plain"));
        write(&ours, |_| Ok(())).unwrap();
        fs::write(&plain, "").unwrap();
        assert_eq!(ours.metadata().unwrap().permissions(), plain.metadata().unwrap().permissions());
    }
}
