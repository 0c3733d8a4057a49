//! The frames of a stereo rig.

use smalti_formats::Error;
use smalti_sdk::Result;
use smalti_sdk::messages::{Eye, Stamp, StereoFrame};
use smalti_sdk::prelude::warn;

use super::Converter;
use super::mono::{checked_size, converted, picture};
use crate::camera::Rig;
use crate::damage::first_agreed;
use crate::raw::{RawFrame, RawRecording};
use crate::raw_image::{Image, RawImage};
use crate::{Fact, Options, Shot};

pub(super) fn prepare(raw: &RawRecording, options: &Options, facts: &mut Vec<Fact>) -> Result<Converter> {
    let sizes = |raw_frame: &RawFrame| Ok([checked_size(&raw_frame.lead)?, checked_size(right(raw_frame)?)?]);
    let sizes = first_agreed(raw.raw_frames(), sizes)?.unwrap_or_default();
    let rig = Rig::find(raw, sizes, options)?;
    if let Some(camera) = rig.cameras.iter().find(|it| it.calibration.readout_s.is_some_and(|s| s != 0.0)) {
        warn!(
            "{}: its `readout_s` is not used, as a stereo rig's shutters are taken to be global",
            camera.origin
        );
    }
    let state = if rig.is_rectified() { "rectified" } else { "not rectified" };
    facts.extend([
        ("left camera", rig.cameras[0].words(sizes[0])),
        ("right camera", rig.cameras[1].words(sizes[1])),
        ("baseline", format!("{:.4} m, {state}", rig.right_from_left.translation.vector.norm())),
    ]);
    Ok(Converter::new(rig.cameras[0].calibration, move |raw_frame| converted(pair(&rig, raw_frame))))
}

fn right(raw_frame: &RawFrame) -> Result<&RawImage, Error> {
    raw_frame.partner.as_ref().ok_or_else(|| Error::new(&raw_frame.lead.name, "it has no right image"))
}

fn pair(rig: &Rig, raw_frame: &RawFrame) -> Result<Shot, Error> {
    let eye = |raw_image: &RawImage, side: usize| {
        let lens = rig.lenses[side];
        let size = [lens.camera.width, lens.camera.height];
        let decode = |image: &Image, colour: &mut [[u8; 4]]| match &rig.remaps[side] {
            Some(remap) => remap.colour(colour, size, |raw| image.decode_colour(raw)),
            None => image.decode_colour(colour),
        };
        picture(raw_image, size, decode).map(|image| Eye { lens, image })
    };
    Ok(Shot::Pair(Box::new(StereoFrame {
        stamp: Stamp::new(0, raw_frame.lead.time),
        left: eye(&raw_frame.lead, 0)?,
        right: eye(right(raw_frame)?, 1)?,
        right_from_left: rig.right_from_left,
        is_rectified: rig.is_rectified(),
        disparity_range: rig.cameras[0].calibration.disparity_range,
    })))
}
