//! The files of a capture, in a folder or in a zip archive. Their names have `/` between their parts.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use serde::de::DeserializeOwned;
use smalti_formats::{Error, Result, json, limits};
use tempfile::NamedTempFile;
use zip::ZipArchive;

use crate::paths::{children, has_extension};

/// The most that is unpacked to the disk for another program: hours of a phone's video.
const MAX_UNPACKED_BYTES: u64 = 1 << 36;
const COPY_AGAIN: &str = "copy or export it again";

pub(super) struct Files {
    /// The folder or the archive.
    pub place: PathBuf,
    archive: Option<Archive>,
}

struct Archive {
    zip: Mutex<ZipArchive<File>>,
    /// The folder in it that holds everything, with its `/`; or nothing.
    root: String,
    /// Without the root, in order.
    names: Vec<String>,
}

/// A file on the disk. If it was unpacked, it lasts as long as this.
pub(super) struct Local {
    pub path: PathBuf,
    _unpacked: Option<NamedTempFile>,
}

impl Files {
    /// Nothing, if `input` is a file of another kind.
    pub fn open(input: &Path) -> Result<Option<Self>> {
        let archive = match input.is_dir() {
            true => None,
            false if input.is_file() && has_extension(input, &["r3d", "zip"]) => Some(Archive::open(input)?),
            false => return Ok(None),
        };
        Ok(Some(Self { place: input.into(), archive }))
    }

    /// What messages call a file.
    pub fn path(&self, name: &str) -> PathBuf {
        self.place.join(name)
    }

    pub fn has(&self, name: &str) -> bool {
        match &self.archive {
            Some(archive) => archive.names.binary_search_by(|it| it.as_str().cmp(name)).is_ok(),
            None => self.path(name).is_file(),
        }
    }

    /// The numbers of the files in a folder that are called `START#END`, in order, each with its digits.
    pub fn numbered(&self, folder: &str, start: &str, end: &str) -> Vec<(u64, String)> {
        let number = |name: &str| {
            let digits = name.strip_prefix(start)?.strip_suffix(end)?;
            Some((digits.parse().ok()?, digits.to_owned()))
        };
        let mut all: Vec<_> = match &self.archive {
            Some(archive) => {
                archive.names.iter().filter_map(|name| number(name.strip_prefix(folder)?)).collect()
            }
            None => children(&self.path(folder))
                .iter()
                .filter_map(|it| number(it.file_name()?.to_str()?))
                .collect(),
        };
        all.sort();
        all
    }

    pub fn read(&self, name: &str) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.copy(name, limits::RECORD_BYTES, &mut bytes).map(|()| bytes)
    }

    pub fn json<T: DeserializeOwned>(&self, name: &str) -> Result<T> {
        let mut bytes = Vec::new();
        self.copy(name, json::MAX_BYTES, &mut bytes)?;
        json::from_bytes(&self.path(name), &bytes)
    }

    pub fn local(&self, name: &str) -> Result<Local> {
        if self.archive.is_none() {
            return Ok(Local { path: self.path(name), _unpacked: None });
        }
        let mut file = NamedTempFile::new().map_err(|error| Error::writing(&std::env::temp_dir(), &error))?;
        self.copy(name, MAX_UNPACKED_BYTES, &mut file)?;
        Ok(Local { path: file.path().into(), _unpacked: Some(file) })
    }

    /// What a reader of paths makes of a file.
    pub fn parse<T>(&self, name: &str, read: impl FnOnce(&Path) -> Result<T>) -> Result<T> {
        read(&self.local(name)?.path).map_err(|mut error| {
            error.file = self.path(name);
            error
        })
    }

    fn copy(&self, name: &str, max_bytes: u64, to: &mut dyn io::Write) -> Result<()> {
        let path = self.path(name);
        let mut copy = |from: &mut dyn Read, bytes: u64| {
            if bytes > max_bytes {
                let cause = format!("its {} MiB are past the limit of {} MiB", bytes >> 20, max_bytes >> 20);
                return Err(Error::new(&path, cause).remedy("check that it is the right file"));
            }
            // One more is asked for, since an archive's checksum is only compared at the end.
            io::copy(&mut from.take(bytes + 1), to)
                .map(drop)
                .map_err(|it| Error::reading(&path, &it).remedy(COPY_AGAIN))
        };
        if !self.has(name) {
            return Err(Error::new(&path, "no such file").remedy(COPY_AGAIN));
        }
        let Some(Archive { zip, root, .. }) = &self.archive else {
            let opened = File::open(&path).and_then(|file| Ok((file.metadata()?.len(), file)));
            let (bytes, mut file) = opened.map_err(|error| Error::reading(&path, &error))?;
            return copy(&mut file, bytes);
        };
        let mut zip = zip.lock().unwrap_or_else(PoisonError::into_inner);
        let member = zip.by_name(&format!("{root}{name}"));
        let mut member = member
            .map_err(|error| Error::new(&path, error).remedy("unpack the archive, and name the folder"))?;
        let bytes = member.size();
        copy(&mut member, bytes)
    }
}

impl Archive {
    fn open(path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(|error| Error::reading(path, &error))?;
        let zip = ZipArchive::new(file).map_err(|error| {
            Error::new(path, format!("the archive is damaged or cut short ({error})")).remedy(COPY_AGAIN)
        })?;
        // A Mac adds a folder and hidden files of its own.
        let is_own = |name: &String| {
            !name.ends_with('/') && !name.split('/').any(|part| part == "__MACOSX" || part.starts_with('.'))
        };
        let mut names = Vec::from_iter(zip.file_names().flatten().map(String::from).filter(is_own));
        names.sort();
        let first = names.first().and_then(|name| name.split_inclusive('/').next()).unwrap_or_default();
        let is_root =
            first != "keyframes/" && first.ends_with('/') && names.iter().all(|it| it.starts_with(first));
        let root = if is_root { first.to_owned() } else { String::new() };
        names.iter_mut().for_each(|name| name.replace_range(..root.len(), ""));
        Ok(Self { zip: Mutex::new(zip), root, names })
    }
}
