//! The frames of a stereo rig.

use smalti_formats::Error;
use smalti_sdk::Result;
use smalti_sdk::messages::{Eye, Stamp, StereoFrame};
use smalti_sdk::prelude::warn;

use super::Studio;
use super::mono::{checked_size, developed, picture};
use crate::camera::Rig;
use crate::damage::first_agreed;
use crate::footage::{Footage, Take};
use crate::still::{Image, Still};
use crate::{Fact, Options, Shot};

pub(super) fn prepare(footage: &Footage, options: &Options, facts: &mut Vec<Fact>) -> Result<Studio> {
    let sizes = |take: &Take| Ok([checked_size(&take.lead)?, checked_size(right(take)?)?]);
    let sizes = first_agreed(footage.takes(), sizes)?.unwrap_or_default();
    let rig = Rig::find(footage, sizes, options)?;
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
    Ok(Studio::new(rig.cameras[0].calibration, move |take| developed(pair(&rig, take))))
}

fn right(take: &Take) -> Result<&Still, Error> {
    take.partner.as_ref().ok_or_else(|| Error::new(&take.lead.name, "it has no right image"))
}

fn pair(rig: &Rig, take: &Take) -> Result<Shot, Error> {
    let eye = |still: &Still, side: usize| {
        let lens = rig.lenses[side];
        let size = [lens.camera.width, lens.camera.height];
        let decode = |image: &Image, colour: &mut [[u8; 4]]| match &rig.remaps[side] {
            Some(remap) => remap.colour(colour, size, |raw| image.decode_colour(raw)),
            None => image.decode_colour(colour),
        };
        picture(still, size, decode).map(|image| Eye { lens, image })
    };
    Ok(Shot::Pair(Box::new(StereoFrame {
        stamp: Stamp::new(0, take.lead.time),
        left: eye(&take.lead, 0)?,
        right: eye(right(take)?, 1)?,
        right_from_left: rig.right_from_left,
        is_rectified: rig.is_rectified(),
        disparity_range: rig.cameras[0].calibration.disparity_range,
    })))
}
