//! Finds where the camera sits on the robot, from the log.

mod mount;
mod placement;
mod report;
mod spans;
#[cfg(test)]
mod tests;
mod tilt;

use std::path::Path;

pub use mount::Mount;
use mount::{HEIGHT, Value};
use placement::Placement;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_formats::Error;
use smalti_formats::calibration::mounting;
use smalti_sdk::Result;

use crate::measurements::MeasurementLog;

/// The camera's height when nothing tells it.
const ASSUMED_HEIGHT_M: f64 = 0.3;
/// An error in the tilt makes up to this many times as large a one in the rest, in radians or heights.
const TILT_LEVERAGE: f64 = 3.0;

/// What the wheel odometry is good for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Wheels {
    /// Its distances are right on average.
    #[default]
    Distance,
    /// It only tells forwards from backwards, as a path made up from the motors' commands does.
    Direction,
}

pub struct Calibrator {
    wheels: Wheels,
    given_height_m: Option<f64>,
    loaded: Option<Mount>,
    /// Whether to leave the loaded mounting as it is.
    is_frozen: bool,
    /// What this run alone shows.
    own: Option<Mount>,
    has_wheels: bool,
    /// The height that the wheels show, if their distances fit the camera's.
    wheels_height: Option<Value>,
}

impl Calibrator {
    pub fn new(
        wheels: Wheels,
        given_height_m: Option<f64>,
        saved: Option<&Path>,
        refine: bool,
    ) -> Result<Self> {
        let loaded = saved.map(load).transpose()?;
        let is_frozen = loaded.is_some() && !refine;
        Ok(Self {
            wheels,
            given_height_m,
            loaded,
            is_frozen,
            own: None,
            has_wheels: false,
            wheels_height: None,
        })
    }

    /// The best mounting so far, once its tilt is known.
    pub fn mount(&self) -> Option<Mount> {
        let mut mount = match (self.own, self.loaded) {
            (Some(own), Some(loaded)) if !self.is_frozen => Mount(std::array::from_fn(|index| {
                let is_better = own.0[index].sigma < loaded.0[index].sigma || own.conflicts(&loaded, index);
                if is_better { own.0[index] } else { loaded.0[index] }
            })),
            (own, loaded) => loaded.or(own)?,
        };
        mount.0[HEIGHT] = self.given_height_m.map_or(mount.0[HEIGHT], Value::given_height);
        Some(mount)
    }

    /// Whether the wheels' distances can stand in for the camera's, as far as is known.
    pub fn trusts_wheels(&self) -> bool {
        self.wheels == Wheels::Distance && (self.own.is_none() || self.wheels_height.is_some())
    }

    pub fn solve(&mut self, measurements: &MeasurementLog) {
        self.has_wheels = measurements.entries.iter().any(|entry| entry.wheels.is_some());
        let earlier = self.own.map(|own| own.floor());
        let Some([roll, pitch]) = tilt::solve(&measurements.free_fits(), earlier, measurements.pixel_rad)
        else {
            return;
        };
        let known_height =
            self.given_height_m.map(Value::given_height).or(self.loaded.map(|it| it.0[HEIGHT]));
        let (height, unknown) =
            (known_height.unwrap_or(Value::unknown(ASSUMED_HEIGHT_M)), Value::unknown(0.0));
        let tilted = Mount([roll, pitch, unknown, unknown, unknown, height]);
        if tilted.knows_tilt() {
            let mut placement = self.place(measurements, &tilted);
            let (from_tilt, height_m) = (TILT_LEVERAGE * roll.sigma.max(pitch.sigma), placement[3].value);
            for (value, unit) in placement.iter_mut().zip([1.0, height_m, height_m, height_m]) {
                value.sigma = value.sigma.hypot(from_tilt * unit);
            }
            let [yaw, x, y, height] = placement;
            self.own = Some(Mount([roll, pitch, yaw, x, y, height]));
        }
    }

    /// The rest of a mounting whose tilt is known, and whose height is the best to be had without wheels.
    fn place(&mut self, measurements: &MeasurementLog, tilted: &Mount) -> Placement {
        let (path, height) = (measurements.path(tilted), tilted.0[HEIGHT]);
        let mut short = spans::cut(&measurements.entries, &path, spans::SHORTEST);
        let spans = spans::cut(&measurements.entries, &path, spans::suitable_length(&short));
        let measured = match self.wheels {
            Wheels::Distance => placement::against_wheels(&spans, self.given_height_m),
            Wheels::Direction => None,
        };
        self.wheels_height = measured.map(|(_, height)| height);
        measured.map(|(placement, _)| placement).unwrap_or_else(|| {
            short.retain(|span| self.wheels == Wheels::Direction && span.wheels.is_some());
            let [yaw, x, y, _] = placement::from_rolling(&spans, &short, height.value);
            // They were measured in heights, and a height that was given counts as exact.
            let share = if height.is_given { 0.0 } else { height.sigma / height.value };
            let [x, y] = [x, y].map(|it| Value::estimated(it.value, it.sigma.hypot(it.value * share)));
            [yaw, x, y, height]
        })
    }
}

fn load(path: &Path) -> Result<Mount> {
    let mount = Mount::from(&mounting::read(path)?);
    let fault = match mount.floor().down().z {
        _ if mount.height_m() <= 0.0 => format!("it puts the camera at a height of {} m", mount.height_m()),
        ..=0.0 => "its camera does not look down at the floor".into(),
        _ if !mount.knows_tilt() => "it does not know the roll and the pitch".into(),
        _ => return Ok(mount),
    };
    let remedy = "`robot_from_camera` takes points from the camera (x right, y down, z forward) to the robot \
                  (x forward, y left, z up, with the origin on the floor)";
    Err(Error::new(path, fault).remedy(remedy).into())
}
