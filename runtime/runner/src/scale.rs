//! A single camera may not know its scale. Then each file that has room for a remark says so.

use std::path::Path;

use smalti_engine::Report;
use smalti_sdk::figures::SCALE_IS_UNKNOWN;

use crate::remarks;

pub const REMARK: &str = "the scale is unknown, so lengths are not metres";
const GRID_FILES: [&str; 3] = ["occupancy.yaml", "height.yaml", "free_space.yaml"];

pub fn is_unknown(report: &Report) -> bool {
    report.figures.get(SCALE_IS_UNKNOWN) == Some(&1.0)
}

pub fn remark_in_files(report: &Report, folder: &Path) -> miette::Result<()> {
    for path in report.files.keys().filter(|_| is_unknown(report)).map(|name| folder.join(name)) {
        match path.extension().and_then(|it| it.to_str()) {
            _ if path.ends_with("trajectory.txt") => remarks::in_heading(&path, REMARK)?,
            _ if GRID_FILES.iter().any(|name| path.ends_with(name)) => remarks::in_front(&path, REMARK)?,
            Some("ply") => remarks::in_ply(&path, REMARK)?,
            Some("obj" | "g2o") => remarks::in_front(&path, REMARK)?,
            Some("glb") => remarks::in_glb(&path, "remark", REMARK.into())?,
            _ => {}
        }
    }
    Ok(())
}
