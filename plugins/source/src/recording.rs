//! The node, which emits one frame at each tick with its pose and its IMU samples.

use std::path::Path;

use smalti_recording::{Moment, Options, ports};
use smalti_scan::RelativePoses;
use smalti_sdk::prelude::*;

use crate::read_ahead::ReadAhead;
use crate::{Params, simulated};

/// Reads a recording, or simulates one.
pub struct Recording {
    moments: ReadAhead<Result<Moment>>,
    poses: RelativePoses,
}

impl Node for Recording {
    const TYPE: &str = "source.recording";
    const ABOUT: &str = "Reads a recording of depth, of a stereo rig or of one camera, or simulates one.\n\
        It reads ROS bags, .klg logs, video and folders of images, with their calibration, given poses, odometry and IMU.";
    const PORTS: &[Port] = ports::ALL;
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        let moments = match &params.input {
            Some(input) => ReadAhead::start(recorded(input, &params.options, host.clone())?)?,
            None => {
                let moments = simulated::open(&params)?;
                host.set_expected_ticks(moments.len() as u64);
                ReadAhead::start(moments.map(Ok))?
            }
        };
        Ok(Self { moments, poses: RelativePoses::default() })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        let Some(mut moment) = self.moments.receive()?.transpose()? else {
            tick.end_input();
            return Ok(());
        };
        moment.pose.iter_mut().flatten().try_for_each(|pose| self.poses.shift(pose, tick.host()))?;
        ports::emit(tick, moment)
    }
}

/// The frames of a recording, for another thread to read. What was used, and any damage, is told to `host`.
fn recorded(
    input: &Path,
    options: &Options,
    host: Host,
) -> Result<impl Iterator<Item = Result<Moment>> + use<>> {
    let mut recording = smalti_recording::Recording::open(input, options)?;
    recording.introduce(&host);
    Ok(std::iter::from_fn(move || {
        let moment = host.with_logging(|| recording.next());
        recording.take_damage().into_iter().for_each(|counter| host.count(counter, 1.0));
        moment
    }))
}
