//! The images that a `transforms.json` lists.

use std::path::Path;

use smalti_formats::transforms::{self, View};
use smalti_formats::{Error, Result};

use super::{Capture, Lenses, Listed, Stored};
use crate::paths::{find, find_any};

const NAME: &str = "transforms.json";
/// A folder with one of these is read by its list, and the file is only a calibration and poses.
const LISTS: [&str; 3] = ["depth.txt", "rgb.txt", "associations.txt"];

/// That of a folder, if it lists images that are there. A depth folder that it does not list makes it none.
pub(super) fn beside(folder: &Path) -> Option<Result<Capture>> {
    let file = find(folder, NAME).filter(|_| find_any(folder, &LISTS).is_none())?;
    let views = transforms::read(&file).ok()?;
    let has_all = views.iter().any(|view| view.depth.is_some()) || find(folder, "depth").is_none();
    (has_all && views.iter().any(|view| view.colour.exists())).then(|| listed(folder, &file, &views))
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
    let capture = Capture::new(input, "a list of images in transforms.json", Lenses::Each(shared));
    Ok(Capture { index: file.into(), frames: views.iter().map(frame).collect(), is_numbered, ..capture })
}
