//! The node: it feeds the odometer and the calibrator, and tells the graph their results.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_sdk::geometry::{Camera, Vector, se3};
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{AppliedCorrections, CameraPose, Correction, FloorMask, Frame, Odometry, Stamp};
use smalti_sdk::prelude::*;

use crate::calibration::{Calibrator, Wheels};
use crate::floor::Planar;
use crate::kernels::Picture;
use crate::measurements::{Entry, Link, MeasurementLog};
use crate::odometer::{Odometer, Outcome, Settings, Tracked};
use crate::publisher::Publisher;

const FRAME: Wired<Frame> = Wired::new("frame", "Colour or grey, with the floor in the middle of the view.");
const ODOMETRY: Optional<Odometry> =
    Optional::new("odometry", "Where the wheels put the robot at that frame.");
const MAP_MASK: Optional<FloorMask> =
    Optional::new("mask", "A floor mask of any earlier frame. Its obstacles are left out of the alignment.");
const POSE: Output<CameraPose> = Output::new("pose", "The frame's pose. The floor is z = 0, and z is up.");
const CORRECTION: Output<Correction> = Output::new(
    "correction",
    "How earlier poses move when the calibration improves. It applies before this tick's pose.",
);
const APPLIED: Output<AppliedCorrections> =
    Output::new("applied", "The same, for outputs in a graph without fusion.");
const MASK: Output<FloorMask> =
    Output::new("mask", "Which pixels moved as the floor did, once there is a baseline to tell by.");

/// The first calibration is made after this many strides, and each next one after this factor more.
const FIRST_STRIDES: u32 = 7;
const STRIDES_GROWTH: f64 = 1.15;

/// Tracks a camera that is bolted to a robot, by the floor, and finds its mounting.
pub struct Tracker {
    gpu: Gpu,
    pixels: u32,
    camera: Option<Camera>,
    odometer: Odometer,
    measurements: MeasurementLog,
    calibrator: Calibrator,
    publisher: Publisher,
    /// The latest mask that was fed back.
    map_mask: Option<FloorMask>,
    strides: u32,
    next_calibration: u32,
    has_closed: bool,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Params {
    /// The camera's height above the floor, in metres, which sets the scale. Without it, the wheels or a saved
    /// calibration tell it; without those, 0.3 is assumed, with a warning.
    #[schemars(range(min = 0.005, max = 10.0))]
    height_m: Option<f64>,
    /// The `calibration.yaml` of an earlier run. With it, poses start at the first frame.
    calibration: Option<PathBuf>,
    /// Whether a saved calibration gives way to what this run shows better.
    refine: bool,
    /// What the wheel odometry is good for.
    wheels: Wheels,
    /// Images are binned to about this many pixels.
    #[schemars(range(min = 1000, max = 4_000_000))]
    pixels: u32,
    /// A frame becomes the keyframe when it shares less than this of its view with the last.
    #[schemars(range(min = 0.3, max = 0.99))]
    keyframe_overlap: f64,
    /// A frame is lost if its slopes correlate less than this with the keyframe's.
    #[schemars(range(min = 0.1, max = 0.99))]
    min_correlation: f64,
}

impl Default for Params {
    fn default() -> Self {
        Self {
            height_m: None,
            calibration: None,
            refine: true,
            wheels: Wheels::Distance,
            pixels: 76_800,
            keyframe_overlap: 0.7,
            min_correlation: 0.35,
        }
    }
}

impl Node for Tracker {
    const TYPE: &str = "tracker.planar";
    const ABOUT: &str = "Tracks one camera on a wheeled robot by the floor, and finds how it is mounted.\n\n\
        Frames are lost until the robot has moved enough to calibrate, and then get their poses by a \
        correction. It writes calibration.yaml.";
    const PORTS: &[Port] = ports![FRAME, ODOMETRY, MAP_MASK, POSE, CORRECTION, APPLIED, MASK,];
    type Params = Params;

    fn new(params: Params, host: &Host) -> Result<Self> {
        let Params { height_m, calibration, refine, wheels, pixels, keyframe_overlap, min_correlation } =
            params;
        ensure!(refine || calibration.is_some(), "`refine` is off, which needs a `calibration` to keep");
        let calibrator = Calibrator::new(wheels, height_m, calibration.as_deref(), refine)?;
        let masks_every_frame = host.is_wired(MASK);
        Ok(Self {
            gpu: host.gpu()?,
            pixels,
            camera: None,
            odometer: Odometer::new(
                host.gpu()?,
                Settings { keyframe_overlap, min_correlation, masks_every_frame },
            ),
            measurements: MeasurementLog::default(),
            publisher: Publisher::new(calibrator.mount()),
            calibrator,
            map_mask: None,
            strides: 0,
            next_calibration: FIRST_STRIDES,
            has_closed: false,
        })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        if let Some(mask) = tick.read(MAP_MASK)? {
            self.map_mask = Some(mask);
            self.heed_map()?;
        }
        if let Some(frame) = tick.read(FRAME)? {
            let wheels = tick.read(ODOMETRY)?.filter(|odometry| odometry.stamp == frame.stamp);
            let tracked = self.track(&frame, wheels.as_ref().map(on_floor).transpose()?, tick.host())?;
            if self.strides >= self.next_calibration {
                self.next_calibration = (f64::from(self.strides) * STRIDES_GROWTH) as u32 + 1;
                self.calibrate(tick, Some(frame.stamp))?;
            }
            let estimate = self.publisher.estimate(&mut self.measurements, frame.stamp, tracked.as_deref());
            tick.write(POSE, &CameraPose { stamp: frame.stamp, estimate })?;
            tracked.and_then(|tracked| tracked.mask).iter().try_for_each(|mask| tick.write(MASK, mask))?;
            tick.host().set_status(if self.publisher.mount().is_some() { "" } else { "calibrating" });
        }
        if tick.is_closing() && !std::mem::replace(&mut self.has_closed, true) {
            self.calibrate(tick, None)?;
        }
        Ok(())
    }

    fn finish(&mut self, host: &Host) -> Result<()> {
        if self.camera.is_none() {
            return Ok(());
        }
        self.calibrator.report(host)?;
        if let Some(warning) = self.calibrator.scale_warning().filter(|_| !self.calibrator.lacks_distances())
        {
            warn!("{warning}");
        }
        // Without a closing tick another node has failed, and its error is the one to show.
        let has_matched =
            self.measurements.entries.iter().any(|entry| matches!(entry.link, Link::Aligned { .. }));
        let reason = match self.publisher.mount() {
            _ if !self.has_closed => return Ok(()),
            Some(_) if has_matched || self.measurements.entries.iter().all(|it| it.stamp.tick == 0) => {
                return Ok(());
            }
            _ if !has_matched => {
                "no two frames match: the floor must fill the middle of the view and have some texture, and \
                 consecutive frames must overlap"
            }
            _ if self.strides < FIRST_STRIDES => {
                "the robot hardly moved, which leaves the mounting unobservable: drive it some way, or load a \
                 calibration with `--set tracker.calibration=FILE`"
            }
            _ => {
                "the images do not move as a flat floor would: check the camera's intrinsics, and that it is fixed to a robot"
            }
        };
        bail!("there is no path, because {reason}")
    }
}

/// The wheels' pose without its height and tilt.
fn on_floor(Odometry { stamp, odometry_from_robot: pose }: &Odometry) -> Result<Planar> {
    ensure!(se3::is_finite(pose), "the wheel odometry at {} s is not finite", stamp.time);
    let forward = pose * Vector::x();
    Ok(Planar::new(pose.translation.vector.xy(), forward.y.atan2(forward.x)))
}

impl Tracker {
    /// Enters a frame in the log, unless it is lost.
    fn track(&mut self, frame: &Frame, wheels: Option<Planar>, host: &Host) -> Result<Option<Box<Tracked>>> {
        let (stamp, time) = (frame.stamp, frame.stamp.time);
        ensure!(*self.camera.get_or_insert(frame.camera) == frame.camera, "the camera changes at {time} s");
        let Some(colour) = &frame.colour else {
            host.count("without_image", 1.0);
            return Ok(None);
        };
        let picture = Picture::new(&self.gpu, &frame.camera, colour, self.pixels)?;
        self.measurements.pixel_rad = 1.0 / picture.camera(0).fx;
        let mount = self.calibrator.mount();
        let floor = mount.map(|mount| mount.floor());
        let expected = mount
            .zip(self.rolled_to(wheels))
            .map(|(mount, rolled)| mount.floor().homography(&mount.foot_motion(&rolled).inverse()));
        match self.odometer.track(stamp, picture, floor.as_ref(), expected)? {
            Outcome::Lost => host.count("lost", 1.0),
            Outcome::Started => self.start(stamp, wheels, host),
            Outcome::Tracked(tracked) => {
                let shows_tilt = tracked.is_free && (tracked.is_keyframe || tracked.ends_stride);
                let link = Link::Aligned {
                    key: self.measurements.key,
                    fit: Box::new(tracked.fit.clone()),
                    shows_tilt,
                };
                self.measurements.entries.push(Entry {
                    stamp,
                    segment: self.measurements.segment(),
                    link,
                    wheels,
                    published: None,
                });
                self.strides += u32::from(tracked.ends_stride);
                if tracked.is_keyframe {
                    host.count("keyframes", 1.0);
                    self.measurements.make_last_the_key();
                    self.heed_map()?;
                }
                return Ok(Some(tracked));
            }
        }
        Ok(None)
    }

    /// The robot's motion since the last entry, if the wheels can be trusted for it.
    fn rolled_to(&self, wheels: Option<Planar>) -> Option<Planar> {
        let before = self.measurements.entries.last()?.wheels.filter(|_| self.calibrator.trusts_wheels())?;
        Some(before.inv_mul(&wheels?))
    }

    /// Enters a keyframe that matches no earlier one.
    fn start(&mut self, stamp: Stamp, wheels: Option<Planar>, host: &Host) {
        // A start that led nowhere may have been a blank image.
        if self.measurements.entries.pop_if(|last| !matches!(last.link, Link::Aligned { .. })).is_some() {
            host.count("lost", 1.0);
            self.publisher.forget_from(self.measurements.entries.len());
        }
        let (segment, link) = match self.rolled_to(wheels) {
            Some(rolled) => (self.measurements.segment(), Link::Wheels(rolled)),
            None => {
                (self.measurements.segment() + u32::from(!self.measurements.entries.is_empty()), Link::Start)
            }
        };
        if !self.measurements.entries.is_empty() {
            host.count(if matches!(link, Link::Start) { "restarts" } else { "bridged" }, 1.0);
        }
        self.measurements.entries.push(Entry { stamp, segment, link, wheels, published: None });
        self.measurements.make_last_the_key();
    }

    /// Carries the map's mask to the keyframe, along the floor.
    fn heed_map(&mut self) -> Result<()> {
        let Some(mask) = &self.map_mask else { return Ok(()) };
        let seen = self.measurements.find(mask.stamp.tick);
        let carried = seen.and_then(|seen| self.publisher.entry_from_key(&self.measurements, seen));
        carried.map_or(Ok(()), |mask_from_key| self.odometer.exclude_obstacles(mask, &mask_from_key))
    }

    /// Calibrates anew, and corrects the frames before `present`, or at the end all, if that is due.
    fn calibrate(&mut self, tick: &mut Tick, present: Option<Stamp>) -> Result<()> {
        self.calibrator.solve(&self.measurements);
        let Some(mount) = self.calibrator.mount() else { return Ok(()) };
        let is_first = self.publisher.corrections() == 0;
        let Some(correction) = self.publisher.correct(&mut self.measurements, mount, self.strides, present)
        else {
            return Ok(());
        };
        if let Some(warning) =
            self.calibrator.scale_warning().filter(|_| is_first && self.calibrator.lacks_distances())
        {
            warn!("{warning}");
        }
        debug!("correcting the path by a factor of {:.4}, for {mount:.4?}", correction.scale);
        tick.host().count("corrections", 1.0);
        tick.write(CORRECTION, &correction)?;
        tick.write(APPLIED, &AppliedCorrections(vec![correction]))
    }
}
