//! The recording of a single camera.

use std::path::{Path, PathBuf};

use smalti_formats::Error;
use smalti_formats::image::ImageFile;
use smalti_sdk::messages::Frame;
use smalti_sdk::{Array, Result};

use crate::damage::{Damage, Kind, first_readable};
use crate::folder::Footage;
use crate::frame_list::check_presence;
use crate::layout::Reel;
use crate::recording::{Loaded, Shot, blank_frame};
use crate::remap::Remap;
use crate::{Params, camera};

pub(crate) fn open(folder: PathBuf, reel: &Reel, params: &Params) -> Result<Footage> {
    let entries = params.select(reel.entries()?);
    check_presence(reel.path(), "listed", entries.iter())?;
    let size = first_readable(entries.iter(), entries.len(), |entry| checked_size(&entry.path))?;
    let size = size.unwrap_or_default();
    let calibration = camera::find(&folder, params.camera.as_deref(), reel.calibration(), size)?;
    let remap = Remap::filled(&calibration, size);
    let times = entries.iter().map(|entry| entry.time).collect();
    let load = move |index: usize| {
        let entry = &entries[index];
        let colour = picture(&entry.path, size, |file, colour| {
            remap.colour(colour, size, |raw| file.decode_colour(raw))
        });
        loaded(colour.map(|colour| {
            Shot::Frame(Frame { colour: Some(colour), ..blank_frame(entry.time, remap.camera()) })
        }))
    };
    Ok(Footage { folder, times, calibration, load: Box::new(load) })
}

/// The size of an image that decodes.
pub(crate) fn checked_size(path: &Path) -> Result<[u32; 2], Error> {
    let file = ImageFile::open(path)?;
    file.decode_colour(&mut vec![[0; 4]; file.pixels()]).map(|()| file.size())
}

/// What `decode` makes of an image, which must be of `size`.
pub(crate) fn picture(
    path: &Path,
    size @ [width, height]: [u32; 2],
    decode: impl FnOnce(&ImageFile, &mut [[u8; 4]]) -> Result<(), Error>,
) -> Result<Array<[u8; 4]>, Error> {
    let file = ImageFile::open(path)?;
    if file.size() != size {
        let [its_width, its_height] = file.size();
        let cause =
            format!("it is {its_width}×{its_height}, but its camera's calibration is for {width}×{height}");
        return Err(Error::new(path, cause).remedy("give all of a camera's images the same size"));
    }
    let mut outcome = Ok(());
    let colour = Array::build(file.pixels(), |colour| outcome = decode(&file, colour));
    outcome.map(|()| colour)
}

/// A frame that lacks an image is skipped.
pub(crate) fn loaded(shot: Result<Shot, Error>) -> Loaded {
    match shot {
        Ok(shot) => (Some(shot), Vec::new()),
        Err(error) => (None, vec![Damage(Kind::UnreadableImage, error)]),
    }
}
