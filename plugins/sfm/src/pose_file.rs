//! Priors from a trajectory file.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_formats::trajectory;
use smalti_sdk::prelude::*;

use crate::ports::{PRIOR_SOURCE, PRIORS};
use crate::{PriorSet, Priors, Scale, Uncertainty};

/// Takes priors from a TUM trajectory.
pub struct PoseFile {
    unsent: Option<PriorSet>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Params {
    /// A TUM trajectory of the camera, on the recording's clock. It may be as sparse as you like.
    path: PathBuf,
    /// The standard deviation of each position, in metres whatever the file's unit.
    #[schemars(range(min = 1e-6))]
    sigma_m: f64,
    /// The standard deviation of each orientation, in radians.
    #[schemars(range(min = 1e-6))]
    sigma_rad: f64,
    /// Whether the positions are in metres; the results are then in the file's frame. If not, odometry
    /// sets their scale.
    #[serde(default = "yes")]
    metric: bool,
}

fn yes() -> bool {
    true
}

impl Node for PoseFile {
    const TYPE: &str = "sfm.poses";
    const ABOUT: &str = "Takes priors from a sparse trajectory file with a stated uncertainty.\n\n\
        It reads neither input, and has them so that it can replace sfm.colmap.";
    const PORTS: &[Port] = PRIOR_SOURCE;
    type Params = Params;

    fn new(Params { path, sigma_m, sigma_rad, metric }: Params, _: &Host) -> Result<Self> {
        let poses = trajectory::read(&path)?.iter().map(|pose| (pose.time, pose.world_from_camera)).collect();
        let scale = if metric { Scale::Metric } else { Scale::Unknown };
        let uncertainty = Uncertainty { sigma_m, sigma_rad };
        Ok(Self { unsent: Some(PriorSet { origin: path.display().to_string(), poses, scale, uncertainty }) })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let set = self.unsent.take_if(|_| tick.is_closing());
        set.map_or(Ok(()), |set| tick.write(PRIORS, &Priors(Ok(vec![set]))))
    }
}
