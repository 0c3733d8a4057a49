//! Finds a recording's calibration, and checks it against the images.

mod beside;
mod file;
mod posed;
mod published;
mod rig;

use std::fmt;
use std::path::Path;

use smalti_formats::calibration::{Calibration, CalibrationFile};
use smalti_formats::{Error, poses};
use smalti_sdk::geometry::{Distortion, Pose};
use smalti_sdk::prelude::*;

use crate::damage::first_agreed;
use crate::optics::{Described, Optics};
use crate::paths::locate;
use crate::raw::RawRecording;
use crate::raw_image::RawImage;
use crate::{Options, Sensor};
pub use file::RecordedCamera;
pub(crate) use file::{delay_entry, noise_entry};
pub(crate) use posed::body_from_camera;
pub(crate) use published::readout_s as published_readout_s;
pub(crate) use rig::{MIN_BASELINE_M, Rig};

const HOW_TO_GIVE: &str = "pass `--camera FX,FY,CX,CY` in pixels, or `--camera FILE` with a calibration file";
/// A focal length under this share of the image's side would see over 157°, so it is not in pixels.
const MIN_FOCAL_SHARE: f64 = 0.1;
/// A principal point further than this share of the side from the middle suggests another resolution.
const USUAL_CENTRE_OFFSET: f64 = 0.15;
/// Two sizes show one view only if they have the same shape, to within this share.
const SHAPE_TOLERANCE: f64 = 0.01;
/// A phone's main camera is like a lens of this focal length on film of this width, once its video is stabilised.
const USUAL_FOCAL_MM: f64 = 29.0;
const FILM_WIDTH_MM: f64 = 36.0;
/// The standard deviation of such a guess, as a share of it.
pub(crate) const GUESS_SIGMA: f64 = 0.3;

/// The error for a recording that has no calibration, and was given none.
#[derive(Debug)]
pub struct UnknownCamera(Error);

impl fmt::Display for UnknownCamera {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl std::error::Error for UnknownCamera {}

/// The cameras of an RGB-D recording or a single camera's: those given, else its own, else published ones.
pub(crate) fn find(raw: &RawRecording, options: &Options) -> Result<Optics> {
    let RawRecording { folder, hints, .. } = raw;
    let sizes @ [_, colour_size] = sizes(raw);
    let read_as = |path: &Path, sensor, sizes| read(path, sensor, sizes, hints.first_camera);
    let read = |path: &Path| read_as(path, options.kind, sizes);
    let given = |text: &str, sensor, sizes| match numbers(text) {
        Some(_) => typed(text).map(Optics::from),
        None => Ok(read_as(&locate(folder, text.as_ref(), HOW_TO_GIVE)?, sensor, sizes)?),
    };
    let mut optics = match (options.camera.as_deref().filter(|_| !hints.is_chosen), hints.optics.clone()) {
        (Some(text), own) => match (given(text, options.kind, sizes)?, own) {
            // A colour camera that stands apart is not the one that was given.
            (Optics { lead, partner: None, .. }, Some(own)) if own.partner_from_lead.is_some() => {
                Optics { lead, ..own }
            }
            (optics, _) => optics,
        },
        (None, Some(own)) => own,
        (None, None) => match beside::optics(raw, options.kind, read)? {
            Some(optics) => published::completed(optics, raw, options.kind),
            None => published::optics(raw, options.kind).ok_or_else(|| unknown(raw))?,
        },
    };
    if let Some(text) = &options.colour_camera {
        optics.partner = Some(given(text, Sensor::Mono, [colour_size, None])?.lead);
    }
    if let Some(name) = &options.colour_from_depth {
        optics.partner_from_lead = Some(extrinsics(&locate(folder, name, "correct `colour_from_depth`")?)?);
    }
    Ok(optics)
}

/// A first guess of a single camera that nothing describes.
pub(crate) fn guess(raw: &RawRecording, size: [u32; 2]) -> Described {
    let (stated_mm, [width, height]) = (raw.hints.focal_mm, size.map(f64::from));
    let focal = width.max(height) * stated_mm.unwrap_or(USUAL_FOCAL_MM) / FILM_WIDTH_MM;
    let origin = match stated_mm {
        Some(focal_mm) => format!("a first guess by the {focal_mm} mm that the video states"),
        None => "a first guess, as there is no calibration".into(),
    };
    Described {
        calibration: Calibration::new([focal, focal, (width - 1.0) / 2.0, (height - 1.0) / 2.0], Some(size)),
        origin,
    }
}

fn unknown(raw: &RawRecording) -> UnknownCamera {
    let lack = raw.hints.lack.as_deref().unwrap_or("no calibration file, such as camera.yaml, lies with it");
    let remedy = format!("{HOW_TO_GIVE}{}", published::hint(raw));
    UnknownCamera(
        Error::new(&raw.input, format!("the camera's intrinsics are unknown, as {lack}")).remedy(remedy),
    )
}

/// The width and height of the lead images and of their partners, where they are known.
type Sizes = [Option<[u32; 2]>; 2];

fn sizes(raw: &RawRecording) -> Sizes {
    // Whatever is wrong with the images is told when they are decoded.
    let size = |raw_image: &RawImage| raw_image.open().map(|image| image.size());
    let partners = raw.raw_frames().filter_map(|raw_frame| raw_frame.partner.as_ref());
    let found =
        [first_agreed(raw.raw_frames(), |raw_frame| size(&raw_frame.lead)), first_agreed(partners, size)];
    found.map(|size| size.ok().flatten())
}

/// `index` is that of the lead images' camera in a rig.
fn read(path: &Path, sensor: Sensor, sizes: Sizes, index: usize) -> Result<Optics, Error> {
    let file = CalibrationFile::open(path)?;
    if index > 0
        && let Some(&calibration) = file.rig(sizes[0])?.get(index)
    {
        return Ok(Described { calibration, origin: path.display().to_string() }.into());
    }
    optics(&file, path, sensor, sizes)
}

/// The cameras in a file, which messages call `name`, for an RGB-D recording or a single camera's.
pub(crate) fn optics(
    file: &CalibrationFile,
    name: &Path,
    sensor: Sensor,
    [lead, partner]: Sizes,
) -> Result<Optics, Error> {
    let described = |calibration| Described { calibration, origin: name.display().to_string() };
    if sensor != Sensor::Rgbd {
        return Ok(described(file.single(lead)?).into());
    }
    let cameras = file.rgbd(lead, partner)?;
    Ok(Optics {
        lead: described(cameras.depth),
        partner: cameras.colour.map(described),
        partner_from_lead: cameras.colour_from_depth,
    })
}

fn extrinsics(path: &Path) -> Result<Pose, Error> {
    poses::read_matrix(path)?
        .ok_or_else(|| Error::new(path, "its numbers are not finite").remedy("write a 4×4 matrix"))
}

fn numbers(text: &str) -> Option<Vec<f64>> {
    let words = text.split([',', ';', ' ', '\t', '[', ']', '(', ')']).filter(|word| !word.is_empty());
    words.map(|word| word.parse().ok()).collect()
}

fn typed(text: &str) -> Result<Described> {
    let pinhole = numbers(text).and_then(|numbers| numbers.try_into().ok());
    let pinhole = pinhole.with_context(|| {
        format!("the camera `{text}` is not four numbers with decimal points; {HOW_TO_GIVE}")
    })?;
    Ok(Described { calibration: Calibration::new(pinhole, None), origin: format!("the camera `{text}`") })
}

pub(crate) fn have_one_shape(sizes: [[u32; 2]; 2]) -> bool {
    let [first, second] = sizes.map(|[width, height]| f64::from(width) / f64::from(height));
    (first / second - 1.0).abs() <= SHAPE_TOLERANCE
}

/// The same lens, once its images of size `from` have been resized `to`.
pub(crate) fn resized(mut calibration: Calibration, from: [u32; 2], to: [u32; 2]) -> Calibration {
    if from != to {
        let [across, down] = [0, 1].map(|axis| f64::from(to[axis]) / f64::from(from[axis]));
        let [fx, fy, cx, cy] = calibration.pinhole;
        calibration.pinhole = [fx * across, fy * down, (cx + 0.5) * across - 0.5, (cy + 0.5) * down - 0.5];
    }
    calibration.size = Some(to);
    calibration
}

impl Described {
    /// Whether it is for images of `size`: by its own word, or else by its principal point.
    pub fn suits(&self, size: [u32; 2]) -> bool {
        self.calibration.size.map_or_else(|| self.is_centred(size), |calibrated| calibrated == size)
    }

    fn is_centred(&self, size: [u32; 2]) -> bool {
        let share = |axis: usize| (self.calibration.pinhole[2 + axis] + 0.5) / f64::from(size[axis]);
        (0..2).all(|axis| (share(axis) - 0.5).abs() <= USUAL_CENTRE_OFFSET)
    }

    pub fn resized(&self, from: [u32; 2], to: [u32; 2]) -> Self {
        let origin = format!("{}, scaled from {}×{}", self.origin, from[0], from[1]);
        Self { calibration: resized(self.calibration, from, to), origin }
    }

    pub fn check(&self, size @ [width, height]: [u32; 2]) -> Result<()> {
        let Self { calibration, origin } = self;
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
        if !self.is_centred(size) {
            warn!("{centre}, far from the middle of the {width}×{height} images; is it for another size?");
        }
        Ok(())
    }

    /// Its numbers and its origin, for a user to check.
    pub fn words(&self, [width, height]: [u32; 2]) -> String {
        let [fx, fy, cx, cy] = self.calibration.pinhole.map(|number| (number * 1e3).round() / 1e3);
        let lens = match self.calibration.distortion {
            Distortion::None => "no",
            Distortion::RadialTangential(_) => "radial-tangential",
            Distortion::Rational(_) => "rational",
            Distortion::Equidistant(_) => "equidistant",
        };
        let more = if self.calibration.has_prism_or_tilt() { " with a thin prism or tilt" } else { "" };
        format!(
            "{width}×{height}, fx {fx}, fy {fy}, cx {cx}, cy {cy}, {lens} distortion{more}, from {}",
            self.origin
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::raw::Unit;

    const VGA: [u32; 2] = [640, 480];

    fn pinhole(folder: &str, given: Option<&str>, size: [u32; 2]) -> Result<[f64; 4], String> {
        let raw = RawRecording::new(folder.as_ref(), folder.into(), [None, None], Unit::usual(1.0, ""));
        let found = find(&raw, &Options { camera: given.map(String::from), ..Options::default() });
        let checked = found.and_then(|found| found.lead.check(size).map(|()| found.lead.calibration.pinhole));
        checked.map_err(|error| error.to_string())
    }

    #[test]
    fn a_tum_folder_is_known_by_its_own_name_unless_a_camera_is_given() {
        assert_eq!(pinhole("rgbd_dataset_freiburg2_xyz/", None, VGA).unwrap()[0], 520.9);
        assert_eq!(pinhole("freiburg2", Some("481.2, -480, 319.5, 239.5"), VGA).unwrap()[1], -480.0);
        assert!(pinhole("freiburg2/mine", None, VGA).unwrap_err().contains("--camera"));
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
            assert!(pinhole("scan", Some(given), VGA).unwrap_err().contains(named), "{given}");
        }
    }
}
