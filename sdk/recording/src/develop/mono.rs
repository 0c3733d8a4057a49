//! The frames of a single camera.

use smalti_formats::Error;
use smalti_sdk::messages::Frame;
use smalti_sdk::{Array, Result};

use super::remap::Remap;
use super::{Developed, Studio, Uncorrected};
use crate::camera::{RecordedCamera, UnknownCamera};
use crate::damage::{Damage, Kind, first_agreed};
use crate::footage::Footage;
use crate::still::{Image, Still};
use crate::{Fact, Options, Shot, blank_frame, camera};

pub(super) fn prepare(footage: &Footage, options: &Options, facts: &mut Vec<Fact>) -> Result<Uncorrected> {
    let size = first_agreed(footage.takes(), |take| checked_size(&take.lead))?.unwrap_or_default();
    let (mut camera, is_guessed) = match camera::find(footage, options) {
        Err(error) if options.guess_camera && error.is::<UnknownCamera>() => {
            (camera::guess(footage, size), true)
        }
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
    let studio = Studio::new(camera.calibration, move |take| {
        let colour = picture(&take.lead, size, |image, colour| {
            remap.refocused(take.lead.refocus).colour(colour, size, |raw| image.decode_colour(raw))
        });
        let blank = blank_frame(take.lead.time, remap.camera());
        developed(colour.map(|colour| Shot::Frame(Frame { colour: Some(colour), ..blank })))
    });
    let mut recorded = RecordedCamera::mono(&camera.clone().into());
    recorded.guessed_size = is_guessed.then_some(size);
    Ok((Studio { remap: for_masks, ..studio }, camera, recorded))
}

/// The size of an image that decodes.
pub(super) fn checked_size(still: &Still) -> Result<[u32; 2], Error> {
    let image = still.open()?;
    image.decode_colour(&mut vec![[0; 4]; image.pixels()]).map(|()| image.size())
}

/// What `decode` makes of an image, which must be of `size`.
pub(super) fn picture(
    still: &Still,
    size @ [width, height]: [u32; 2],
    decode: impl FnOnce(&Image, &mut [[u8; 4]]) -> Result<(), Error>,
) -> Result<Array<[u8; 4]>, Error> {
    let image = still.open()?;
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
pub(super) fn developed(shot: Result<Shot, Error>) -> Developed {
    match shot {
        Ok(shot) => (Some(shot), Vec::new()),
        Err(error) => (None, vec![Damage(Kind::UnreadableImage, error)]),
    }
}
