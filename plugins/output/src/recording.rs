//! `recording/`, for other programs or a later run to read.

use std::io::Write;
use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_formats::image::TUM_UNITS_PER_METRE;
use smalti_formats::klg::{self, KlgWriter};
use smalti_formats::trajectory::{self, TimedPose};
use smalti_formats::{TumWriter, atomic};
use smalti_scan::Offsets;
use smalti_sdk::geometry::Camera;
use smalti_sdk::messages::{CameraPose, Frame, Imu, ImuSample};
use smalti_sdk::prelude::*;

use crate::depth::Reach;

const FRAME: Wired<Frame> = Wired::new("frame", "Depth, with colour or without.");
const POSE: Optional<CameraPose> = Optional::new("pose", "Poses for poses.txt, written as they arrive.");
const IMU: Optional<Imu> = Optional::new("imu", "Samples for a TUM folder's imu.csv.");

const FOLDER: &str = "recording";

/// Writes a stream of frames as a recording.
pub struct RecordingFolder {
    format: Format,
    folder: PathBuf,
    reach: Reach,
    /// From the first frame on.
    open: Option<(Camera, Writer)>,
    frames: usize,
    /// Each with its segment.
    poses: Vec<(u32, TimedPose)>,
    imu: Vec<ImuSample>,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// `tum` for images and their lists, or `klg` for the single log that ElasticFusion reads.
    format: Format,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Format {
    #[default]
    Tum,
    Klg,
}

enum Writer {
    Tum(TumWriter),
    Klg(KlgWriter),
}

impl Node for RecordingFolder {
    const TYPE: &str = "output.recording";
    const ABOUT: &str = "Writes any RGB-D stream into recording/, as a TUM folder or a .klg log.";
    const PORTS: &[Port] = ports![FRAME, POSE, IMU];
    type Params = Params;

    fn new(Params { format }: Params, host: &Host) -> Result<Self> {
        let folder = host.output_dir().join(FOLDER);
        // It may be this very run's input.
        ensure!(
            !folder.read_dir().is_ok_and(|mut entries| entries.next().is_some()),
            "{} holds files already; remove it, or name another folder with --out",
            folder.display()
        );
        let reach = Reach::new(match format {
            Format::Tum => TUM_UNITS_PER_METRE,
            Format::Klg => klg::UNITS_PER_METRE,
        });
        Ok(Self { format, folder, reach, open: None, frames: 0, poses: Vec::new(), imu: Vec::new() })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        if let Some(CameraPose { stamp, estimate: Some(estimate) }) = tick.read(POSE)? {
            let pose = TimedPose { time: stamp.time, world_from_camera: estimate.world_from_camera };
            self.poses.push((estimate.basis.segment, pose));
        }
        self.imu.extend(tick.read(IMU)?.into_iter().flat_map(|imu| imu.samples));
        tick.read(FRAME)?.map_or(Ok(()), |frame| self.add(&frame))
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        match self.open.take() {
            Some((_, Writer::Tum(mut writer))) => {
                let whole = |sample: &ImuSample| Some((sample.time, sample.turn_rate?, sample.force?));
                if self.imu.iter().any(|sample| whole(sample).is_none()) {
                    warn!("imu.csv leaves out the samples that lack a gyroscope or an accelerometer");
                }
                self.imu
                    .iter()
                    .filter_map(whole)
                    .for_each(|(time, turn_rate, force)| writer.add_imu(time, turn_rate, force));
                writer.finish()?;
            }
            Some((_, Writer::Klg(writer))) => writer.finish()?,
            None => {
                warn!("no frame arrived, so there is no {FOLDER}/");
                return Ok(());
            }
        }
        if !self.poses.is_empty() {
            let offsets = Offsets::of(host)?;
            let whole = |&(segment, mut pose): &(u32, TimedPose)| {
                // Taking the opposite away leaves a negative zero as it is.
                pose.world_from_camera.translation.vector -=
                    offsets.of_outputs(Some(segment)).map(|at| 0.0 - at);
                pose
            };
            trajectory::write(&self.folder.join("poses.txt"), self.poses.iter().map(whole))?;
        }
        // Its files are not listed one by one, so a later run into this folder leaves them alone.
        host.wrote(FOLDER, &format!("{} frames", self.frames));
        Ok(())
    }
}

impl RecordingFolder {
    fn add(&mut self, frame: &Frame) -> Result<()> {
        let (time, depth, colour) = (frame.stamp.time, self.reach.depth_of(frame)?, frame.colour.as_deref());
        let (camera, writer) = match &mut self.open {
            Some(open) => open,
            closed => {
                closed.insert((frame.camera, Writer::create(self.format, &self.folder, &frame.camera)?))
            }
        };
        ensure!(*camera == frame.camera, "the camera changes at {time} s, but a recording has only one");
        match writer {
            Writer::Tum(writer) => writer.add_frame(time, depth, colour)?,
            Writer::Klg(writer) => writer.add_frame(time, depth, colour)?,
        }
        self.frames += 1;
        Ok(())
    }
}

impl Writer {
    fn create(format: Format, folder: &Path, camera: &Camera) -> Result<Self> {
        Ok(match format {
            Format::Tum => Self::Tum(TumWriter::create(folder, camera)?),
            Format::Klg => {
                let Camera { width, height, fx, fy, cx, cy } = camera;
                atomic::write(&folder.join("calibration.txt"), |file| writeln!(file, "{fx} {fy} {cx} {cy}"))?;
                Self::Klg(KlgWriter::create(&folder.join(format!("{width}x{height}.klg")))?)
            }
        })
    }
}
