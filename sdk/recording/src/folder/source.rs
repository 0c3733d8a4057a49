//! Where one camera's images are.

use std::path::{Path, PathBuf};

use smalti_formats::Result;
use smalti_formats::listing::{self, Entry};

use super::names::{self, Images};
use crate::paths::{self, find, find_any};
use crate::raw_image::RawImage;

pub(super) enum ImageSource {
    /// In a list such as `rgb.txt`.
    Listed(PathBuf),
    /// In a list of associations: 0 for its depth, 1 for its colour.
    Associated(PathBuf, usize),
    /// In EuRoC's `data.csv`, whose names are those in the folder `data` beside it.
    Euroc(PathBuf),
    /// In a folder: all, or those whose names have this pattern.
    Named(PathBuf, Option<String>),
    /// It took just this one.
    Single(PathBuf),
}

impl ImageSource {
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
        | Self::Single(path)) = self;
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
            let raw_image = |(index, Entry { time, path })| RawImage::on_disk(time, path, index);
            Images { raw_images: rows.into_iter().enumerate().map(raw_image).collect(), warnings, steps }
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
            Self::Single(path) => {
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
