//! Priors from running COLMAP on keyframes.

mod options;
mod program;
mod project;
mod selection;

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Instant;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_sdk::geometry::Camera;
use smalti_sdk::messages::{CameraPose, Frame};
use smalti_sdk::prelude::*;

use crate::landmarks::{CentralDepth, colour_time, prior_set};
use crate::ports::{FRAME, ODOMETRY, PRIOR_SOURCE, PRIORS};
use crate::{PriorSet, Priors, Uncertainty};
use program::Program;
use project::{Project, image_name};
use selection::FrameSelection;

/// A recording whose first frames, this many, all lack colour is taken to have none.
const COLOURLESS_FRAMES: u64 = 100;
const NO_COLOUR: &str =
    "COLMAP needs colour images, and the frames have none; for depth alone, run icp-fusion";
/// COLMAP makes no model of fewer images.
const LEAST_KEYFRAMES: usize = 3;

/// Chooses keyframes, and runs COLMAP on them when the input has ended.
pub struct Colmap {
    params: Params,
    program: Program,
    project: Project,
    keyframes: FrameSelection,
    depths: Vec<CentralDepth>,
    /// That of the colour images, once there has been one.
    camera: Option<Camera>,
    is_done: bool,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// COLMAP's executable: a path, or a name to look for in `PATH`.
    program: PathBuf,
    /// How many threads COLMAP may use. Without it, one for each core.
    threads: Option<NonZeroUsize>,
    /// A frame becomes a keyframe when the camera has moved this far from the last one, in metres.
    #[schemars(range(min = 0.001))]
    keyframe_distance_m: f64,
    /// A frame also becomes a keyframe when the camera has turned this far, in radians.
    #[schemars(range(min = 0.001))]
    keyframe_turn_rad: f64,
    /// Each keyframe is matched to this many before it.
    neighbours: NonZeroUsize,
    /// Each keyframe is also matched to at most this many from earlier visits to the same place.
    revisits: usize,
    /// About how many SIFT features are kept in each keyframe. Time grows with it.
    #[schemars(range(min = 100, max = 100_000))]
    features: u32,
    /// The error of each of COLMAP's poses.
    uncertainty: Uncertainty,
}

impl Default for Params {
    fn default() -> Self {
        Self {
            program: "colmap".into(),
            threads: None,
            keyframe_distance_m: 0.3,
            keyframe_turn_rad: 0.2,
            neighbours: const { NonZeroUsize::new(4).expect("it is not zero") },
            revisits: 3,
            features: 1500,
            uncertainty: Uncertainty::default(),
        }
    }
}

impl Node for Colmap {
    const TYPE: &str = "sfm.colmap";
    const ABOUT: &str = "Chooses keyframes by motion, and runs COLMAP on them for priors.\n\n\
        The keyframes, the log and the model stay in the output folder, under colmap/.";
    const PORTS: &[Port] = PRIOR_SOURCE;
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        Ok(Self {
            program: Program::find(&params.program, params.threads, host)?,
            project: Project::in_folder(&host.output_dir())?,
            keyframes: FrameSelection::new(params.keyframe_distance_m, params.keyframe_turn_rad),
            depths: Vec::new(),
            camera: None,
            is_done: false,
            params,
        })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        if let Some(frame) = tick.read(FRAME)? {
            self.survey(&frame, tick.read(ODOMETRY)?, tick.host())?;
        }
        if tick.is_closing() && !std::mem::replace(&mut self.is_done, true) {
            let start = Instant::now();
            let sets = self.reconstruct(self.camera.context(NO_COLOUR)?, tick.host());
            tick.host().set_figure("colmap_seconds", start.elapsed().as_millis() as f64 / 1e3);
            tick.host().set_status("");
            if tick.host().is_stopping() {
                warn!("COLMAP did not finish; the keyframes are kept in {}", self.project.folder().display());
            } else {
                tick.write(PRIORS, &Priors(sets.map_err(|error| format!("{error:#}"))))?;
            }
        }
        Ok(())
    }
}

impl Colmap {
    fn survey(&mut self, frame: &Frame, odometry: Option<CameraPose>, host: &Host) -> Result<()> {
        let Some(colour) = &frame.colour else {
            ensure!(self.camera.is_some() || frame.stamp.tick < COLOURLESS_FRAMES, NO_COLOUR);
            return Ok(());
        };
        if self.camera.replace(frame.camera).is_none() {
            self.project.clear()?;
        }
        let time = colour_time(frame);
        if odometry.and_then(|pose| pose.estimate).is_some_and(|pose| self.keyframes.offer(time, &pose)) {
            self.depths.push(CentralDepth::of(frame)?);
            self.project.add_image(time, &frame.camera, colour)?;
            host.count("keyframes", 1.0);
            host.set_status(&format!("{} keyframes", self.depths.len()));
        }
        Ok(())
    }

    fn reconstruct(&self, camera: Camera, host: &Host) -> Result<Vec<PriorSet>> {
        let (Params { neighbours, revisits, features, uncertainty, .. }, times) =
            (&self.params, self.keyframes.times());
        if times.len() < LEAST_KEYFRAMES {
            warn!("the camera moved too little for COLMAP, so the poses are odometry's");
            return Ok(Vec::new());
        }
        let pairs = self.keyframes.pairs(neighbours.get(), *revisits);
        host.count("pairs", pairs.len() as f64);
        let models = self.project.reconstruct(&self.program, &camera, *features, &pairs, host)?;

        let by_name = BTreeMap::from_iter(times.iter().map(|&time| (image_name(time), time)));
        let time_of = |name: &str| by_name.get(name).copied();
        let sets = Vec::from_iter(models.iter().map(|it| prior_set(it, time_of, &self.depths, *uncertainty)));
        let is_registered = |time| sets.iter().flat_map(|set| &set.poses).any(|pose| pose.0 == time);
        let missing = Vec::from_iter(times.iter().copied().filter(|&time| !is_registered(time)));
        host.count("unregistered", missing.len() as f64);
        if let Some(first) = missing.first() {
            warn!(
                "COLMAP did not register {} of {} keyframes, the first at {first:.3} s, so odometry is used \
                 there; its log is {}",
                missing.len(),
                times.len(),
                self.project.log().display()
            );
        }
        Ok(sets)
    }
}
