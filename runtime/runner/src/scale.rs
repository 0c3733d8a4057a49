//! A single camera may not know its scale. Then each file that has room for a remark says so.

use std::io::Write;
use std::path::Path;

use miette::IntoDiagnostic;
use serde_json::Value;
use smalti_engine::Report;

/// The figure that a node sets to 1.
const FIGURE: &str = "scale_is_unknown";
pub const REMARK: &str = "the scale is unknown, so lengths are not metres";
/// The bytes before the JSON of binary glTF. The file's length is at the first of these places, and the JSON's at the second.
const GLB_HEADER: usize = 20;
const GLB_LENGTHS: [usize; 2] = [8, 12];

pub fn is_unknown(report: &Report) -> bool {
    report.figures.get(FIGURE) == Some(&1.0)
}

pub fn remark_in_files(report: &Report, folder: &Path) -> miette::Result<()> {
    for path in report.files.keys().filter(|_| is_unknown(report)).map(|name| folder.join(name)) {
        let remarked = match path.extension().and_then(|it| it.to_str()) {
            _ if path.ends_with("trajectory.txt") => in_heading,
            Some("ply") => in_ply,
            Some("obj" | "g2o") => in_front,
            Some("yaml")
                if ["occupancy", "height", "free_space"]
                    .iter()
                    .any(|it| path.file_stem() == Some(it.as_ref())) =>
            {
                in_front
            }
            Some("glb") => in_glb,
            _ => continue,
        };
        if let Some(bytes) = std::fs::read(&path).ok().and_then(|bytes| remarked(&bytes)) {
            smalti_formats::atomic::write(&path, |file| file.write_all(&bytes)).into_diagnostic()?;
        }
    }
    Ok(())
}

/// At the end of the first line, so that there are no more lines to skip.
fn in_heading(bytes: &[u8]) -> Option<Vec<u8>> {
    let (heading, rest) =
        bytes.split_at(bytes.iter().position(|&byte| byte == b'\n').filter(|_| bytes[0] == b'#')?);
    Some([heading, format!(" ({REMARK})").as_bytes(), rest].concat())
}

fn in_front(bytes: &[u8]) -> Option<Vec<u8>> {
    Some([format!("# {REMARK}\n").as_bytes(), bytes].concat())
}

/// After the line of its format.
fn in_ply(bytes: &[u8]) -> Option<Vec<u8>> {
    let (start, rest) = bytes.split_at((0..bytes.len()).filter(|&at| bytes[at] == b'\n').nth(1)?);
    Some([start, format!("\ncomment {REMARK}").as_bytes(), rest].concat())
}

fn in_glb(bytes: &[u8]) -> Option<Vec<u8>> {
    let (header, rest) = bytes.split_at_checked(GLB_HEADER)?;
    let (json, rest) =
        rest.split_at_checked(u32::from_le_bytes(*header[GLB_LENGTHS[1]..].first_chunk()?) as usize)?;
    let mut document: Value = serde_json::from_slice(json).ok()?;
    document
        .get_mut("asset")?
        .as_object_mut()?
        .insert("extras".into(), serde_json::json!({ "remark": REMARK }));
    let mut json = document.to_string().into_bytes();
    json.resize(json.len().next_multiple_of(4), b' ');
    let mut file = [header, &json, rest].concat();
    for (at, length) in GLB_LENGTHS.into_iter().zip([file.len(), json.len()]) {
        file[at..at + 4].copy_from_slice(&u32::try_from(length).ok()?.to_le_bytes());
    }
    Some(file)
}
