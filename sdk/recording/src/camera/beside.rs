//! The calibration files that lie with a recording.

use std::path::{Path, PathBuf};

use smalti_formats::calibration::{self, Calibration, UNKNOWN_MODEL_REMEDY};
use smalti_formats::{Error, Result};

use super::extrinsics;
use crate::Sensor;
use crate::optics::Optics;
use crate::paths::{self, children, find, find_any, has_extension, mentions};
use crate::raw::RawRecording;

const TEXT: &[&str] = &["yaml", "yml", "json", "xml", "txt", "csv", "cal", "conf"];
const DOCUMENTS: &[&str] = &["yaml", "yml", "json", "xml", "conf"];
const INNER_FOLDERS: [&str; 7] =
    ["intrinsic", "intrinsics", "calib", "calibration", "config", "sparse/0", "sparse"];
/// Replica, 3DMatch and KITTI keep one of these above the recordings that share it.
const SHARED: &[&str] = &["cam_params.json", "camera-intrinsics.txt", "calib_cam_to_cam.txt"];
const CAMERA_WORDS: &[&str] = &["intrinsic", "calib", "camera", "cam_param"];
const CAMERA_STEMS: [&str; 3] = ["k", "cam_k", "cam"];
const OTHER_WORDS: &[&str] = &["extrinsic", "pose", "traj", "imu", "velo", "truth"];
const COLOUR_WORDS: &[&str] = &["color", "colour", "rgb"];
/// A folder may hold a document for every frame.
const MOST_TRIED: usize = 20;
/// No file of one matrix is longer.
const MAX_BARE_BYTES: u64 = 2000;

/// The cameras of an RGB-D recording or a single camera's.
pub(super) fn optics(
    raw: &RawRecording,
    sensor: Sensor,
    read: impl Fn(&Path) -> Result<Optics>,
) -> Result<Option<Optics>> {
    let is_colours = |path: &PathBuf| {
        mentions(&paths::stem(path), COLOUR_WORDS) && !mentions(&paths::stem(path), &["depth", "rgbd"])
    };
    let own = raw.hints.files.iter().flatten();
    let mut found: Vec<_> = own.map(|path| Ok((path.clone(), read(path)?))).collect::<Result<_>>()?;
    if raw.hints.files[0].is_none() {
        found.extend(readable(raw, &read)?);
    }
    let (colour, mut lead): (Vec<_>, Vec<_>) = found.into_iter().partition(|(path, _)| is_colours(path));
    paths::prefer(&mut lead, |(path, _)| mentions(&paths::stem(path), &["depth"]));
    if lead.is_empty() || (sensor == Sensor::Mono && !colour.is_empty()) {
        return Ok(agreed(raw, colour)?.map(|(_, optics)| optics));
    }
    let (Some((file, mut optics)), colour) = (agreed(raw, lead)?, agreed(raw, colour)?) else {
        return Ok(None);
    };
    if let Some((_, colour)) = colour.filter(|_| optics.partner.is_none()) {
        let placed = optics.lead.calibration.rig_from_camera.zip(colour.lead.calibration.rig_from_camera);
        // ROS's matrices place a camera within a stereo pair only.
        let placed = placed.filter(|_| optics.lead.calibration.rectified_pinhole.is_none());
        optics.partner_from_lead = scannet_extrinsics(&paths::parent(&file))?
            .or(placed.map(|(rig_from_depth, rig_from_colour)| rig_from_colour.inv_mul(&rig_from_depth)));
        optics.partner = Some(colour.lead);
    }
    Ok(Some(optics))
}

/// ScanNet places each camera on the rig.
fn scannet_extrinsics(folder: &Path) -> Result<Option<smalti_sdk::geometry::Pose>> {
    let read = |name| find(folder, name).map(|path| extrinsics(&path)).transpose();
    let placed = read("extrinsic_depth.txt")?.zip(read("extrinsic_color.txt")?);
    Ok(placed.map(|(rig_from_depth, rig_from_colour)| rig_from_colour.inv_mul(&rig_from_depth)))
}

/// The first of some files, which must all give the same camera.
fn agreed(raw: &RawRecording, found: Vec<(PathBuf, Optics)>) -> Result<Option<(PathBuf, Optics)>> {
    /// In pixels. One camera may have been saved with fewer digits.
    const ROUNDING: f64 = 0.06;
    let pinhole = |index: usize| found[index].1.lead.calibration.pinhole;
    if (1..found.len()).any(|index| (0..4).any(|at| (pinhole(index)[at] - pinhole(0)[at]).abs() > ROUNDING)) {
        let files = paths::listed(found.iter().map(|(path, _)| path));
        let cause = format!("several calibrations lie with it, and they differ: {files}");
        return Err(Error::new(&raw.input, cause).remedy("choose one with `--camera FILE`"));
    }
    Ok(found.into_iter().next())
}

/// What the likeliest files give. One that is named as a calibration must be readable, unless another is.
pub(super) fn readable<T>(
    raw: &RawRecording,
    read: impl Fn(&Path) -> Result<T>,
) -> Result<Vec<(PathBuf, T)>> {
    let folder = &raw.folder;
    let inner = INNER_FOLDERS.into_iter().filter_map(|name| find(folder, name));
    let mut files =
        Vec::from_iter([folder.clone()].into_iter().chain(inner).flat_map(|place| children(&place)));
    files.retain(|path| has_extension(path, TEXT) && !path.is_dir());
    let chosen =
        |test: &dyn Fn(&PathBuf) -> bool| Vec::from_iter(files.iter().filter(|it| test(it)).cloned());
    let namesake = raw.hints.namesake.as_deref().map(paths::stem);
    let is_named = |path: &PathBuf| {
        let stem = paths::stem(path);
        (mentions(&stem, CAMERA_WORDS) || CAMERA_STEMS.contains(&&*stem)) && !mentions(&stem, OTHER_WORDS)
    };
    let is_info =
        |path: &PathBuf| paths::stem(path).ends_with("info") || paths::stem(path).starts_with("scene");
    // A pose is a matrix too, but its numbers are small.
    let is_bare = |path: &PathBuf| {
        let is_in_pixels = |camera: Calibration| camera.pinhole.iter().all(|number| number.abs() > 2.0);
        !paths::stem(path).ends_with(|c: char| c.is_ascii_digit())
            && !mentions(&paths::stem(path), OTHER_WORDS)
            && path.metadata().is_ok_and(|file| file.len() < MAX_BARE_BYTES)
            && calibration::read(path).is_ok_and(is_in_pixels)
    };
    // Each tier of files, and whether their names promise a calibration.
    let tiers = [
        (chosen(&|path| Some(paths::stem(path)) == namesake), false),
        (Vec::from_iter(find(folder, "camera.yaml").or_else(|| camchain(folder))), true),
        (chosen(&is_named), true),
        (Vec::from_iter(find_any(&paths::parent(folder), SHARED)), true),
        (chosen(&|path| !is_named(path) && (has_extension(path, DOCUMENTS) || is_info(path))), false),
        (chosen(&is_bare), false),
        (Vec::from_iter(find(folder, "transforms.json")), true),
    ];
    for (files, is_promised) in tiers {
        let results =
            Vec::from_iter(files.into_iter().take(MOST_TRIED).map(|path| read(&path).map(|it| (path, it))));
        // No other file may stand in for a camera whose lens is not understood.
        let mut errors = results.iter().filter_map(|result| result.as_ref().err());
        if let Some(error) = errors.find(|error| error.remedy.as_deref() == Some(UNKNOWN_MODEL_REMEDY)) {
            return Err(error.clone());
        }
        if results.iter().any(Result::is_ok) {
            return Ok(results.into_iter().flatten().collect());
        }
        if let Some(Err(error)) = results.into_iter().next().filter(|_| is_promised) {
            return Err(error);
        }
    }
    Ok(Vec::new())
}

/// Kalibr's result in a folder. Of several, one that has the IMU too.
pub(super) fn camchain(folder: &Path) -> Option<PathBuf> {
    let is_chain =
        |path: &PathBuf| paths::name(path).contains("camchain") && has_extension(path, &["yaml", "yml"]);
    children(folder).into_iter().filter(is_chain).min_by_key(|path| !paths::name(path).contains("imucam"))
}
