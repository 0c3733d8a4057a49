//! Nodes work relative to the offset of georeferenced poses. After the run it is added to each file that can hold the
//! sum, and named in the others. So no output needs to know of it, released plugins included.

mod ply;

use std::io::{self, BufRead, Write};
use std::path::Path;

use miette::{IntoDiagnostic, Result};
use serde_json::{Value, json};
use smalti_engine::{OutputFolder, Report};
use smalti_formats::atomic;
use smalti_scan::{Offsets, segment_path};
use smalti_sdk::geometry::Vector;
use smalti_sdk::messages::saved;

pub use ply::read_surfels;

use crate::files::TRAJECTORY_FILE;
use crate::remarks;

/// Tools for splatting compute in single precision, so the models in these folders stay relative to the offset.
const MODEL_FOLDERS: [&str; 2] = ["colmap/sparse/", "nerfstudio/"];
const NOTE_FILE: &str = "offset.txt";
/// Their nodes know nothing of the offset, and their axes need not be the world's.
const RELATIVE_GRIDS: [&str; 2] = ["occupancy.yaml", "mosaic.yaml"];

/// Where a line of text has its position.
struct Columns {
    /// How such a line starts.
    prefix: &'static str,
    separator: char,
    /// Of x, y and z.
    indices: [usize; 3],
    decimals: usize,
}

const TUM: Columns = Columns { prefix: "", separator: ' ', indices: [1, 2, 3], decimals: 6 };
const KITTI: Columns = Columns { indices: [3, 7, 11], decimals: 9, ..TUM };
const EUROC: Columns = Columns { separator: ',', ..TUM };
const G2O: Columns = Columns { prefix: "VERTEX_SE3:QUAT ", indices: [2, 3, 4], decimals: 9, ..TUM };
const OBJ: Columns = Columns { prefix: "v ", ..TUM };

/// That of the run's result, if it has one.
pub(crate) fn offset(report: &Report) -> Option<Vector> {
    Some(Offsets::in_figures(&report.figures).of_result()).filter(|it| *it != Vector::zeros())
}

/// A line for the run's summary.
pub(crate) fn summary(report: &Report) -> Option<String> {
    let words = words(&offset(report)?);
    Some(format!("the poses are georeferenced: the run worked relative to the offset {words}\n"))
}

/// Treats every file of the result, and of a saved map that the run never met. Other pieces have worlds of their own.
pub(crate) fn place_files(report: &mut Report, folder: &dyn OutputFolder) -> Result<()> {
    let (offsets, saved_folder) = (Offsets::in_figures(&report.figures), segment_path(saved::FIRST, ""));
    let mut placed = Ok(());
    for name in report.files.keys() {
        let (inner, offset) = match name.strip_prefix(&saved_folder) {
            Some(inner) => (inner, offsets.of_segment(saved::FIRST)),
            None if name.starts_with("segments/") => continue,
            None => (name.as_str(), offsets.of_result()),
        };
        placed = placed.and(place(&folder.path().join(name), inner, &offset));
    }
    let Some(offset) = offset(report) else { return placed };
    for model in MODEL_FOLDERS {
        if report.files.keys().any(|name| name.starts_with(model)) {
            let name = format!("{}/{NOTE_FILE}", model.split('/').next().unwrap_or(model));
            let text = format!("# Add this offset to every position in this folder.\n{}\n", words(&offset));
            atomic::write(&folder.path().join(&name), |file| file.write_all(text.as_bytes()))
                .into_diagnostic()?;
            folder.wrote(&name);
            report.files.insert(name, "the offset of the georeferenced poses".into());
        }
    }
    placed
}

/// Adds `offset` to a mesh or cloud that was written relative to it. glTF only gets a note of it.
pub fn place_file(path: &Path, offset: &Vector) -> Result<()> {
    place(path, &path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase(), offset)
}

/// `name` is the file's path within the results.
fn place(path: &Path, name: &str, offset: &Vector) -> Result<()> {
    if *offset == Vector::zeros() {
        return Ok(());
    }
    let remark = format!("positions are relative to the offset {}", words(offset));
    let add = |columns: Columns| remarks::rewrite(path, |old, new| columns.add(offset, old, new));
    let is_model = MODEL_FOLDERS.iter().any(|folder| name.starts_with(folder));
    match (name, name.rsplit_once('.').map_or("", |(_, extension)| extension)) {
        (TRAJECTORY_FILE, _) => add(TUM),
        ("kitti/poses.txt", _) => add(KITTI),
        ("euroc/data.csv", _) => add(EUROC),
        (_, "g2o") => add(G2O),
        (_, "obj") => add(OBJ),
        (_, "ply") if is_model => remarks::in_ply(path, &remark),
        (_, "ply") => remarks::rewrite(path, |old, new| ply::add(offset, &remark, old, new)),
        (_, "glb") => remarks::in_glb(path, "offset_m", json!(offset.as_slice())),
        _ if path.ends_with("transforms.json") => {
            remarks::rewrite(path, |old, new| in_json(offset, old, new))
        }
        _ if RELATIVE_GRIDS.contains(&name) => remarks::in_front(path, &format!("the world's {remark}")),
        _ => Ok(()),
    }
}

fn words(offset: &Vector) -> String {
    format!("{} {} {}", offset.x, offset.y, offset.z)
}

fn in_json(offset: &Vector, old: &mut dyn BufRead, new: &mut dyn Write) -> io::Result<()> {
    let mut document: serde_json::Map<String, Value> = serde_json::from_reader(old)?;
    document.insert("offset_m".into(), json!(offset.as_slice()));
    writeln!(new, "{:#}", Value::Object(document))
}

impl Columns {
    fn add(&self, offset: &Vector, old: &mut dyn BufRead, new: &mut dyn Write) -> io::Result<()> {
        for line in old.split(b'\n') {
            let line = line?;
            let moved = str::from_utf8(&line).ok().and_then(|line| self.moved(line, offset));
            new.write_all(moved.as_ref().map_or(&line[..], |moved| moved.as_bytes()))?;
            new.write_all(b"\n")?;
        }
        Ok(())
    }

    /// A line with the offset added, if it has a position.
    fn moved(&self, line: &str, offset: &Vector) -> Option<String> {
        (line.starts_with(self.prefix) && !line.starts_with('#')).then_some(())?;
        let fields = line.trim_end().split(self.separator).filter(|field| !field.is_empty());
        let mut fields = Vec::from_iter(fields.map(str::to_owned));
        for (index, shift) in self.indices.into_iter().zip(offset) {
            let field = fields.get_mut(index)?;
            *field = format!("{:.*}", self.decimals, field.parse::<f64>().ok()? + shift);
        }
        Some(fields.join(&self.separator.to_string()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn placed(name: &str, content: &[u8]) -> Vec<u8> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(file.path(), content).unwrap();
        place(file.path(), name, &Vector::new(500_100.0, -5_400_000.0, 0.0)).unwrap();
        std::fs::read(file.path()).unwrap()
    }

    #[test]
    fn only_positions_change() {
        let obj = placed("mesh.obj", b"# v 1 2 3\nv  1.25 0.000001 -3 0.5\r\nvn 0 0 1\nf 1 2 3\n");
        assert_eq!(obj, b"# v 1 2 3\nv 500101.250000 -5399999.999999 -3.000000 0.5\nvn 0 0 1\nf 1 2 3\n");
        assert_eq!(placed("notes.txt", b"0 1 2 3"), b"0 1 2 3");
    }

    #[test]
    fn a_ply_file_that_cannot_take_the_offset_names_it() {
        let body =
            "element vertex 1\nproperty float x\nproperty float y\nproperty float z\nend_header\n1 2 3\n";
        let remark = "comment positions are relative to the offset 500100 -5400000 0";
        let [before, after] =
            ["".into(), format!("{remark}\n")].map(|it| format!("ply\nformat ascii 1.0\n{it}{body}"));
        assert_eq!(placed("own.ply", before.as_bytes()), after.as_bytes());
    }
}
