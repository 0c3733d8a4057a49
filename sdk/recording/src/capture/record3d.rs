//! Record3D's `.r3d`, zipped or not, and its export of EXR and JPEG images.

use std::sync::Arc;

use serde::Deserialize;
use smalti_formats::transforms::with_other_axes;
use smalti_formats::{Error, Result};
use smalti_sdk::geometry::nalgebra::Quaternion;
use smalti_sdk::geometry::{Pose, Rotation, Vector};

use super::{Capture, Files, Lenses, Listed, Stored};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Metadata {
    w: u32,
    h: u32,
    /// The depth's size, in newer versions.
    dw: Option<u32>,
    dh: Option<u32>,
    fps: Option<f64>,
    /// By columns.
    #[serde(rename = "K")]
    matrix: [f64; 9],
    /// `qx qy qz qw tx ty tz`, with OpenGL's axes.
    #[serde(default)]
    poses: Vec<[f64; 7]>,
    #[serde(default)]
    frame_timestamps: Vec<f64>,
    #[serde(default)]
    per_frame_intrinsic_coeffs: Vec<[f64; 4]>,
}

pub(super) fn read(files: &Arc<Files>) -> Result<Option<Capture>> {
    let Some(index) = ["metadata", "metadata.json"].into_iter().find(|name| files.has(name)) else {
        return Ok(None);
    };
    let (mut numbers, mut is_packed) = (files.numbered("rgbd/", "", ".depth"), true);
    numbers.extend(files.numbered("rgbd/", "", ".jpg"));
    if numbers.is_empty() {
        (numbers, is_packed) = (files.numbered("depth/", "", ".exr"), false);
    }
    numbers.sort();
    numbers.dedup();
    if numbers.is_empty() {
        return Ok(None);
    }
    let about: Metadata = files.json(index)?;
    let shape = about.dw.zip(about.dh).map_or([about.w, about.h], Into::into);
    let frame = |(number, digits): (u64, String)| {
        let row = usize::try_from(number).unwrap_or(usize::MAX);
        let time = match about.frame_timestamps.is_empty() {
            true => about.fps.filter(|fps| *fps > 0.0).map(|fps| number as f64 / fps),
            false => about.frame_timestamps.get(row).copied(),
        };
        let time = time.ok_or_else(|| {
            Error::new(
                &files.path(index),
                format!("neither `frameTimestamps` nor `fps` gives frame {number} a time"),
            )
            .remedy("export the recording again")
        })?;
        let mut frame = Listed::at(time, Some(number));
        if is_packed {
            frame.depth = Stored::packed(files, format!("rgbd/{digits}.depth"), shape, true);
            frame.confidence = Stored::packed(files, format!("rgbd/{digits}.conf"), shape, false);
            frame.colour = Stored::image(files, format!("rgbd/{digits}.jpg"));
        } else {
            frame.depth = Stored::image(files, format!("depth/{digits}.exr"));
            frame.colour = Stored::image(files, format!("rgb/{digits}.jpg"));
        }
        let own = about.per_frame_intrinsic_coeffs.get(row).copied();
        frame.pinhole = own.or(Some([0, 4, 6, 7].map(|at| about.matrix[at])));
        frame.world_from_camera = about.poses.get(row).and_then(pose);
        Ok(frame)
    };
    let frames = numbers.into_iter().map(frame).collect::<Result<_>>()?;
    let capture = Capture::of_phone(files, "an export of Record3D", index, frames);
    Ok(Some(Capture { lenses: Lenses::Phone(Some([about.w, about.h])), ..capture }))
}

fn pose(&[qx, qy, qz, qw, x, y, z]: &[f64; 7]) -> Option<Pose> {
    let turn = Rotation::try_new(Quaternion::new(qw, qx, qy, qz), 0.5)?;
    Some(with_other_axes(&Pose::from_parts(Vector::new(x, y, z).into(), turn)))
}
