//! What the user is told of the calibration.

use smalti_formats::calibration::mounting::{self, Mounting};
use smalti_sdk::prelude::*;

use super::mount::{HEIGHT, NAMES};
use super::{Calibrator, Mount, Wheels};

const FILE: &str = "calibration.yaml";
const PREAMBLE: &str = "Where the camera (x right, y down, z forward) is on the robot (x forward, y left, z up,\n\
                        with the origin on the floor). An unobservable value has only a stand-in in the matrix.";
/// The wheels contradict a given height beyond this many sigmas, and this share, by which their radius may be off.
const CONTRADICTING_SIGMAS: f64 = 4.0;
const WHEEL_ERROR: f64 = 0.05;

impl Calibrator {
    /// Why lengths may not be metres, if they may not.
    pub fn scale_warning(&self) -> Option<String> {
        let mount = self.mount().filter(|mount| !mount.is_known(HEIGHT))?;
        let cause = match (self.lacks_distances(), self.wheels_height) {
            _ if self.is_frozen => "the saved calibration lacks the height, and `refine` is off",
            (true, _) => "there are no wheel distances",
            (false, None) => "this drive and its wheel odometry do not show the height",
            (false, Some(_)) => {
                "the robot kept to one curve, on which height and sideways position look alike"
            }
        };
        Some(format!(
            "the scale is a guess, because {cause}: every length takes the camera to be {:.2} m above the floor. \
             Measure that height, and give it with `--set tracker.height_m=METRES`",
            mount.height_m()
        ))
    }

    /// Whether the scale could only be guessed, however the robot drives.
    pub fn lacks_distances(&self) -> bool {
        !self.has_wheels || self.wheels == Wheels::Direction
    }

    /// Writes the file, and warns of what it lacks.
    pub fn report(&self, host: &Host) -> Result<()> {
        let (path, mount) = (host.output_dir().join(FILE), self.mount());
        let Some(mount) = mount else {
            mounting::write(
                &path,
                None,
                "The camera never saw the floor move, so nothing is known of its mounting.",
            )?;
            host.wrote(FILE, "nothing was observable");
            return Ok(());
        };
        let values = Vec::from_iter((0..NAMES.len()).map(|index| mount.describe(index)));
        mounting::write(&path, Some(&Mounting::from(&mount)), &format!("{PREAMBLE}\n{}", values.join("\n")))?;
        host.wrote(FILE, &format!("the camera's mounting: {}", values[HEIGHT]));
        info!("the camera's mounting: {}", values.join(", "));
        self.warn_of_gaps(&mount);
        if let Some((own, loaded)) = self.own.zip(self.loaded) {
            let changed = Vec::from_iter((0..NAMES.len()).filter(|&index| own.conflicts(&loaded, index)));
            let list =
                |mount: Mount| Vec::from_iter(changed.iter().map(|&index| mount.describe(index))).join(", ");
            if !changed.is_empty() {
                let kept = if self.is_frozen {
                    "the former stands, as `refine` is off"
                } else {
                    "the latter was used"
                };
                warn!("the saved calibration has {}, but this run shows {}; {kept}", list(loaded), list(own));
            }
        }
        Ok(())
    }

    fn warn_of_gaps(&self, mount: &Mount) {
        if !self.lacks_distances() && self.own.is_some() && self.wheels_height.is_none() {
            warn!(
                "the wheel odometry was not used. Either the drive is too short, or is one circle or a turn on the \
                 spot; or the odometry is not the robot's own poses, in metres and on the camera's clock"
            );
        }
        if let Some((given_m, shown)) = self.given_height_m.zip(self.wheels_height)
            && (given_m - shown.value).abs() > CONTRADICTING_SIGMAS * shown.sigma + WHEEL_ERROR * given_m
        {
            warn!(
                "`height_m` is {given_m}, but the wheels show {:.3} m; the former sets the scale, so correct it or \
                 leave it out",
                shown.value
            );
        }
        let unknown = Vec::from_iter(
            (0..NAMES.len()).filter(|&index| !mount.is_known(index)).map(|index| NAMES[index]),
        );
        match unknown[..] {
            [] => {}
            ["y"] | ["x", "y", "height"] if !self.has_wheels => {
                info!("without wheel odometry, nothing shows the camera's y; the path does not depend on it")
            }
            _ if self.is_frozen => warn!(
                "the saved calibration lacks the camera's {}; to find them, turn `refine` on",
                unknown.join(", ")
            ),
            _ => warn!(
                "this drive does not show the camera's {}; to calibrate fully, drive forwards and backwards on \
                 curves of several radii",
                unknown.join(", ")
            ),
        }
    }
}
