//! Finds a stereo rig's calibration, and checks it against the images.

use std::path::Path;

use smalti_formats::Error;
use smalti_formats::calibration::CalibrationFile;
use smalti_sdk::geometry::{Camera, Distortion, Lens, Pose};
use smalti_sdk::prelude::*;

use super::{UnknownCamera, beside, numbers};
use crate::Options;
use crate::convert::Remap;
use crate::optics::{Described, Optics};
use crate::paths::locate;
use crate::raw::RawRecording;

const HOW_TO_GIVE: &str = "pass a Kalibr camchain with `--camera FILE`, or ROS's two files with \
                           `--camera LEFT --set source.right_camera=RIGHT`";
/// No two lenses are nearer than this.
pub(crate) const MIN_BASELINE_M: f64 = 1e-4;
/// A longer baseline than this is more likely in millimetres.
const USUAL_BASELINE_M: f64 = 5.0;
/// Cameras that are out of line by less than this angle count as rectified: a hundredth of a pixel.
const ALIGNED_RAD: f64 = 1e-5;

pub(crate) struct Rig {
    pub cameras: [Described; 2],
    pub lenses: [Lens; 2],
    pub right_from_left: Pose,
    /// For a camera with a thin prism or a tilted sensor, the way from its images to those of its `Lens`.
    pub remaps: [Option<Remap>; 2],
}

impl Rig {
    /// The rig that took the left and right images of `sizes`.
    pub fn find(raw: &RawRecording, sizes: [[u32; 2]; 2], options: &Options) -> Result<Self> {
        let [mut left, mut right] = read(raw, sizes[0], options)?;
        if options.rectified {
            [left, right] = [rectified(left)?, rectified(right)?];
        }
        let lenses = [lens(&left, "left", sizes[0])?, lens(&right, "right", sizes[1])?];
        let right_from_left = place(&right)?.inv_mul(&place(&left)?);
        check_baseline(&right_from_left, right.origin.as_ref())?;
        let remaps =
            [(&left, &lenses[0]), (&right, &lenses[1])].map(|(Described { calibration, .. }, lens)| {
                calibration.has_prism_or_tilt().then(|| Remap::to_lens(lens, calibration))
            });
        Ok(Self { cameras: [left, right], lenses, right_from_left, remaps })
    }

    /// Whether the rows of the two images agree as they are.
    pub fn is_rectified(&self) -> bool {
        let ([left, right], step) = (self.lenses, self.right_from_left.translation.vector);
        self.lenses.iter().all(|lens| lens.distortion == Distortion::None)
            && left.camera == Camera { cx: left.camera.cx, ..right.camera }
            && self.right_from_left.rotation.angle().max(step.yz().norm() / step.norm()) < ALIGNED_RAD
    }
}

/// The left camera and the right one: from the container, from one file that has both, or from a file each.
fn read(raw: &RawRecording, size: [u32; 2], options: &Options) -> Result<[Described; 2]> {
    let RawRecording { input, folder, hints, .. } = raw;
    let unknown = |what: &str| UnknownCamera(Error::new(input, what).remedy(HOW_TO_GIVE));
    let file = |path: &Path| {
        let described = |calibration| Described { calibration, origin: path.display().to_string() };
        let mut cameras = CalibrationFile::open(path)?.rig(Some(size))?;
        if cameras.len() > hints.first_camera + 1 {
            cameras.drain(..hints.first_camera);
        }
        Ok::<_, Error>((described(cameras[0]), cameras.get(1).copied().map(described)))
    };
    let given = options.camera.as_deref().filter(|_| !hints.is_chosen);
    let (left, right) = match (given, hints.optics.clone(), &hints.files[0]) {
        (Some(given), ..) if numbers(given).is_some() => {
            bail!("the camera `{given}` does not say where the right camera is; {HOW_TO_GIVE}")
        }
        (Some(given), ..) => file(&locate(folder, given.as_ref(), HOW_TO_GIVE)?)?,
        (None, Some(Optics { lead, partner, .. }), _) => (lead, partner),
        (None, None, Some(own)) => file(own)?,
        (None, None, None) => match beside::camchain(folder) {
            Some(chain) => file(&chain)?,
            None => {
                let found = beside::readable(raw, file)?.into_iter().map(|(_, cameras)| cameras);
                let lack = hints
                    .lack
                    .as_deref()
                    .unwrap_or("there is no sensor.yaml, left.yaml, camchain.yaml or calib.txt");
                let rig = found.min_by_key(|(_, right)| right.is_none());
                rig.ok_or_else(|| unknown(&format!("the rig is unknown, as {lack}")))?
            }
        },
    };
    let right = match (&options.right_camera, right, &hints.files[1]) {
        (Some(given), ..) => file(&locate(folder, given, HOW_TO_GIVE)?)?.0,
        (None, Some(right), _) => right,
        (None, None, Some(own)) => file(own)?.0,
        (None, None, None) => bail!(unknown("the right camera has no calibration")),
    };
    Ok([left, right])
}

fn rectified(Described { calibration, origin }: Described) -> Result<Described, Error> {
    let fault = Error::new(origin.as_ref(), "`rectified` is set, but it has no valid `projection_matrix`")
        .remedy("give ROS's calibration, or leave `rectified` out");
    Ok(Described { calibration: calibration.rectified().ok_or(fault)?, origin })
}

fn lens(described: &Described, side: &str, size @ [width, height]: [u32; 2]) -> Result<Lens> {
    let (calibration, origin) = (described.calibration, format!("the {side} camera of {}", described.origin));
    let [fx, fy, cx, cy] = calibration.pinhole;
    Described { calibration, origin: origin.clone() }.check(size)?;
    ensure!(
        fy > 0.0,
        "{origin} has a negative fy; flip the images, and calibrate with rows that run downwards"
    );
    Ok(Lens { camera: Camera { width, height, fx, fy, cx, cy }, distortion: calibration.distortion })
}

fn place(Described { calibration, origin }: &Described) -> Result<Pose, Error> {
    calibration.rig_from_camera.ok_or_else(|| {
        Error::new(origin.as_ref(), "it does not say where the camera is on the rig").remedy(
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
