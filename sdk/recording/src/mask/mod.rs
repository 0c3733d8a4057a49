//! The user's masks: one image for every frame, or a folder with an image for each.

mod folder;

use std::path::Path;

use smalti_formats::image::{self, ImageFile};
use smalti_formats::{Error, Result};
use smalti_sdk::Array;
use smalti_sdk::messages::{Mask, Stamp};
use smalti_sdk::prelude::warn;

use crate::camera::have_one_shape;
use crate::convert::{Converter, Remap};
use crate::paths::locate;
use crate::raw::{RawFrame, RawRecording};
use crate::{Fact, Options};
use folder::MaskFolder;

const LEFT_OUT: u8 = Mask::UNTRUSTED | Mask::UNMAPPED;
const HOW_TO_DRAW: &str = "paint what to leave out in white, and what to keep in black";

/// Gives each frame its mask.
pub(crate) struct Masks {
    /// From the image on which they are drawn to the frames' camera.
    remap: Remap,
    images: Images,
}

enum Images {
    /// The flags of every frame.
    One(Array<u8>),
    Folder {
        folder: MaskFolder,
        frames: usize,
        unmasked: usize,
    },
}

impl Masks {
    /// The masks that the options name, checked as far as the frames have been read ahead.
    pub fn find(
        raw: &RawRecording,
        converter: &Converter,
        options: &Options,
        facts: &mut Vec<Fact>,
    ) -> Result<Option<Self>> {
        let Some(name) = &options.mask else { return Ok(None) };
        let path = locate(&raw.folder, name, "give `--mask` an image, or a folder of images")?;
        let remap = converter.remap.clone().ok_or_else(|| {
            Error::new(&path, "a stereo rig's images cannot be masked").remedy("leave `--mask` out")
        })?;
        let (images, words) = match path.is_dir() {
            true => open_folder(MaskFolder::open(&path, raw)?, raw, &remap)?,
            false => open_image(&path, &remap)?,
        };
        facts.push(("mask", words));
        Ok(Some(Self { remap, images }))
    }

    /// The mask of the next frame, if it has one.
    pub fn next(&mut self, raw_frame: &RawFrame, stamp: Stamp) -> Result<Option<Mask>> {
        let flags = match &mut self.images {
            Images::One(flags) => Some(flags.clone()),
            Images::Folder { folder, frames, unmasked } => {
                let file = folder.file(raw_frame)?;
                *frames += 1;
                *unmasked += usize::from(file.is_none());
                file.map(|file| read(file, &self.remap)).transpose()?
            }
        };
        Ok(flags.map(|flags| Mask { stamp, camera: self.remap.camera(), flags }))
    }

    /// Warns of frames without a mask, and fails if none had one.
    pub fn conclude(&self) -> Result<()> {
        let Images::Folder { folder, frames, unmasked: unmasked @ 1.. } = &self.images else { return Ok(()) };
        if unmasked == frames {
            return Err(folder.mismatch());
        }
        warn!(
            "{}: {unmasked} of {frames} frames have no mask in it, and are used whole",
            folder.path.display()
        );
        Ok(())
    }
}

fn open_image(path: &Path, remap: &Remap) -> Result<(Images, String)> {
    let flags = read(path, remap)?;
    if !flags.contains(&0) {
        return Err(Error::new(path, "the mask leaves out every pixel, as none is black").remedy(HOW_TO_DRAW));
    }
    if !flags.contains(&LEFT_OUT) {
        let cause = "the mask leaves out nothing, as all of it is black or transparent";
        warn!("{}", Error::new(path, cause).remedy(HOW_TO_DRAW));
    }
    let words = format!("{} leaves out {:.1}% of every frame", path.display(), percentage(&flags));
    Ok((Images::One(flags), words))
}

fn open_folder(folder: MaskFolder, raw: &RawRecording, remap: &Remap) -> Result<(Images, String)> {
    let mut first = None;
    for raw_frame in raw.raw_frames() {
        let Some(file) = folder.file(raw_frame)? else { continue };
        check_shape(file, image::header(file)?.size, remap)?;
        first = first.or(Some(file));
    }
    let first = first.unwrap_or(folder.first());
    let share = percentage(&read(first, remap)?);
    let words = format!("{}; {} leaves out {share:.1}% of its frame", folder.words(), first.display());
    Ok((Images::Folder { folder, frames: 0, unmasked: 0 }, words))
}

/// The flags of the frames' pixels.
fn read(path: &Path, remap: &Remap) -> Result<Array<u8>> {
    let file = ImageFile::open(path)?;
    check_shape(path, file.size(), remap)?;
    let mut marked = vec![false; file.pixels()];
    file.decode_mask(&mut marked)?;
    Ok(remap.nearest(&marked, file.size()).map(|is_marked| if is_marked { LEFT_OUT } else { 0 }).collect())
}

fn check_shape(path: &Path, size @ [width, height]: [u32; 2], remap: &Remap) -> Result<()> {
    let recorded @ [columns, rows] = remap.recorded_size();
    if have_one_shape([size, recorded]) {
        return Ok(());
    }
    let cause = format!("the mask is {width}×{height}, which is not the shape of {columns}×{rows}");
    Err(Error::new(path, cause)
        .remedy("draw it on a whole colour image of the recording, or on a depth image if no colour is read"))
}

fn percentage(flags: &[u8]) -> f64 {
    100.0 * flags.iter().filter(|&&flags| flags != 0).count() as f64 / flags.len() as f64
}
