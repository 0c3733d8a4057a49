//! Reads meshes and clouds that other programs wrote.
//!
//! No count in a file sizes an allocation, so memory and time follow the file's real length.

mod draft;
mod obj;
mod ply;
mod polygon;
mod stl;
#[cfg(test)]
mod tests;
mod words;

use std::borrow::Cow;
use std::fs;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8};
use smalti_formats::{Error, Result};
use smalti_geometry::Vector;

use crate::TriangleMesh;
use draft::Draft;

/// This also keeps every count of vertices or corners within 32 bits.
const MOST_BYTES: u64 = 2 << 30;
const EXPORT_AGAIN: &str = "export it again, as PLY, OBJ or STL";

/// Reads a PLY, OBJ or STL file.
///
/// The result has a vertex, its positions are finite, and each triangle names three different vertices that exist.
pub fn read(path: &Path) -> Result<TriangleMesh> {
    parse(&content(path)?, path)
}

/// Like [`read`], for a file that may be georeferenced. The positions are relative to the offset that it also gives,
/// which is [`offset_near`](crate::offset_near) the first vertex.
pub fn read_relative(path: &Path) -> Result<(TriangleMesh, Vector)> {
    let bytes = content(path)?;
    draft(&bytes, path).and_then(Draft::finish_relative).map_err(|fault| fault.in_file(path))
}

fn content(path: &Path) -> Result<Vec<u8>> {
    let unreadable = |error| Error::new(path, format!("cannot read it: {error}")).remedy("check the path");
    let file = fs::metadata(path).map_err(unreadable)?;
    if !file.is_file() {
        return Err(Error::new(path, "this is not a file").remedy("name a PLY, OBJ or STL file"));
    }
    check_length(file.len(), path)?;
    fs::read(path).map_err(unreadable)
}

/// Like [`read`], for a file's content. Errors name `path`, whose extension counts if the content shows no format.
pub fn parse(bytes: &[u8], path: &Path) -> Result<TriangleMesh> {
    check_length(bytes.len() as u64, path)?;
    draft(bytes, path).and_then(Draft::finish).map_err(|fault| fault.in_file(path))
}

fn check_length(bytes: u64, path: &Path) -> Result<()> {
    if bytes > MOST_BYTES {
        return Err(Error::new(path, "it is larger than 2 GiB").remedy("crop it or thin it first"));
    }
    Ok(())
}

fn draft(bytes: &[u8], path: &Path) -> Parsed<Draft> {
    // A binary STL file starts with a comment, which may look like any other format.
    if stl::is_binary(bytes) {
        return Ok(stl::binary(bytes));
    }
    let bytes = without_mark(bytes);
    let bytes = bytes.trim_ascii_start();
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    let starts_with =
        |word: &[u8]| bytes.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    if bytes.is_empty() {
        Err(Fault::new("the file is empty"))
    } else if starts_with(b"ply") {
        ply::parse(bytes)
    } else if starts_with(b"version https://git-lfs") {
        Err(Fault::new("this is only a Git LFS pointer").remedy("fetch the file with `git lfs pull`"))
    } else if starts_with(b"solid") && !bytes.contains(&0) {
        stl::text(bytes)
    } else if extension == "stl" {
        Err(Fault::new("its length does not fit its count of triangles, so it is cut short or not STL"))
    } else if extension == "obj" && !bytes.contains(&0) {
        obj::parse(bytes)
    } else {
        Err(Fault::new("this is not a PLY, OBJ or STL file").remedy("convert it to one of those"))
    }
}

/// Text that starts with a byte-order mark, as UTF-8 without it. Anything else is left alone.
fn without_mark(bytes: &[u8]) -> Cow<'_, [u8]> {
    match Encoding::for_bom(bytes) {
        Some((encoding, mark)) if encoding == UTF_8 => bytes[mark..].into(),
        Some((encoding, _)) => encoding.decode_with_bom_removal(bytes).0.into_owned().into_bytes().into(),
        None => bytes.into(),
    }
}

type Parsed<T> = std::result::Result<T, Fault>;

/// An [`Error`] that does not know its file yet.
#[derive(Debug)]
struct Fault {
    cause: String,
    line: Option<usize>,
    remedy: &'static str,
}

impl Fault {
    fn new(cause: impl Into<String>) -> Self {
        Self { cause: cause.into(), line: None, remedy: EXPORT_AGAIN }
    }

    fn in_file(self, path: &Path) -> Error {
        self.line.into_iter().fold(Error::new(path, self.cause).remedy(self.remedy), Error::at_line)
    }

    fn at_line(self, line: usize) -> Self {
        Self { line: Some(line), ..self }
    }

    fn remedy(self, remedy: &'static str) -> Self {
        Self { remedy, ..self }
    }
}
