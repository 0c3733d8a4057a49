//! COLMAP's sparse models, as text or binary: <https://colmap.github.io/format.html>.
//!
//! Only `images` and `points3D` are read. Poses and landmarks mean the same under every camera model.

mod binary;
#[cfg(test)]
mod tests;
mod text;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use smalti_geometry::{Point, Pose, Vector};

use crate::{Error, Result, timed_pose};

const EXPORT_AGAIN: &str = "copy the model again, or export it with `colmap model_converter`";

/// One reconstruction, in a frame and a unit of length of its own.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Model {
    /// The folder that holds its files.
    pub folder: PathBuf,
    /// The registered images, in order of name.
    pub images: Vec<Image>,
}

/// An image that COLMAP has registered.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Image {
    /// Its path from the project's image folder.
    pub name: String,
    /// Its pose. The files hold the inverse.
    pub model_from_camera: Pose,
    /// The landmarks that it sees, in the model's frame.
    pub landmarks: Vec<Point>,
}

/// An image as either form stores it.
struct StoredImage {
    name: String,
    /// `camera_from_model`, as `qw qx qy qz tx ty tz`.
    pose: [f64; 7],
    landmark_ids: Vec<u64>,
    line: Option<usize>,
}

/// Reads the model in a folder, or else each one in its numbered folders, or else those under `sparse`.
/// A model's file stands for its folder. Like COLMAP, it prefers binary files to text.
pub fn read(path: &Path) -> Result<Vec<Model>> {
    path.metadata().map_err(|error| Error::reading(path, &error))?;
    let folder = if path.is_dir() { path.into() } else { path.with_file_name(".") };
    let found = [folder.clone(), folder.join("sparse")].map(|folder| model_folders(&folder));
    let folders = found.into_iter().find(|folders| !folders.is_empty()).ok_or_else(|| {
        Error::new(path, "there is no COLMAP model here")
            .remedy("name the folder that holds images.bin or images.txt, or the one above 0, 1, ...")
    })?;
    folders.into_iter().map(read_model).collect()
}

fn model_folders(folder: &Path) -> Vec<PathBuf> {
    let holds_model =
        |folder: &Path| ["images.bin", "images.txt"].iter().any(|name| folder.join(name).exists());
    if holds_model(folder) {
        return vec![folder.into()];
    }
    let number = |path: &Path| path.file_name()?.to_str()?.parse::<u32>().ok();
    let inside = folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
    let mut numbered: Vec<PathBuf> =
        inside.filter(|path| number(path).is_some() && holds_model(path)).collect();
    numbered.sort_by_key(|path| (number(path), path.clone()));
    numbered
}

fn read_model(folder: PathBuf) -> Result<Model> {
    let is_binary = folder.join("images.bin").exists();
    let file = |name: &str| folder.join(name).with_extension(if is_binary { "bin" } else { "txt" });
    let (images_file, points_file) = (file("images"), file("points3D"));
    let (stored, points) = match is_binary {
        true => (binary::images(&images_file)?, binary::points(&points_file)?),
        false => (text::images(&images_file)?, text::points(&points_file)?),
    };
    let resolved = stored.iter().map(|image| image.resolve(&images_file, &points, &points_file));
    let mut images: Vec<Image> = resolved.collect::<Result<_>>()?;
    images.sort_by(|a, b| a.name.cmp(&b.name));
    images.dedup();
    if let Some(pair) = images.windows(2).find(|pair| pair[0].name == pair[1].name) {
        let cause = format!("the image {:?} is listed twice", pair[0].name);
        return Err(Error::new(&images_file, cause).remedy("remove one of them"));
    }
    if images.is_empty() {
        return Err(Error::new(&images_file, "it lists no image").remedy(EXPORT_AGAIN));
    }
    Ok(Model { folder, images })
}

impl StoredImage {
    fn resolve(&self, file: &Path, points: &BTreeMap<u64, Point>, points_file: &Path) -> Result<Image> {
        let [qw, qx, qy, qz, x, y, z] = self.pose;
        let rotation = timed_pose::rotation([qx, qy, qz, qw], file, 0)
            .map_err(|error| Error { line: self.line, ..error }.remedy(EXPORT_AGAIN))?;
        let landmark = |id| {
            points.get(id).copied().ok_or_else(|| {
                let cause = format!("it lacks point {id}, which the image {:?} sees", self.name);
                Error::new(points_file, cause).remedy(EXPORT_AGAIN)
            })
        };
        Ok(Image {
            name: self.name.clone(),
            model_from_camera: Pose::from_parts(Vector::new(x, y, z).into(), rotation).inverse(),
            landmarks: self.landmark_ids.iter().map(landmark).collect::<Result<_>>()?,
        })
    }
}
