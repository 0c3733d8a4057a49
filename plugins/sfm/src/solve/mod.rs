//! The node that fits odometry to the priors.

mod factor_graph;
mod odometry;
mod scale_terms;
mod screening;

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_formats::trajectory::{self, TimedPose};
use smalti_sdk::messages::CameraPose;
use smalti_sdk::prelude::*;

use crate::ports::ODOMETRY;
use crate::{PriorSet, Priors, Solution, Uncertainty};
use factor_graph::FactorGraph;
use odometry::Odometry;

const PRIORS: Optional<Priors> = Optional::new("priors", "The priors, when the input has ended.");
const SOLUTION: Output<Solution> = Output::new("solution", "Every frame's pose, when the input has ended.");

/// Where the first pass leaves its trajectories, in the output folder.
const FOLDER: &str = "survey";

/// Optimises priors, odometry and scale in one factor graph.
pub struct Solve {
    /// Gone once it is solved.
    odometry: Option<Odometry>,
    drift: Uncertainty,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// The standard deviation of odometry's position after a metre or a radian of motion, in metres. It
    /// grows with the square root of the motion.
    #[schemars(range(min = 1e-6))]
    drift_m: f64,
    /// The same for its orientation, in radians.
    #[schemars(range(min = 1e-6))]
    drift_rad: f64,
}

impl Default for Params {
    fn default() -> Self {
        Self { drift_m: 0.02, drift_rad: 0.01 }
    }
}

impl Node for Solve {
    const TYPE: &str = "sfm.solve";
    const ABOUT: &str = "Optimises priors, dense odometry and scale in one factor graph.\n\n\
        Where priors are missing or grossly wrong, the poses follow odometry. It writes survey/odometry.txt \
        and survey/solved.txt.";
    const PORTS: &[Port] = ports![ODOMETRY, PRIORS, SOLUTION];
    type Params = Params;

    fn new(params: Params, _: &Host) -> Result<Self> {
        let drift = Uncertainty { sigma_m: params.drift_m, sigma_rad: params.drift_rad };
        Ok(Self { odometry: Some(Odometry::default()), drift })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        if let (Some(odometry), Some(pose)) = (&mut self.odometry, tick.read(ODOMETRY)?) {
            odometry.push(pose);
        }
        let Some(odometry) = self.odometry.take_if(|_| tick.is_closing()) else { return Ok(()) };
        let (host, unsolved) = (tick.host(), odometry.camera_poses());
        save(&unsolved, "odometry", "by odometry alone", host)?;
        let Some(Priors(sets)) = tick.read(PRIORS)? else {
            warn!("no priors came; the odometry is kept in {}", host.output_dir().join(FOLDER).display());
            return tick.write(SOLUTION, &Solution { poses: unsolved, failure: None });
        };
        let solved = sets.and_then(|sets| self.solve(&odometry, &sets, host).map_err(|it| format!("{it:#}")));
        let solution = match solved {
            Ok(poses) => {
                save(&poses, "solved", "fitted to the priors", host)?;
                Solution { poses, failure: None }
            }
            Err(failure) => {
                warn!("{failure}; going on with odometry alone");
                Solution { poses: unsolved, failure: Some(failure) }
            }
        };
        tick.write(SOLUTION, &solution)
    }
}

impl Solve {
    fn solve(&self, odometry: &Odometry, sets: &[PriorSet], host: &Host) -> Result<Vec<CameraPose>> {
        if sets.len() > 1 {
            warn!("the priors come as {} partial models, and odometry bridges the gaps", sets.len());
        }
        let screened = screening::screen(odometry, sets)?;
        let mut graph = FactorGraph::new(odometry, self.drift, &screened);
        graph.optimise()?;
        for (index, set) in screened.iter().enumerate() {
            let used = graph.cameras_held_by(index);
            let wrong = Vec::from_iter(set.cameras.iter().filter(|camera| !used.contains(camera)));
            host.count("priors", used.len() as f64);
            host.count("rejected_priors", wrong.len() as f64);
            if let Some(&&first) = wrong.first() {
                let stamp = odometry.frames()[first].stamp;
                warn!(
                    "{}: {} of {} poses, the first at {}, cannot be reconciled with odometry, which is \
                     used there",
                    set.origin,
                    wrong.len(),
                    set.cameras.len(),
                    stamp.describe_until(&stamp)
                );
            }
        }
        Ok(graph.camera_poses())
    }
}

/// Writes a file for each segment, as they share no world.
fn save(poses: &[CameraPose], name: &str, about: &str, host: &Host) -> Result<()> {
    let tracked = || poses.iter().filter_map(|pose| Some((pose.stamp.time, pose.estimate?)));
    for segment in BTreeSet::from_iter(tracked().map(|(_, estimate)| estimate.basis.segment)) {
        let path = match segment {
            0 => format!("{FOLDER}/{name}.txt"),
            _ => format!("{FOLDER}/{name}-{segment}.txt"),
        };
        let own = tracked().filter(|(_, estimate)| estimate.basis.segment == segment);
        let timed = own.map(|(time, it)| TimedPose { time, world_from_camera: it.world_from_camera });
        trajectory::write(&host.output_dir().join(&path), timed)?;
        host.wrote(&path, &format!("the first pass's poses, {about}"));
    }
    Ok(())
}
