//! The frames of a single camera.

use smalti_formats::Error;
use smalti_sdk::messages::Frame;
use smalti_sdk::{Array, Result};

use super::remap::Remap;
use super::{Converted, Converter, Uncorrected};
use crate::camera::{RecordedCamera, UnknownCamera};
use crate::damage::{Damage, Kind, first_agreed};
use crate::raw::RawRecording;
use crate::raw_image::{Image, RawImage};
use crate::{Fact, Options, Shot, blank_frame, camera};

pub(super) fn prepare(raw: &RawRecording, options: &Options, facts: &mut Vec<Fact>) -> Result<Uncorrected> {
    let size = first_agreed(raw.raw_frames(), |raw_frame| checked_size(&raw_frame.lead))?.unwrap_or_default();
    let (mut camera, is_guessed) = match camera::find(raw, options) {
        Err(error) if options.guess_camera && error.is::<UnknownCamera>() => (camera::guess(raw, size), true),
        found => (found?.lead, false),
    };
    camera.check(size).map_err(|error| match options.guess_camera && !is_guessed {
        true => smalti_sdk::anyhow!("{error:#}; without any calibration, `video` finds the lens itself"),
        false => error,
    })?;
    camera.calibration.size = Some(size);
    facts.push(("camera", camera.words(size)));
    let remap = Remap::filled(&camera.calibration, size);
    let for_masks = Some(remap.clone());
    let converter = Converter::new(camera.calibration, move |raw_frame| {
        let colour = picture(&raw_frame.lead, size, |image, colour| {
            remap.refocused(raw_frame.lead.refocus).colour(colour, size, |raw| image.decode_colour(raw))
        });
        let blank = blank_frame(raw_frame.lead.time, remap.camera());
        converted(colour.map(|colour| Shot::Frame(Frame { colour: Some(colour), ..blank })))
    });
    let mut recorded = RecordedCamera::mono(&camera.clone().into());
    recorded.guessed_size = is_guessed.then_some(size);
    Ok((Converter { remap: for_masks, ..converter }, camera, recorded))
}

/// The size of an image that decodes.
pub(super) fn checked_size(raw_image: &RawImage) -> Result<[u32; 2], Error> {
    let image = raw_image.open()?;
    image.decode_colour(&mut vec![[0; 4]; image.pixels()]).map(|()| image.size())
}

/// What `decode` makes of an image, which must be of `size`.
pub(super) fn picture(
    raw_image: &RawImage,
    size @ [width, height]: [u32; 2],
    decode: impl FnOnce(&Image, &mut [[u8; 4]]) -> Result<(), Error>,
) -> Result<Array<[u8; 4]>, Error> {
    let image = raw_image.open()?;
    if image.size() != size {
        let [its_width, its_height] = image.size();
        let cause =
            format!("it is {its_width}×{its_height}, but its camera's calibration is for {width}×{height}");
        return Err(image.error(cause).remedy("give all of a camera's images the same size"));
    }
    let mut outcome = Ok(());
    let colour = Array::build(image.pixels(), |colour| outcome = decode(&image, colour));
    outcome.map(|()| colour)
}

/// A frame that lacks an image is skipped.
pub(super) fn converted(shot: Result<Shot, Error>) -> Converted {
    match shot {
        Ok(shot) => (Some(shot), Vec::new()),
        Err(error) => (None, vec![Damage(Kind::UnreadableImage, error)]),
    }
}
