//! The export "All Data" of 3D Scanner App. It has colour for only some of its frames.

use std::sync::Arc;

use serde::Deserialize;
use smalti_formats::Result;
use smalti_formats::transforms::opengl_pose;

use super::{Capture, Files, Listed, Stored, each_readable};

/// Both matrices are by rows.
#[derive(Deserialize)]
struct Notes {
    time: f64,
    intrinsics: [f64; 9],
    #[serde(rename = "cameraPoseARFrame")]
    pose: [f64; 16],
}

pub(super) fn read(files: &Arc<Files>) -> Result<Option<Capture>> {
    let numbers = files.numbered("", "frame_", ".json");
    let is_its = |(_, digits): &(u64, String)| {
        let notes = files.json::<serde_json::Value>(&format!("frame_{digits}.json"));
        notes.is_ok_and(|notes| notes.get("cameraPoseARFrame").is_some())
    };
    if !numbers.iter().take(crate::damage::FEW).any(is_its) {
        return Ok(None);
    }
    let frames = each_readable(numbers, |number, digits| {
        let notes: Notes = files.json(&format!("frame_{digits}.json"))?;
        Ok(Listed {
            depth: Stored::image(files, format!("depth_{digits}.png")),
            confidence: Stored::image(files, format!("conf_{digits}.png")),
            colour: Stored::image(files, format!("frame_{digits}.jpg")),
            pinhole: Some([0, 4, 2, 5].map(|at| notes.intrinsics[at])),
            world_from_camera: opengl_pose(&notes.pose),
            ..Listed::at(notes.time, Some(number))
        })
    })?;
    Ok(Some(Capture::of_phone(files, "an export of 3D Scanner App", "frame_#.json", frames)))
}
