//! The node, which emits one frame at each tick with its pose and its IMU samples.

use std::collections::VecDeque;

use smalti_formats::trajectory::{self, TimedPose};
use smalti_sdk::Array;
use smalti_sdk::geometry::Camera;
use smalti_sdk::messages::{CameraPose, Estimate, Frame, Imu, ImuSample, Stamp};
use smalti_sdk::prelude::*;

use crate::damage::{Damage, Tally};
use crate::read_ahead::ReadAhead;
use crate::{Params, folder, simulated};

const FRAME: Output<Frame> = Output::new("frame", "Depth and colour, through a pinhole camera.");
const POSE: Output<CameraPose> =
    Output::new("pose", "The given pose at the frame's time, if `poses` is set.");
const IMU: Output<Imu> = Output::new("imu", "The samples since the last frame, if an IMU is read.");

/// The first frame brings the IMU's samples from this long before it, so that a filter can start level.
pub(crate) const IMU_LEAD_S: f64 = 0.2;
/// Timestamps that were converted from other units differ by rounding.
const SAME_TIME_S: f64 = 1e-6;

/// A recording or a simulation that has passed its first checks.
pub(crate) struct Opened {
    pub camera: Camera,
    pub frames: usize,
    /// Gives the frame with an index below `frames`, unless it is unreadable, and any damage to it.
    pub load: Box<dyn Fn(usize) -> Loaded + Send>,
    pub poses: Option<Vec<TimedPose>>,
    /// In the camera's axes and on its clock.
    pub imu: Option<Vec<ImuSample>>,
}

pub(crate) type Loaded = (Option<Images>, Vec<Damage>);

/// A frame that has no tick yet.
pub(crate) struct Images {
    pub time: f64,
    pub depth: Array<f32>,
    pub colour: Option<Array<[u8; 4]>>,
    pub colour_delay: f64,
}

/// Reads a recording, or simulates one.
pub struct Recording {
    camera: Camera,
    readout_s: f64,
    images: ReadAhead<Loaded>,
    tally: Tally,
    poses: Option<Vec<TimedPose>>,
    max_pose_gap_s: f64,
    imu: Option<VecDeque<ImuSample>>,
}

impl Node for Recording {
    const TYPE: &str = "source.recording";
    const ABOUT: &str = "Reads an RGB-D recording, or simulates one.\n\
        It reads TUM and ICL-NUIM folders, with their calibration, given poses and IMU.";
    const PORTS: &[Port] = &[FRAME.port(), POSE.port(), IMU.port()];
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        let Opened { camera, frames, load, poses, imu } = match &params.input {
            Some(input) => folder::open(input, &params)?,
            None => simulated::open(&params)?,
        };
        host.expect_ticks(frames as u64);
        Ok(Self {
            camera,
            readout_s: params
                .readout_s
                .or(params.input.as_deref().and_then(crate::camera::published_readout))
                .unwrap_or(0.0),
            images: ReadAhead::start((0..frames).map(load))?,
            tally: Tally::new(frames),
            poses,
            max_pose_gap_s: params.max_pose_gap_s,
            imu: imu.map(VecDeque::from),
        })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        while let Some((images, damage)) = self.images.receive()? {
            for damage in damage {
                self.tally.record(damage, tick.host())?;
            }
            if let Some(images) = images {
                return self.emit(images, tick);
            }
        }
        tick.end_input();
        self.tally.conclude()
    }
}

impl Recording {
    fn emit(&mut self, images: Images, tick: &mut Tick) -> Result<()> {
        let Images { time, depth, colour, colour_delay } = images;
        let stamp = Stamp { tick: tick.index(), time };
        let (camera, readout) = (self.camera, self.readout_s);
        tick.write(
            FRAME,
            &Frame { stamp, camera, depth: Some(depth), sigma: None, colour, colour_delay, readout },
        )?;
        if let Some(poses) = &self.poses {
            let estimate = trajectory::interpolate(poses, time, self.max_pose_gap_s).map(Estimate::given);
            tick.write(POSE, &CameraPose { stamp, estimate })?;
        }
        if let Some(pending) = &mut self.imu {
            let due = pending.partition_point(|sample| sample.time <= time + SAME_TIME_S);
            tick.write(IMU, &Imu { stamp, samples: pending.drain(..due).collect() })?;
        }
        Ok(())
    }
}
