//! COLMAP's work folder, and the three commands that fill it.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use smalti_formats::colmap::{self, Model};
use smalti_formats::{atomic, image};
use smalti_sdk::geometry::Camera;
use smalti_sdk::prelude::*;

use super::options::Step;
use super::program::Program;

const FOLDER: &str = "colmap";
const LOG: &str = "colmap.log";
/// An empty file that shows the folder to be ours, and so safe to clear.
const MARK: &str = ".smalti";
/// What the mapper says when it has run well and registered nothing, in lower case: before COLMAP 4, and since.
const NO_MODEL: [&str; 2] = ["failed to create sparse model", "failed to create any sparse model"];

/// A folder with `images/`, `pairs.txt`, `database.db`, `sparse/` and the log.
pub struct Project {
    folder: PathBuf,
}

/// A keyframe is named for its time, so that `sfm.model` can take the model back.
pub fn image_name(time: f64) -> String {
    format!("{time:.6}.png")
}

impl Project {
    /// Changes nothing on disk.
    pub fn in_folder(output_dir: &Path) -> Result<Self> {
        let project = Self { folder: output_dir.join(FOLDER) };
        project.has_earlier_work()?;
        Ok(project)
    }

    /// Fails if the folder is someone else's.
    fn has_earlier_work(&self) -> Result<bool> {
        let exists = self.folder.exists();
        ensure!(
            !exists || self.folder.join(MARK).exists(),
            "{} is in the way, and is not from an earlier run; move it, or choose another --out",
            self.folder.display()
        );
        Ok(exists)
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn log(&self) -> PathBuf {
        self.folder.join(LOG)
    }

    /// Replaces an earlier run's work, on which COLMAP would build.
    pub fn clear(&self) -> Result<()> {
        if self.has_earlier_work()? {
            fs::remove_dir_all(&self.folder)
                .with_context(|| format!("cannot clear {}", self.folder.display()))?;
        }
        Ok(atomic::write(&self.folder.join(MARK), |_| Ok(()))?)
    }

    pub fn add_image(&self, time: f64, camera: &Camera, colour: &[[u8; 4]]) -> Result<()> {
        let path = self.folder.join("images").join(image_name(time));
        Ok(image::write_colour(&path, [camera.width, camera.height], colour)?)
    }

    /// Matches the `pairs` of images, given by their times, and builds as many models as they allow.
    pub fn reconstruct(
        &self,
        program: &Program,
        camera: &Camera,
        features: u32,
        pairs: &[[f64; 2]],
        host: &Host,
    ) -> Result<Vec<Model>> {
        atomic::write(&self.folder.join("pairs.txt"), |file| {
            pairs.iter().try_for_each(|pair| writeln!(file, "{}", pair.map(image_name).join(" ")))
        })?;
        let (sparse, log_path) = (self.folder.join("sparse"), self.log());
        let log = fs::create_dir(&sparse).and_then(|()| File::create(&log_path));
        let log = log.with_context(|| format!("cannot write in {}", self.folder.display()))?;
        // The models are not listed: a later run that is given them would clear them away as stale.
        host.wrote(&format!("{FOLDER}/{LOG}"), "COLMAP's output, beside its keyframes and models");

        for step in Step::ALL {
            let name = step.command();
            host.set_status(&format!("COLMAP's {name}"));
            let status = program.run(step, *camera, features, &self.folder, &log);
            let status = status.with_context(|| format!("cannot run COLMAP's {name}"))?;
            ensure!(
                status.success() || self.has_found_no_model(),
                "COLMAP's {name} failed ({status}); its output is in {}",
                log_path.display()
            );
        }
        Ok(if sparse.read_dir()?.next().is_some() { colmap::read(&sparse)? } else { Vec::new() })
    }

    fn has_found_no_model(&self) -> bool {
        let log = String::from_utf8_lossy(&fs::read(self.log()).unwrap_or_default()).to_lowercase();
        NO_MODEL.iter().any(|words| log.contains(words))
    }
}
