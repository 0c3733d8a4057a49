//! COLMAP's work folder, and the three commands that fill it.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use smalti_formats::colmap::{self, Model};
use smalti_formats::{atomic, image};
use smalti_sdk::geometry::Camera;
use smalti_sdk::prelude::*;

use super::program::Program;

const FOLDER: &str = "colmap";
const LOG: &str = "colmap.log";
/// An empty file that shows the folder to be ours, and so safe to clear.
const MARK: &str = ".smalti";
/// What the mapper says, in one case or another, when it has run well and registered nothing.
const NO_MODEL: &str = "failed to create sparse model";
/// A smaller image, in pixels along its longer side, has too few features at its own size.
const LEAST_UNDOUBLED_SIZE: u32 = 600;

/// The camera is known. The first pair may lie along a walk straight ahead, but must fit to a pixel: at the
/// default of four, two close views pass for those of a plane, and their false parallax bends the model for
/// good. Bundle adjustment runs less often and stops sooner than by default.
const MAPPER_OPTIONS: &str = "--Mapper.ba_refine_focal_length 0 --Mapper.ba_refine_principal_point 0
    --Mapper.ba_refine_extra_params 0 --Mapper.min_model_size 5
    --Mapper.init_min_tri_angle 4 --Mapper.init_max_error 1 --Mapper.init_max_forward_motion 1
    --Mapper.ba_local_function_tolerance 1e-4 --Mapper.ba_global_function_tolerance 1e-6
    --Mapper.ba_global_max_refinements 3 --Mapper.ba_global_images_ratio 1.3 --Mapper.ba_global_points_ratio 1.3";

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

        for (name, options) in commands(program, camera, features) {
            host.set_status(&format!("COLMAP's {name}"));
            let status =
                program.run(name, &format!("--database_path database.db {options}"), &self.folder, &log);
            let status = status.with_context(|| format!("cannot run COLMAP's {name}"))?;
            ensure!(
                status.success() || self.has_logged(NO_MODEL),
                "COLMAP's {name} failed ({status}); its output is in {}",
                log_path.display()
            );
        }
        Ok(if sparse.read_dir()?.next().is_some() { colmap::read(&sparse)? } else { Vec::new() })
    }

    fn has_logged(&self, words: &str) -> bool {
        fs::read(self.log()).is_ok_and(|log| String::from_utf8_lossy(&log).to_lowercase().contains(words))
    }
}

fn commands(program: &Program, camera: &Camera, features: u32) -> [(&'static str, String); 3] {
    // COLMAP puts the centre of the first pixel at (0.5, 0.5).
    let intrinsics = format!("{},{},{},{}", camera.fx, camera.fy, camera.cx + 0.5, camera.cy + 0.5);
    // By default it doubles each image first, which takes four times as long for features that the cap drops.
    let first_octave = if camera.width.max(camera.height) < LEAST_UNDOUBLED_SIZE { -1 } else { 0 };
    let extraction = format!(
        "--image_path images --ImageReader.single_camera 1 --ImageReader.camera_model PINHOLE
         --ImageReader.camera_params {intrinsics} --SiftExtraction.first_octave {first_octave}
         --SiftExtraction.max_num_features {features} {}",
        program.on_cpu("Extraction")
    );
    let matching = format!("--match_list_path pairs.txt --match_type pairs {}", program.on_cpu("Matching"));
    let mapping = format!(
        "--image_path images --output_path sparse --Mapper.num_threads {} {MAPPER_OPTIONS}",
        program.threads()
    );
    [("feature_extractor", extraction), ("matches_importer", matching), ("mapper", mapping)]
}
