//! One image of any container, which stays encoded until it is needed.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use smalti_formats::image::{self, ImageFile};
use smalti_formats::klg::KlgFrame;
use smalti_formats::{Error, Result};
use smalti_ros::{Content, Picture};

#[derive(Clone)]
pub(crate) struct RawImage {
    /// Seconds.
    pub time: f64,
    /// Its file, or words that tell where in a file it is.
    pub name: PathBuf,
    /// How many images of its stream come before it.
    pub index: usize,
    /// The frame number in its file's name.
    pub number: Option<u64>,
    /// How its own lens differs from its stream's usual one.
    pub refocus: Option<Refocus>,
    held: Held,
}

/// Where a place in the usual lens's image is in one frame's: at `zoom * place + shift`, in shares of each side.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Refocus {
    pub zoom: [f32; 2],
    pub shift: [f32; 2],
}

/// Reads an image, given its name.
pub(crate) type Load = Arc<dyn Fn(&Path) -> Result<Pixels> + Send + Sync>;

#[derive(Clone)]
enum Held {
    OnDisk,
    InMemory(Arc<Pixels>),
    OnDemand(Load),
}

/// One channel that is decoded already.
pub(crate) struct Samples {
    pub size: [u32; 2],
    pub values: Vec<f32>,
    pub has_floats: bool,
}

pub(crate) enum Pixels {
    File(ImageFile),
    Message(Picture),
    /// With its width and height.
    Log(KlgFrame, [u32; 2]),
    Samples(Samples),
}

/// A still whose header has been read.
pub(crate) struct Image<'a> {
    pub name: &'a Path,
    pixels: Arc<Pixels>,
}

impl RawImage {
    pub fn on_disk(time: f64, path: PathBuf, index: usize) -> Self {
        Self { time, name: path, index, number: None, refocus: None, held: Held::OnDisk }
    }

    pub fn in_memory(time: f64, name: PathBuf, index: usize, pixels: Pixels) -> Self {
        Self { held: Held::InMemory(Arc::new(pixels)), ..Self::on_disk(time, name, index) }
    }

    pub fn on_demand(time: f64, name: PathBuf, index: usize, load: Load) -> Self {
        Self { held: Held::OnDemand(load), ..Self::on_disk(time, name, index) }
    }

    pub fn open(&self) -> Result<Image<'_>> {
        let pixels = match &self.held {
            Held::InMemory(pixels) => Arc::clone(pixels),
            Held::OnDemand(load) => Arc::new(load(&self.name)?),
            Held::OnDisk => Arc::new(Pixels::File(ImageFile::open(&self.name)?)),
        };
        Ok(Image { name: &self.name, pixels })
    }
}

impl Image<'_> {
    pub fn size(&self) -> [u32; 2] {
        match &*self.pixels {
            Pixels::File(file) => file.size(),
            Pixels::Message(picture) => picture.size(),
            Pixels::Log(_, size) | Pixels::Samples(Samples { size, .. }) => *size,
        }
    }

    pub fn pixels(&self) -> usize {
        self.size().iter().map(|&side| side as usize).product()
    }

    pub fn has_floats(&self) -> bool {
        match &*self.pixels {
            Pixels::File(file) => file.content() == image::Content::Floats,
            Pixels::Message(picture) => picture.content() == Content::DepthMetres,
            Pixels::Log(..) => false,
            Pixels::Samples(samples) => samples.has_floats,
        }
    }

    pub fn decode_colour(&self, colour: &mut [[u8; 4]]) -> Result<()> {
        match &*self.pixels {
            Pixels::File(file) => file.decode_colour(colour),
            Pixels::Message(picture) => picture.decode_colour(colour).map_err(|fault| self.error(fault)),
            Pixels::Log(frame, _) => frame.decode_colour(colour),
            Pixels::Samples(samples) => {
                colour.iter_mut().zip(&samples.values).for_each(|(pixel, &grey)| *pixel = [grey as u8; 4]);
                Ok(())
            }
        }
    }

    pub fn decode_depth(&self, units_per_metre: f64, metres: &mut [f32]) -> Result<()> {
        match &*self.pixels {
            Pixels::File(file) => file.decode_depth(units_per_metre, metres),
            Pixels::Message(picture) => {
                picture.decode_depth(units_per_metre, metres).map_err(|fault| self.error(fault))
            }
            Pixels::Log(frame, _) => frame.decode_depth(units_per_metre, metres),
            Pixels::Samples(samples) => {
                let depths = samples.values.iter().map(|&value| image::metres(value, units_per_metre as f32));
                metres.iter_mut().zip(depths).for_each(|(pixel, depth)| *pixel = depth);
                Ok(())
            }
        }
    }

    pub fn error(&self, cause: impl ToString) -> Error {
        Error::new(self.name, cause)
    }
}

/// A name for a part of a file, such as `scan.bag (/depth at 1.5 s)`.
pub(crate) fn part_of(file: &Path, part: impl std::fmt::Display) -> PathBuf {
    format!("{} ({part})", file.display()).into()
}

/// The still nearest to `time`, if it is within `limit` seconds.
pub(crate) fn nearest(sorted: &[RawImage], time: f64, limit: f64) -> Option<&RawImage> {
    let (earlier, later) = sorted.split_at(sorted.partition_point(|raw_image| raw_image.time < time));
    let distance = |raw_image: &RawImage| (raw_image.time - time).abs();
    let neighbours = earlier.last().into_iter().chain(later.first());
    neighbours
        .min_by(|a, b| distance(a).total_cmp(&distance(b)))
        .filter(|raw_image| distance(raw_image) <= limit)
}
