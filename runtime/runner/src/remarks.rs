//! Changes a finished file as it streams past, so that one of any size takes little memory.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;

use miette::{IntoDiagnostic, Result};
use serde_json::Value;
use smalti_formats::atomic;

/// The bytes before the JSON of binary glTF. The file's length is at the first of these places, and the JSON's at the second.
const GLB_HEADER: usize = 20;
const GLB_LENGTHS: [usize; 2] = [8, 12];

/// Replaces a file by what `change` writes, followed by all that it has not read. A folder is left alone.
pub fn rewrite(
    path: &Path,
    change: impl FnOnce(&mut dyn BufRead, &mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    if !path.is_file() {
        return Ok(());
    }
    let written = atomic::write(path, |new| {
        let mut old = BufReader::new(File::open(path)?);
        change(&mut old, new)?;
        io::copy(&mut old, new).map(drop)
    });
    written.into_diagnostic()
}

/// The next line, with its end.
pub fn line(file: &mut dyn BufRead) -> io::Result<Vec<u8>> {
    let mut line = Vec::new();
    file.read_until(b'\n', &mut line).map(|_| line)
}

/// At the end of a first line that is a comment, so that there are no more lines to skip.
pub fn in_heading(path: &Path, remark: &str) -> Result<()> {
    rewrite(path, |old, new| match &line(old)?[..] {
        [b'#', heading @ .., b'\n'] => {
            new.write_all(&[b"#", heading, b" (", remark.as_bytes(), b")\n"].concat())
        }
        other => new.write_all(other),
    })
}

/// As a comment before all else.
pub fn in_front(path: &Path, remark: &str) -> Result<()> {
    rewrite(path, |_, new| writeln!(new, "# {remark}"))
}

/// After the line of its format.
pub fn in_ply(path: &Path, remark: &str) -> Result<()> {
    rewrite(path, |old, new| {
        let start = [line(old)?, line(old)?];
        new.write_all(&start.concat())?;
        if start[1].ends_with(b"\n") { writeln!(new, "comment {remark}") } else { Ok(()) }
    })
}

/// Among the `extras` of binary glTF's `asset`.
pub fn in_glb(path: &Path, key: &str, value: Value) -> Result<()> {
    rewrite(path, |old, new| {
        let mut start = Vec::new();
        old.take(GLB_HEADER as u64).read_to_end(&mut start)?;
        old.take(word(&start, GLB_LENGTHS[1]).unwrap_or(0).into()).read_to_end(&mut start)?;
        new.write_all(&with_extra(&start, key, value).unwrap_or(start))
    })
}

fn word(bytes: &[u8], at: usize) -> Option<u32> {
    bytes.get(at..)?.first_chunk().copied().map(u32::from_le_bytes)
}

/// The header and the JSON of binary glTF.
fn with_extra(start: &[u8], key: &str, value: Value) -> Option<Vec<u8>> {
    let (header, json) = start.split_at_checked(GLB_HEADER)?;
    let mut document: Value = serde_json::from_slice(json).ok()?;
    let extras = document.get_mut("asset")?.as_object_mut()?.entry("extras");
    extras.or_insert_with(|| serde_json::json!({})).as_object_mut()?.insert(key.into(), value);
    let mut json = document.to_string().into_bytes();
    json.resize(json.len().next_multiple_of(4), b' ');
    let mut changed = [header, &json].concat();
    let rest = (word(header, GLB_LENGTHS[0])? as usize).checked_sub(start.len())?;
    for (at, length) in GLB_LENGTHS.into_iter().zip([changed.len() + rest, json.len()]) {
        changed[at..at + 4].copy_from_slice(&u32::try_from(length).ok()?.to_le_bytes());
    }
    Some(changed)
}
