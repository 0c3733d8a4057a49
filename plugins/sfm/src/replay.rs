//! The second pass: a pose for each frame, from the solution.

use smalti_sdk::messages::{CameraPose, Frame};
use smalti_sdk::prelude::*;

use crate::Solution;
use crate::series::nearest;

const FRAME: Input<Frame> = Input::new("frame", "Each frame.");
const SOLUTION: Input<Solution> = Input::new("solution", "The result of an earlier stage.");
const POSE: Output<CameraPose> = Output::new("pose", "The frame's pose, or lost if odometry had lost it.");

/// Gives each frame its solved pose.
pub struct Replay {
    /// Decoded once, as it is long and never changes.
    solution: Option<Solution>,
}

impl Node for Replay {
    const TYPE: &str = "sfm.replay";
    const ABOUT: &str = "Gives each frame the pose that sfm.solve found for it in an earlier stage.\n\n\
        If the priors could not be had, it gives odometry's, and fails the run once the map is made.";
    const PORTS: &[Port] = ports![FRAME, SOLUTION, POSE];
    type Params = NoParams;

    fn new(_: NoParams, _: &Host) -> Result<Self> {
        Ok(Self { solution: None })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let poses = match &self.solution {
            Some(solution) => &solution.poses,
            None => {
                let poses = &mut self.solution.insert(tick.read(SOLUTION)?).poses;
                crate::offset::make_relative(poses, tick.host())?;
                poses
            }
        };
        let stamp = tick.read(FRAME)?.stamp;
        let solved = nearest(poses, |pose| pose.stamp.time, stamp.time, 0.0);
        tick.write(POSE, &CameraPose { stamp, estimate: solved.and_then(|index| poses[index].estimate) })
    }

    fn finish(&mut self, _: &Host) -> Result<()> {
        match self.solution.take().and_then(|solution| solution.failure) {
            Some(failure) => bail!("the trajectory and the map come from odometry alone: {failure}"),
            None => Ok(()),
        }
    }
}
