//! The commands that are run, and their options under the names that an installed COLMAP knows.
//!
//! Releases rename and remove options, and stop at one that they do not know. Builds between releases do too, so
//! the names come from each command's own help and not from the version's number.

use std::collections::BTreeSet;

use smalti_formats::transforms::FIRST_PIXEL;
use smalti_sdk::geometry::Camera;

/// A smaller image, in pixels along its longer side, has too few features at its own size.
const LEAST_UNDOUBLED_SIZE: u32 = 600;

/// One of COLMAP's commands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Extraction,
    Matching,
    Mapping,
}

/// What the options' values depend on.
pub struct Job {
    pub camera: Camera,
    pub features: u32,
    pub threads: usize,
}

/// One setting.
struct Setting {
    /// Each name that it has had, with the value to give under that name.
    spellings: Vec<(&'static str, String)>,
    /// Whether the priors are wrong or missing without it. The others save time, or keep the log in one place.
    is_needed: bool,
}

/// The options that a command's `-h` lists.
pub struct Help(BTreeSet<String>);

impl Step {
    pub const ALL: [Self; 3] = [Self::Extraction, Self::Matching, Self::Mapping];

    pub fn command(self) -> &'static str {
        match self {
            Self::Extraction => "feature_extractor",
            Self::Matching => "matches_importer",
            Self::Mapping => "mapper",
        }
    }

    /// Its arguments. They name files relative to the work folder.
    pub fn arguments(self, job: &Job, help: &Help) -> Vec<String> {
        let settings = self.settings(job);
        let known = settings.iter().filter_map(|setting| help.spelling(setting));
        known.flat_map(|(name, value)| [format!("--{name}"), value.clone()]).collect()
    }

    /// The first needed option that `help` lists under none of its names.
    pub fn lacking_option(self, help: &Help) -> Option<&'static str> {
        // Only the names count here.
        let camera = Camera { width: 1, height: 1, fx: 1.0, fy: 1.0, cx: 0.0, cy: 0.0 };
        let settings = self.settings(&Job { camera, features: 1, threads: 1 });
        let lacking = settings.iter().find(|it| it.is_needed && help.spelling(it).is_none())?;
        lacking.spellings.first().map(|&(name, _)| name)
    }

    fn settings(self, job: &Job) -> Vec<Setting> {
        let log = vec![("log_target", "stderr".into()), ("log_to_stderr", "1".into())];
        let mut settings =
            vec![needed(&["database_path"], "database.db"), Setting { spellings: log, is_needed: false }];
        settings.extend(match self {
            Self::Extraction => extraction(job),
            Self::Matching => matching(job),
            Self::Mapping => mapping(job),
        });
        settings
    }
}

impl Help {
    pub fn parse(text: &str) -> Self {
        let names = text.lines().filter_map(|line| line.split_whitespace().next()?.strip_prefix("--"));
        Self(names.map(String::from).collect())
    }

    fn spelling<'a>(&self, setting: &'a Setting) -> Option<&'a (&'static str, String)> {
        setting.spellings.iter().find(|(name, _)| self.0.contains(*name))
    }
}

/// `names` has the newest first.
fn needed(names: &[&'static str], value: impl ToString) -> Setting {
    Setting { spellings: names.iter().map(|&name| (name, value.to_string())).collect(), is_needed: true }
}

fn optional(names: &[&'static str], value: impl ToString) -> Setting {
    Setting { is_needed: false, ..needed(names, value) }
}

fn extraction(Job { camera, features, threads }: &Job) -> Vec<Setting> {
    // COLMAP puts the centre of the first pixel at (0.5, 0.5).
    let intrinsics =
        format!("{},{},{},{}", camera.fx, camera.fy, camera.cx + FIRST_PIXEL, camera.cy + FIRST_PIXEL);
    // By default it doubles each image first, which takes four times as long for features that the cap drops.
    let first_octave = if camera.width.max(camera.height) < LEAST_UNDOUBLED_SIZE { -1 } else { 0 };
    vec![
        needed(&["image_path"], "images"),
        needed(&["ImageReader.single_camera"], 1),
        needed(&["ImageReader.camera_model"], "PINHOLE"),
        needed(&["ImageReader.camera_params"], intrinsics),
        needed(&["FeatureExtraction.use_gpu", "SiftExtraction.use_gpu"], 0),
        optional(&["FeatureExtraction.num_threads", "SiftExtraction.num_threads"], threads),
        optional(&["SiftExtraction.first_octave"], first_octave),
        optional(&["SiftExtraction.max_num_features"], features),
    ]
}

fn matching(job: &Job) -> Vec<Setting> {
    vec![
        needed(&["match_list_path"], "pairs.txt"),
        needed(&["match_type"], "pairs"),
        needed(&["FeatureMatching.use_gpu", "SiftMatching.use_gpu"], 0),
        optional(&["FeatureMatching.num_threads", "SiftMatching.num_threads"], job.threads),
    ]
}

fn mapping(job: &Job) -> Vec<Setting> {
    vec![
        needed(&["image_path"], "images"),
        needed(&["output_path"], "sparse"),
        optional(&["Mapper.num_threads"], job.threads),
        optional(&["Mapper.min_model_size"], 5),
        // The camera is known.
        needed(&["Mapper.ba_refine_focal_length"], 0),
        needed(&["Mapper.ba_refine_principal_point"], 0),
        needed(&["Mapper.ba_refine_extra_params"], 0),
        // The first pair may lie along a walk straight ahead, but must fit to a pixel: at the default of four, two
        // close views pass for those of a plane, and their false parallax bends the model for good.
        needed(&["Mapper.init_min_tri_angle"], 4),
        needed(&["Mapper.init_max_error"], 1),
        needed(&["Mapper.init_max_forward_motion"], 1),
        // Bundle adjustment runs less often and stops sooner than by default.
        optional(&["Mapper.ba_local_function_tolerance"], "1e-4"),
        optional(&["Mapper.ba_global_function_tolerance"], "1e-6"),
        optional(&["Mapper.ba_global_max_refinements"], 3),
        optional(&["Mapper.ba_global_frames_ratio", "Mapper.ba_global_images_ratio"], 1.3),
        optional(&["Mapper.ba_global_points_ratio"], 1.3),
    ]
}
