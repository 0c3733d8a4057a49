//! Finds a stereo rig's calibration, and checks it against the images.

use std::path::{Path, PathBuf};

use smalti_formats::Error;
use smalti_formats::calibration::{self, Calibration};
use smalti_sdk::geometry::{Camera, Distortion, Lens, Pose};
use smalti_sdk::prelude::*;

use crate::folder::locate;
use crate::layout::Reel;
use crate::{Params, camera};

const HOW_TO_GIVE: &str = "pass a Kalibr camchain with `--camera FILE`, or ROS's two files with \
                           `--camera LEFT --set source.right_camera=RIGHT`";
/// No two lenses are nearer than this.
const MIN_BASELINE_M: f64 = 1e-4;
/// A longer baseline than this is more likely in millimetres.
const USUAL_BASELINE_M: f64 = 5.0;
/// Cameras that are out of line by less than this angle count as rectified: a hundredth of a pixel.
const ALIGNED_RAD: f64 = 1e-5;

pub(crate) struct Rig {
    pub left: Calibration,
    pub lenses: [Lens; 2],
    pub right_from_left: Pose,
}

/// A camera, with the file that describes it.
type Described = (Calibration, PathBuf);

impl Rig {
    /// The rig that took the left and right images of `sizes`.
    pub fn find(folder: &Path, reels: &[Reel; 2], sizes: [[u32; 2]; 2], params: &Params) -> Result<Self> {
        let [mut left, mut right] = read(folder, reels, params)?;
        if params.rectified {
            [left, right] = [rectified(left)?, rectified(right)?];
        }
        let lenses = [lens(&left, "left", sizes[0])?, lens(&right, "right", sizes[1])?];
        let right_from_left = place(&right)?.inv_mul(&place(&left)?);
        check_baseline(&right_from_left, &right.1)?;
        Ok(Self { left: left.0, lenses, right_from_left })
    }

    /// Whether the rows of the two images agree as they are.
    pub fn is_rectified(&self) -> bool {
        let ([left, right], step) = (self.lenses, self.right_from_left.translation.vector);
        self.lenses.iter().all(|lens| lens.distortion == Distortion::None)
            && left.camera == Camera { cx: left.camera.cx, ..right.camera }
            && self.right_from_left.rotation.angle().max(step.yz().norm() / step.norm()) < ALIGNED_RAD
    }
}

/// The left camera and the right one: from one file that has both, or from a file each.
fn read(folder: &Path, reels: &[Reel; 2], params: &Params) -> Result<[Described; 2]> {
    let unknown = |what: &str| Error::new(folder, what).remedy(HOW_TO_GIVE);
    let first = match params.camera.as_deref() {
        Some(given) if camera::numbers(given).is_some() => {
            bail!("the camera `{given}` does not say where the right camera is; {HOW_TO_GIVE}")
        }
        Some(given) => locate(folder, given.as_ref(), HOW_TO_GIVE)?,
        None => (reels[0].calibration())
            .or_else(|| camera::camchain(folder))
            .or_else(|| Some(folder.join("calib.txt")).filter(|path| path.exists()))
            .ok_or_else(|| {
                unknown(
                    "the rig is unknown, as there is no sensor.yaml, left.yaml, camchain.yaml or calib.txt",
                )
            })?,
    };
    let cameras = calibration::read_rig(&first)?;
    let second = match (&params.right_camera, cameras.get(1)) {
        (None, Some(&right)) => return Ok([(cameras[0], first.clone()), (right, first)]),
        (Some(given), _) => locate(folder, given, HOW_TO_GIVE)?,
        (None, None) => {
            reels[1].calibration().ok_or_else(|| unknown("the right camera has no calibration"))?
        }
    };
    Ok([(cameras[0], first), (calibration::read(&second)?, second)])
}

fn rectified((calibration, file): Described) -> Result<Described, Error> {
    let fault = Error::new(&file, "`rectified` is set, but it has no valid `projection_matrix`");
    Ok((
        calibration.rectified().ok_or(fault.remedy("give ROS's calibration, or leave `rectified` out"))?,
        file,
    ))
}

fn lens((calibration, file): &Described, side: &str, size @ [width, height]: [u32; 2]) -> Result<Lens> {
    let (origin, [fx, fy, cx, cy]) =
        (format!("the {side} camera of {}", file.display()), calibration.pinhole);
    camera::check(calibration, &origin, size)?;
    ensure!(
        fy > 0.0,
        "{origin} has a negative fy; flip the images, and calibrate with rows that run downwards"
    );
    Ok(Lens { camera: Camera { width, height, fx, fy, cx, cy }, distortion: calibration.distortion })
}

fn place((calibration, file): &Described) -> Result<Pose, Error> {
    calibration.rig_from_camera.ok_or_else(|| {
        Error::new(file, "it does not say where the camera is on the rig").remedy(
            "give a valid `rectification_matrix` and `projection_matrix` (ROS), `T_BS` (EuRoC) or `T_cn_cnm1` (Kalibr)",
        )
    })
}

fn check_baseline(right_from_left: &Pose, file: &Path) -> Result<(), Error> {
    let step = right_from_left.translation.vector;
    let baseline_m = step.norm();
    if baseline_m < MIN_BASELINE_M {
        let remedy = "calibrate the two as a stereo pair; in ROS, the right `projection_matrix` has -FX × BASELINE as its fourth number";
        return Err(Error::new(file, "the baseline is zero: both cameras are in one place").remedy(remedy));
    }
    if step.x > step.yz().norm() {
        let cause = format!(
            "the left and right cameras are swapped: the right one is {:.3} m to the left of the other",
            step.x
        );
        return Err(Error::new(file, cause)
            .remedy("exchange the two cameras' calibrations, and their images if need be"));
    }
    if baseline_m > USUAL_BASELINE_M {
        warn!("{}: the baseline is {baseline_m:.1} m; was it calibrated in millimetres?", file.display());
    }
    Ok(())
}
