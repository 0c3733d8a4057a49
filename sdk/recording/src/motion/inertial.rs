//! Brings a recording's IMU into the camera's axes and onto its clock.

use std::collections::VecDeque;
use std::f64::consts::PI;
use std::path::{Path, PathBuf};

use smalti_formats::imu::{self, Reading};
use smalti_formats::{Error, calibration};
use smalti_sdk::geometry::nalgebra::{Matrix3, Quaternion, Rotation3};
use smalti_sdk::geometry::{Point, Pose, Rotation, Vector};
use smalti_sdk::messages::ImuSample;
use smalti_sdk::prelude::*;

use super::{IMU_LEAD_S, MOST_WAITING, imu_units};
use crate::container::rate_hz;
use crate::convert::Converter;
use crate::paths::{self, find_any, locate};
use crate::raw::{Event, RawRecording, span};
use crate::raw_image::part_of;
use crate::{Fact, Mounting, Options};

const KINECT_FILE: &str = "accelerometer.txt";
const EUROC_FILE: &str = "imu0/data.csv";
/// The most informative first.
const FILES: [&str; 5] = ["mav0/imu0/data.csv", EUROC_FILE, "imu.csv", "orientation.txt", KINECT_FILE];
/// A silence longer than this is reported.
const MAX_GAP_S: f64 = 0.25;
/// How far from a true rotation one that was typed with two decimals may be.
const ROUNDING: f64 = 0.03;
/// Timestamps that were converted from other units differ by rounding.
const SAME_TIME_S: f64 = 1e-6;
const SAME_AXES: &str = "taken to be the camera's";
const DO_WITHOUT: &str = "run a graph that can do without, with `--set source.imu=false`";

/// The samples that wait for their frame.
#[derive(Default)]
pub(super) struct Inertial {
    /// In order of time.
    waiting: VecDeque<ImuSample>,
    camera_from_imu: Rotation,
    /// In the camera's frame, until the first frame has taken it.
    pub position: Option<Vector>,
    offset_s: f64,
    /// Samples from before this time are too early or too late for their frame.
    from: f64,
    /// It is kept until the end, unless all frames were known at the start.
    gaps: Option<Gaps>,
}

/// The silences of an IMU while the camera runs.
struct Gaps {
    origin: PathBuf,
    /// The time of the latest sample, or else of the first frame.
    heard: f64,
    count: usize,
    /// Its length and its start.
    longest: (f64, f64),
}

/// The IMU from shortly before the first frame, if one is wanted and there is one.
pub(super) fn find(
    raw: &RawRecording,
    converter: &Converter,
    options: &Options,
    facts: &mut Vec<Fact>,
) -> Result<Option<Inertial>> {
    let first = raw.raw_frames().next().map_or(0.0, |raw_frame| raw_frame.lead.time);
    let (origin, readings, is_carried) = match &raw.carried.imu {
        Some((topic, _)) => (part_of(&raw.input, topic), opening(raw), true),
        None => match logged(raw, options)? {
            Some((path, readings)) => (path, readings, false),
            None => return Ok(None),
        },
    };
    imu_units::check(&readings)
        .map_err(|(cause, remedy)| Error::new(&origin, cause).remedy(format!("{remedy}; or {DO_WITHOUT}")))?;
    let Some((camera_from_imu, axes)) = axes(&origin, raw, converter, options)? else { return Ok(None) };
    let position = position(&origin, converter);
    let rate = rate_hz(readings.iter().map(|reading| reading.time)).map(|hz| format!(" at {hz:.0} Hz"));
    facts.push(("IMU", format!("{}{}, with axes {axes}", origin.display(), rate.unwrap_or_default())));

    // A stream has been moved by the user's offset already, as it is paired by its times.
    let offset_s =
        converter.calibration.imu_time_offset_s + if is_carried { 0.0 } else { options.imu_time_offset_s };
    let mut gaps = Gaps { origin, heard: first, count: 0, longest: (0.0, 0.0) };
    let mut imu = Inertial { camera_from_imu, offset_s, from: first - IMU_LEAD_S, ..Inertial::default() };
    imu.position = position;
    if !is_carried {
        let last = raw.whole_span().map_or(f64::INFINITY, |[_, last]| last);
        let all = readings.iter().map(|reading| imu.converted(reading));
        let during = all.clone().filter(|sample| (imu.from..last + IMU_LEAD_S).contains(&sample.time));
        let (samples, its) = (VecDeque::from_iter(during), span(all.map(|sample| sample.time)));
        if samples.is_empty() {
            let theirs = span(raw.raw_frames().map(|raw_frame| raw_frame.lead.time));
            let cause = format!("the IMU's clock ({its}) does not overlap the frames' ({theirs})");
            bail!(
                Error::new(&gaps.origin, cause)
                    .remedy("set `imu_time_offset_s` to the seconds that must be added to it")
            );
        }
        imu.waiting = samples;
        if last.is_finite() {
            imu.waiting
                .iter()
                .map(|sample| sample.time.min(last))
                .chain([last])
                .for_each(|time| gaps.hear(time));
            gaps.report();
            return Ok(Some(imu));
        }
    }
    Ok(Some(Inertial { gaps: Some(gaps), ..imu }))
}

fn opening(raw: &RawRecording) -> Vec<Reading> {
    let reading = |event: &Event| if let Event::Imu(reading) = event { Some(*reading) } else { None };
    raw.ahead.iter().filter_map(reading).collect()
}

/// The readings of the recording's own log, or of the file that is named or found.
fn logged(raw: &RawRecording, options: &Options) -> Result<Option<(PathBuf, Vec<Reading>)>, Error> {
    if let Some((path, readings)) = raw.own.imu.clone().filter(|_| options.imu_file.is_none()) {
        return options.wants_imu().then(|| Ok((path, readings?))).transpose();
    }
    let Some(path) = file(raw, options)? else { return Ok(None) };
    let mut readings = imu::read_on_clock(&path, raw.has_stepped)?;
    let ends = [readings.first(), readings.last()].map(|it| it.map_or(0.0, |it| it.time));
    let per_second = if options.imu_time_offset_s == 0.0 { raw.unit_of(ends) } else { 1.0 };
    readings.iter_mut().for_each(|reading| reading.time /= per_second);
    Ok(Some((path, readings)))
}

fn file(raw: &RawRecording, options: &Options) -> Result<Option<PathBuf>, Error> {
    if let Some(name) = &options.imu_file {
        return locate(&raw.folder, name, "correct `imu_file`").map(Some);
    }
    let found = find_any(&raw.folder, &FILES).filter(|_| options.wants_imu());
    if found.is_none() && options.require_imu {
        let cause = format!(
            "this graph needs an IMU, but there is no IMU topic, and none of {}",
            FILES[1..].join(", ")
        );
        let remedy = "name the file with `--set source.imu_file=FILE`, or run a graph that needs no IMU";
        return Err(Error::new(&raw.input, cause).remedy(remedy));
    }
    Ok(found)
}

impl Inertial {
    pub fn known(samples: Vec<ImuSample>) -> Self {
        Self { waiting: samples.into(), ..Self::default() }
    }

    fn converted(&self, reading: &Reading) -> ImuSample {
        let camera_from_imu = self.camera_from_imu;
        ImuSample {
            time: reading.time + self.offset_s,
            turn_rate: reading.turn_rate.map(|turn_rate| camera_from_imu * turn_rate),
            force: reading.force.map(|force| camera_from_imu * force),
            level_from_camera: reading
                .level_from_imu
                .map(|level_from_imu| level_from_imu * camera_from_imu.inverse()),
        }
    }

    pub fn add(&mut self, reading: &Reading) {
        let sample = self.converted(reading);
        let place = self.waiting.partition_point(|other| other.time < sample.time);
        let is_new = self.waiting.get(place).is_none_or(|other| other.time != sample.time);
        if is_new && sample.time >= self.from && self.waiting.len() < MOST_WAITING {
            self.waiting.insert(place, sample);
        }
    }

    /// The samples for the frame at `time`.
    pub fn until(&mut self, time: f64) -> Vec<ImuSample> {
        self.from = time + SAME_TIME_S;
        let due = self.waiting.partition_point(|sample| sample.time <= self.from);
        let samples = Vec::from_iter(self.waiting.drain(..due));
        if let Some(gaps) = &mut self.gaps {
            samples.iter().for_each(|sample| gaps.hear(sample.time));
        }
        samples
    }

    pub fn conclude(&mut self) {
        if let Some(mut gaps) = self.gaps.take() {
            gaps.hear(self.from);
            gaps.report();
        }
    }
}

impl Gaps {
    fn hear(&mut self, time: f64) {
        let length = time - self.heard;
        self.count += usize::from(length > MAX_GAP_S);
        if length > self.longest.0 {
            self.longest = (length, self.heard);
        }
        self.heard = self.heard.max(time);
    }

    fn report(&self) {
        if let (origin, count @ 1.., (length, start)) = (self.origin.display(), self.count, self.longest) {
            warn!(
                "{origin}: the IMU has a gap of {length:.2} s from {start:.3} s, the longest of {count}; \
                 frames in a gap rely on vision alone"
            );
        }
    }
}

/// `camera_from_imu` with words for its origin, unless the IMU had better be left out.
fn axes(
    origin: &Path,
    raw: &RawRecording,
    converter: &Converter,
    options: &Options,
) -> Result<Option<(Rotation, &'static str)>> {
    let camera_from_lead = converter.camera_from_lead.rotation;
    Ok(Some(match (options.camera_from_imu, converter.calibration.camera_from_imu, &raw.carried.imu) {
        (Some(mounting), ..) => (rotation(mounting)?, "from `camera_from_imu`"),
        (_, Some(lead_from_imu), _) => (camera_from_lead * lead_from_imu, "from the calibration"),
        (.., Some((_, Some(lead_from_imu)))) => (camera_from_lead * lead_from_imu, "from the bag's frames"),
        (.., Some((_, None))) => {
            let outcome =
                if options.needs_imu() { "its axes are taken to be the camera's" } else { "it is not used" };
            warn!(
                "{}: no static transform leads from the IMU to the camera, so {outcome}; \
                 record /tf_static, or set `camera_from_imu`",
                origin.display()
            );
            return Ok(options.needs_imu().then_some((Rotation::identity(), SAME_AXES)));
        }
        (.., None) if raw.own.imu.as_ref().is_some_and(|(own, _)| own == origin) => {
            (Rotation::identity(), "as the phone has them")
        }
        (.., None) => implied_axes(origin)?,
    }))
}

/// `camera_from_imu`, as the name of a file of `readings` implies it.
fn implied_axes(readings: &Path) -> Result<(Rotation, &'static str)> {
    if paths::name(readings) == KINECT_FILE {
        // The Kinect's accelerometer has x left, y up and z forward, as fitting it to the motion capture
        // of TUM's fr1/rpy shows.
        return Ok((Rotation::from_axis_angle(&Vector::z_axis(), PI), "taken to be a Kinect's"));
    }
    if !readings.ends_with(EUROC_FILE) {
        return Ok((Rotation::identity(), SAME_AXES));
    }
    Ok((euroc_mounting(readings)?.rotation, "from sensor.yaml"))
}

/// Where the IMU is in the camera's frame, if a calibration says.
fn position(origin: &Path, converter: &Converter) -> Option<Vector> {
    let stated =
        converter.calibration.imu_position.map(|in_lead| converter.camera_from_lead * Point::from(in_lead));
    let implied = || euroc_mounting(origin).ok().filter(|_| origin.ends_with(EUROC_FILE));
    stated.map(|point| point.coords).or_else(|| Some(implied()?.translation.vector))
}

/// `camera_from_imu`, for the `readings` of a folder in EuRoC's layout.
fn euroc_mounting(readings: &Path) -> Result<Pose> {
    // The camera's own `sensor.yaml` places it on the body, whichever file gave its lens.
    let body_from = |sensor: &str| {
        let path = readings.ancestors().nth(2).unwrap_or(readings).join(sensor).join("sensor.yaml");
        if path.exists() { calibration::read_body_from_sensor(&path) } else { Ok(None) }
    };
    let body_from_camera = body_from("cam0")?.ok_or_else(|| {
        Error::new(readings, "the IMU's axes are unknown, as no cam0/sensor.yaml gives `T_BS`")
            .remedy("pass a camchain that has `T_cam_imu` with `--camera`, or set `camera_from_imu`")
    })?;
    Ok(body_from_camera.inv_mul(&body_from("imu0")?.unwrap_or_default()))
}

fn rotation(mounting: Mounting) -> Result<Rotation> {
    let quaternion = match mounting {
        Mounting::Quaternion(numbers) => {
            let quaternion = Quaternion::from(numbers);
            let length = quaternion.norm();
            ensure!(
                (length - 1.0).abs() < ROUNDING,
                "`camera_from_imu` has length {length:.3}; give a unit quaternion"
            );
            quaternion
        }
        Mounting::Rows(rows) => {
            let matrix = Matrix3::from(rows).transpose();
            ensure!(
                matrix.is_orthogonal(ROUNDING) && matrix.determinant() > 0.0,
                "`camera_from_imu` is not a rotation; its rows must be perpendicular unit vectors, and right-handed"
            );
            Rotation::from_rotation_matrix(&Rotation3::from_matrix_unchecked(matrix)).into_inner()
        }
    };
    Ok(Rotation::new_normalize(quaternion))
}
