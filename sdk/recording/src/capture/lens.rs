//! One camera for frames that each have a lens of their own, as a phone's changes with its focus.

use smalti_formats::calibration::Calibration;
use smalti_formats::{Error, Result};
use smalti_sdk::geometry::median;

use super::Capture;
use crate::Sensor;
use crate::camera::{self, have_one_shape};
use crate::optics::{Described, Optics};
use crate::raw_image::Refocus;

/// The widths of ARKit's colour images, in landscape and in portrait.
const PHONE_WIDTHS: [u32; 9] = [480, 640, 720, 960, 1280, 1440, 1920, 2880, 3840];
/// Other colour is taken to be a whole number of times as wide as the depth, up to this.
const MOST_ZOOM: u32 = 6;
/// A lens that moves no pixel by more than this share of the image is the usual one.
const SAME_LENS: f64 = 1e-4;

pub(super) enum Lenses {
    /// Each frame has a pinhole, for images of this size; or else for its colour's.
    Phone(Option<[u32; 2]>),
    /// Each frame has a pinhole, and the rest is this camera's.
    Each(Box<Calibration>),
    Fixed(Box<Optics>),
}

impl Lenses {
    /// The cameras for lead images of `lead_size`, and the size of the images to which the frames' pinholes refer.
    pub fn optics(
        &self,
        capture: &Capture,
        sensor: Sensor,
        lead_size: Option<[u32; 2]>,
        colour_size: Option<[u32; 2]>,
    ) -> Result<(Optics, [u32; 2])> {
        let pinholes = || capture.frames.iter().filter_map(|frame| frame.pinhole);
        let pinhole = [0, 1, 2, 3].map(|at| median(pinholes().map(|it| it[at])).unwrap_or(f64::NAN));
        let lead_size =
            lead_size.ok_or_else(|| Error::new(&capture.input, "the size of its images is unknown"))?;
        let mut usual = match self {
            Self::Fixed(optics) => {
                let colour = optics.partner.clone().filter(|_| sensor == Sensor::Mono);
                return Ok((colour.map_or_else(|| Optics::clone(optics), Optics::from), lead_size));
            }
            Self::Each(shared) => **shared,
            Self::Phone(stated) => Calibration::new(pinhole, stated.or(colour_size)),
        };
        usual.pinhole = pinhole;
        let size = usual.size.unwrap_or_else(|| phone_size(pinhole, lead_size));
        if !have_one_shape([size, lead_size]) {
            let cause = format!(
                "its lens is for images of {}×{}, but they are {}×{}",
                size[0], size[1], lead_size[0], lead_size[1]
            );
            return Err(Error::new(&capture.index, cause).remedy("use the images as they were exported"));
        }
        let each = if pinholes().all(|it| it == pinhole) { "" } else { ", the median of each frame's own" };
        let origin = format!("{}{each}", capture.index.display());
        Ok((Described { calibration: camera::resized(usual, size, lead_size), origin }.into(), size))
    }
}

/// The pinhole of the lead images, for images of `size`.
pub(super) fn in_pixels_of(lead: &Calibration, size: [u32; 2]) -> [f64; 4] {
    camera::resized(*lead, lead.size.unwrap_or(size), size).pinhole
}

/// The size of a phone's colour images where there are none: they have their principal point near the middle.
fn phone_size([_, _, cx, _]: [f64; 4], [width, height]: [u32; 2]) -> [u32; 2] {
    let distance = |side: &u32| (f64::from(*side) - 2.0 * cx).abs();
    let sides = PHONE_WIDTHS.into_iter().chain((1..=MOST_ZOOM).map(|zoom| zoom * width));
    let side = sides.min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(width);
    [side, (f64::from(side) * f64::from(height) / f64::from(width)).round() as u32]
}

/// The way from the `usual` pinhole to a frame's `own`, unless they are the same.
pub(super) fn refocus(usual: [f64; 4], own: [f64; 4], size: [u32; 2]) -> Option<Refocus> {
    let zoom = [0, 1].map(|axis| own[axis] / usual[axis]);
    let centre = |pinhole: [f64; 4], axis: usize| (pinhole[2 + axis] + 0.5) / f64::from(size[axis]);
    let shift = [0, 1].map(|axis| centre(own, axis) - zoom[axis] * centre(usual, axis));
    let is_same = (0..2).all(|axis| (zoom[axis] - 1.0).abs() + shift[axis].abs() < SAME_LENS);
    (!is_same).then(|| Refocus { zoom: zoom.map(|it| it as f32), shift: shift.map(|it| it as f32) })
}
