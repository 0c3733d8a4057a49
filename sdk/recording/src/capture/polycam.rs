//! Polycam's raw data: keyframes that are named by their times in microseconds.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_json::Value;
use smalti_formats::transforms::opengl_pose;
use smalti_formats::{Error, Result};

use super::{Capture, Files, Lenses, Listed, Stored, each_readable};

const RAW: &str = "keyframes/cameras/";
/// Polycam's own optimisation, which it skips for a large scan.
const CORRECTED: &str = "keyframes/corrected_cameras/";

pub(super) fn read(files: &Arc<Files>) -> Result<Option<Capture>> {
    let numbers = files.numbered(RAW, "", ".json");
    if numbers.is_empty() {
        return Ok(None);
    }
    // The two sets of poses have different worlds, so one must serve all frames.
    let is_corrected = numbers.iter().all(|(_, digits)| files.has(&format!("{CORRECTED}{digits}.json")));
    let (poses, mut size) = (if is_corrected { CORRECTED } else { RAW }, None);
    let rows = Vec::from_iter((0..12).map(|at| format!("t_{}{}", at / 4, at % 4)));
    let frames = each_readable(numbers, |microseconds, digits| {
        // The depth goes with the images as they were taken, and so with the raw lens.
        let lens = values(files, RAW, digits, &["fx", "fy", "cx", "cy", "width", "height"])?;
        size.get_or_insert([lens[4] as u32, lens[5] as u32]);
        Ok(Listed {
            depth: Stored::image(files, format!("keyframes/depth/{digits}.png")),
            confidence: Stored::image(files, format!("keyframes/confidence/{digits}.png")),
            colour: Stored::image(files, format!("keyframes/images/{digits}.jpg")),
            pinhole: lens.first_chunk().copied(),
            world_from_camera: opengl_pose(&values(files, poses, digits, &rows)?),
            ..Listed::at(microseconds as f64 / 1e6, None)
        })
    })?;
    let capture = Capture::of_phone(files, "Polycam's raw data", poses, frames);
    Ok(Some(Capture { lenses: Lenses::Phone(size), ..capture }))
}

fn values(files: &Files, folder: &str, digits: &str, keys: &[impl AsRef<str>]) -> Result<Vec<f64>> {
    let name = format!("{folder}{digits}.json");
    let all: BTreeMap<String, Value> = files.json(&name)?;
    let value = |key: &str| {
        let lack =
            || Error::new(&files.path(&name), format!("it has no number `{key}`")).remedy("export it again");
        all.get(key).and_then(Value::as_f64).ok_or_else(lack)
    };
    keys.iter().map(|key| value(key.as_ref())).collect()
}
