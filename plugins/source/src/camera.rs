//! Finds a recording's calibration, and checks it against the images.

use std::path::{Path, PathBuf};

use smalti_formats::Error;
use smalti_formats::calibration::{self, Calibration};
use smalti_sdk::prelude::*;

use crate::folder::locate;

const HOW_TO_GIVE: &str = "pass `--camera FX,FY,CX,CY` in pixels, or `--camera FILE` with a calibration file";

/// The colour cameras of the TUM RGB-D benchmark, to which its depth is registered. Its authors advise
/// against undistorting that depth, so their distortion is left out.
const TUM_CAMERAS: [(&str, [f64; 4]); 3] = [
    ("freiburg1", [517.3, 516.5, 318.6, 255.3]),
    ("freiburg2", [520.9, 521.0, 325.1, 249.7]),
    ("freiburg3", [535.4, 539.2, 320.1, 247.6]),
];
const TUM_SIZE: [u32; 2] = [640, 480];
/// Their rolling shutters take most of a frame's 33 ms.
const TUM_READOUT_S: f64 = 0.028;

/// A focal length under this share of the image's side would see over 157°, so it is not in pixels.
const MIN_FOCAL_SHARE: f64 = 0.1;
/// A principal point further than this share of the side from the middle suggests another resolution.
const USUAL_CENTRE_OFFSET: f64 = 0.15;

/// The calibration for images of `size`: the given one, else the recording's `own`, else a published one.
pub(crate) fn find(
    folder: &Path,
    given: Option<&str>,
    own: Option<PathBuf>,
    size: [u32; 2],
) -> Result<Calibration> {
    let from_file = |path: PathBuf| calibration::read(&path).map(|read| (read, path.display().to_string()));
    let own = own
        .or_else(|| Some(folder.join("camera.yaml")).filter(|path| path.exists()))
        .or_else(|| camchain(folder));
    let (calibration, origin) = match (given, own) {
        (Some(given), _) => match numbers(given) {
            Some(numbers) => {
                let pinhole = numbers.try_into().ok().with_context(|| {
                    format!("the camera `{given}` is not four numbers with decimal points; {HOW_TO_GIVE}")
                })?;
                (Calibration::new(pinhole, None), format!("the camera `{given}`"))
            }
            None => from_file(locate(folder, given.as_ref(), HOW_TO_GIVE)?)?,
        },
        (None, Some(own)) => from_file(own)?,
        (None, None) => published(folder).ok_or_else(|| {
            Error::new(folder, "the camera is unknown, as there is no camera.yaml")
                .remedy(format!("{HOW_TO_GIVE} (ICL-NUIM's is 481.2,-480,319.5,239.5)"))
        })?,
    };
    check(&calibration, &origin, size)?;
    Ok(calibration)
}

/// Kalibr's result in a folder. Of several, one that has the IMU too.
pub(crate) fn camchain(folder: &Path) -> Option<PathBuf> {
    let names = folder.read_dir().ok()?.flatten().filter_map(|entry| entry.file_name().into_string().ok());
    let chains =
        names.filter(|name| name.contains("camchain") && name.ends_with(".yaml") && !name.starts_with('.'));
    chains.min_by_key(|name| (!name.contains("imucam"), name.clone())).map(|name| folder.join(name))
}

pub(crate) fn numbers(text: &str) -> Option<Vec<f64>> {
    let words = text.split([',', ';', ' ', '[', ']']).filter(|word| !word.is_empty());
    words.map(|word| word.parse().ok()).collect()
}

fn published(folder: &Path) -> Option<(Calibration, String)> {
    // The name as typed, and then the one behind `.` or a link.
    let paths = [Some(folder.to_owned()), folder.canonicalize().ok()];
    let (name, pinhole) = paths.iter().flatten().filter_map(|path| path.file_name()).find_map(|folder| {
        TUM_CAMERAS.into_iter().find(|(name, _)| folder.to_string_lossy().contains(name))
    })?;
    Some((Calibration::new(pinhole, Some(TUM_SIZE)), format!("the published {name} calibration")))
}

/// The readout time of a TUM folder's camera, in seconds.
pub(crate) fn published_readout(folder: &Path) -> Option<f64> {
    published(folder).map(|_| TUM_READOUT_S)
}

pub(crate) fn check(calibration: &Calibration, origin: &str, size @ [width, height]: [u32; 2]) -> Result<()> {
    if let Some([for_width, for_height]) = calibration.size.filter(|&calibrated| calibrated != size) {
        bail!(
            "{origin} is for {for_width}×{for_height} images, but these are {width}×{height}; \
             pass the calibration for this size with `--camera`"
        );
    }
    let ([fx, fy, cx, cy], [columns, rows]) = (calibration.pinhole, size.map(f64::from));
    ensure!(
        (fx + fy).is_finite() && fx >= MIN_FOCAL_SHARE * columns && fy.abs() >= MIN_FOCAL_SHARE * rows,
        "{origin} has focal lengths {fx} and {fy}, which cannot be those of {width}×{height} images; \
         give them in pixels, with a positive fx"
    );
    let centre = format!("{origin} has its principal point at ({cx}, {cy})");
    ensure!(
        (0.0..=columns - 1.0).contains(&cx) && (0.0..=rows - 1.0).contains(&cy),
        "{centre}, outside the {width}×{height} images; give the calibration for this size"
    );
    if [(cx + 0.5) / columns, (cy + 0.5) / rows].iter().any(|share| (share - 0.5).abs() > USUAL_CENTRE_OFFSET)
    {
        warn!("{centre}, far from the middle of the {width}×{height} images; is it for another size?");
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pinhole(folder: &str, given: Option<&str>, size: [u32; 2]) -> Result<[f64; 4], String> {
        find(folder.as_ref(), given, None, size).map(|found| found.pinhole).map_err(|error| error.to_string())
    }

    #[test]
    fn a_tum_folder_is_known_by_its_own_name_unless_a_camera_is_given() {
        assert_eq!(pinhole("rgbd_dataset_freiburg2_xyz/", None, TUM_SIZE).unwrap()[0], 520.9);
        assert_eq!(pinhole("freiburg2", Some("481.2, -480, 319.5, 239.5"), TUM_SIZE).unwrap()[1], -480.0);
        assert!(pinhole("freiburg2/mine", None, TUM_SIZE).unwrap_err().contains("--camera"));
        assert!(pinhole("freiburg2", None, [320, 240]).unwrap_err().contains("640×480"));
    }

    #[test]
    fn impossible_numbers_are_refused() {
        for (given, named) in [
            ("525,525,320", "four numbers"),
            ("525,0,525,0,319,5,239,5", "four numbers"),
            ("3.6,3.6,320,240", "in pixels"),
            ("inf,525,320,240", "in pixels"),
            ("525,525,nan,240", "principal point"),
            ("1050,1050,960,540", "principal point"),
            ("absent.yaml", "no such file"),
        ] {
            assert!(pinhole("scan", Some(given), TUM_SIZE).unwrap_err().contains(named), "{given}");
        }
    }
}
