//! Where one camera's images are.

use std::path::{Path, PathBuf};

use smalti_formats::clock::Step;
use smalti_formats::listing::{self, Entry};
use smalti_formats::{Error, Result};

use super::names;
use crate::paths::{self, find, find_any};
use crate::still::Still;

pub(super) enum Reel {
    /// In a list such as `rgb.txt`.
    Listed(PathBuf),
    /// In a list of associations: 0 for its depth, 1 for its colour.
    Associated(PathBuf, usize),
    /// In EuRoC's `data.csv`, whose names are those in the folder `data` beside it.
    Euroc(PathBuf),
    /// In a folder: all, or those whose names have this pattern.
    Named(PathBuf, Option<String>),
    /// It took just this one.
    Still(PathBuf),
}

/// At least one image, in order of time.
pub(super) struct Images {
    pub stills: Vec<Still>,
    /// What had to be repaired.
    pub warnings: Vec<Error>,
    /// Where its clock stepped back.
    pub steps: Vec<Step>,
}

impl Reel {
    /// The images that go by `name` in a recording's folder.
    pub fn find(folder: &Path, name: &str) -> Option<Self> {
        // COLMAP's `images.txt` holds poses.
        let is_model = name == "images" && find(folder, "cameras.txt").is_some();
        let list = find_any(folder, &[&format!("{name}.txt"), &format!("{name}.csv")]).filter(|_| !is_model);
        list.map(Self::Listed).or_else(|| Self::at(&find(folder, name)?))
    }

    /// The images of one camera's folder, if it has any.
    pub fn at(place: &Path) -> Option<Self> {
        let has_images = |folder: &PathBuf| listing::images_in(folder).is_ok_and(|images| !images.is_empty());
        let named = || find(place, "data").into_iter().chain([place.into()]).find(has_images);
        find(place, "data.csv").map(Self::Euroc).or_else(|| Some(Self::Named(named()?, None)))
    }

    pub fn path(&self) -> &Path {
        let (Self::Listed(path)
        | Self::Associated(path, _)
        | Self::Euroc(path)
        | Self::Named(path, _)
        | Self::Still(path)) = self;
        path
    }

    pub fn name(&self) -> String {
        match self {
            Self::Named(folder, Some(pattern)) => folder.join(pattern).display().to_string(),
            _ => self.path().display().to_string(),
        }
    }

    /// The camera's own folder or list.
    pub fn place(&self) -> PathBuf {
        match self {
            Self::Euroc(list) => paths::parent(list),
            Self::Named(folder, _) if paths::name(folder) == "data" => paths::parent(folder),
            _ => self.path().into(),
        }
    }

    pub fn read(&self) -> Result<Images> {
        let images = |rows: Vec<Entry>, warnings, steps| {
            let still = |(index, Entry { time, path })| Still::on_disk(time, path, index);
            Images { stills: rows.into_iter().enumerate().map(still).collect(), warnings, steps }
        };
        match self {
            Self::Listed(list) => {
                listing::read_images(list).map(|list| images(list.rows, list.warnings, list.steps))
            }
            Self::Associated(list, side) => {
                let list = listing::read_associations(list)?;
                let warnings = if *side == 0 { list.warnings } else { Vec::new() };
                Ok(images(list.rows.iter().map(|row| row[*side].clone()).collect(), warnings, list.steps))
            }
            Self::Euroc(list) => {
                let (data, mut list) = (list.with_file_name("data"), listing::read_images(list)?);
                for Entry { path, .. } in &mut list.rows {
                    *path = data.join(path.file_name().unwrap_or_default());
                }
                Ok(images(list.rows, list.warnings, list.steps))
            }
            Self::Named(folder, pattern) => names::read(folder, pattern.as_deref()),
            Self::Still(path) => {
                Ok(images(vec![Entry { time: 0.0, path: path.clone() }], Vec::new(), Vec::new()))
            }
        }
    }

    /// The calibration file that lies with these images: `left/sensor.yaml` or `left.yaml` for `left`.
    pub fn calibration(&self) -> Option<PathBuf> {
        let place = self.place();
        let beside = || find(&paths::parent(&place), &format!("{}.yaml", paths::stem(&place)));
        find(&place, "sensor.yaml").or_else(beside)
    }
}
