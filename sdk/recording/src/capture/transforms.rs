//! The images that a `transforms.json` lists.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use smalti_formats::transforms::{self, View};
use smalti_formats::{Error, Result, listing};

use super::{Capture, Lenses, Listed, Stored};
use crate::container::Container;
use crate::folder::Folder;
use crate::raw::Unit;
use crate::{Sensor, paths};

const NAME: &str = "transforms.json";
/// A folder with a name that has one of these describes itself, and the file is only a calibration and poses.
const OWN_WORDS: &[&str] =
    &["depth.txt", "rgb.txt", "associat", "times", "camera", "calib", "intrinsic", "cam_param", "sparse/"];

/// That of a folder, if it lists all that is there and nothing else describes it.
pub(super) fn beside(folder: &Path) -> Option<Result<Capture>> {
    let name = |path: &PathBuf| paths::name(path) + if path.is_dir() { "/" } else { "" };
    let is_alone = || !paths::children(folder).iter().any(|path| paths::mentions(&name(path), OWN_WORDS));
    let file = paths::find(folder, NAME).filter(|_| is_alone())?;
    let views = transforms::read(&file).ok()?;
    let has_depth = views.iter().any(|view| view.depth.is_some()) || !Folder::new(folder).holds(Sensor::Rgbd);
    let listed_files = views.iter().flat_map(|view| view.depth.iter().chain([&view.colour]));
    let listed_files = BTreeSet::from_iter(listed_files);
    let images = listing::images_in(&paths::parent(&views[0].colour)).ok()?;
    let has_all = !images.is_empty() && images.iter().all(|image| listed_files.contains(image));
    (has_depth && has_all).then(|| listed(folder, &file, &views))
}

pub(super) fn read(input: &Path, file: &Path) -> Result<Capture> {
    listed(input, file, &transforms::read(file)?)
}

fn listed(input: &Path, file: &Path, views: &[View]) -> Result<Capture> {
    let shared = views[0].lens;
    if let Some(other) =
        views.iter().find(|it| (it.lens.size, it.lens.distortion) != (shared.size, shared.distortion))
    {
        let cause = format!("{} has another size or distortion than the first image", other.colour.display());
        return Err(Error::new(file, cause).remedy("keep one camera's frames in the file"));
    }
    let is_numbered = transforms::are_numbered(views);
    let frame = |view: &View| Listed {
        depth: view.depth.clone().map(Stored::on_disk),
        colour: Some(Stored::on_disk(view.colour.clone())),
        pinhole: Some(view.lens.pinhole),
        world_from_camera: view.world_from_camera,
        ..Listed::at(view.time, is_numbered.then_some(view.time as u64))
    };
    let mut capture = Capture::new(input, "a list of images in transforms.json", Lenses::Each(shared.into()));
    if let Some(per_metre) = shared.units_per_metre {
        capture.unit = Unit::stated(per_metre, &file.display().to_string());
    }
    Ok(Capture { index: file.into(), frames: views.iter().map(frame).collect(), is_numbered, ..capture })
}
