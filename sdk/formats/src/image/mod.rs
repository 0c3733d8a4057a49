//! Colour and depth images in PNG, JPEG, TIFF, PGM, PPM, PFM and NPY. The content tells the format.
//!
//! Pixels are row-major. Colour is red, green, blue and one unused byte. Depth is metres, and zero where
//! it is unknown.

mod jpeg;
mod netpbm;
mod npy;
mod png;
mod raster;
#[cfg(test)]
mod tests;
mod tiff;
mod write;

use std::borrow::Cow;
use std::fs::File;
use std::io::{BufRead, BufReader, Cursor, Read, Seek};
use std::path::{Path, PathBuf};

use raster::Raster;
pub(crate) use write::depth_units;
pub use write::{write_colour, write_depth};

use crate::{Error, Result, limits};

/// The depth unit of the TUM and ICL-NUIM recordings, and of those that smalti writes.
pub const TUM_UNITS_PER_METRE: f64 = 5000.0;

/// The formats, as messages list them.
pub(crate) const FORMATS: &str = "PNG, JPEG, TIFF, PGM, PPM, PFM or NPY";
const EXTENSIONS: [&str; 10] = ["png", "jpg", "jpeg", "tif", "tiff", "pgm", "ppm", "pnm", "pfm", "npy"];

/// A larger file is read only once its header has passed.
const UNPROBED_BYTES: u64 = 8 << 20;

/// What an image's pixels hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    /// Several channels, or a palette.
    Colour,
    /// One channel of eight bits or fewer.
    Grey,
    /// One channel of wider integers: depth in some unit, or fine grey.
    Integers,
    /// One channel of floats: depth, usually in metres.
    Floats,
}

/// What the start of an image's file says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Header {
    /// Width and height.
    pub size: [u32; 2],
    /// What the pixels hold.
    pub content: Content,
}

impl Header {
    /// Whether it has the one wide channel of a depth image.
    pub fn is_depth(&self) -> bool {
        matches!(self.content, Content::Integers | Content::Floats)
    }
}

/// An image that is still encoded, so that the caller can choose where its pixels go.
pub struct ImageFile {
    path: PathBuf,
    bytes: Vec<u8>,
    header: Header,
    format: Format,
}

#[derive(Clone, Copy)]
enum Format {
    Png,
    Jpeg,
    Tiff,
    /// Samples that lie in the file as they are.
    Raw(Raster),
    /// Samples in decimal digits.
    Decimal(Raster),
}

/// Why a decoder stopped.
enum Fault {
    Damaged(String),
    Unsupported(String),
}

type Decoded<T> = std::result::Result<T, Fault>;

impl Fault {
    fn damaged(detail: impl ToString) -> Self {
        Self::Damaged(detail.to_string())
    }

    fn of(self, path: &Path) -> Error {
        match self {
            Self::Damaged(detail) => Error::new(path, format!("the image is damaged ({})", detail.trim()))
                .remedy("copy or export it again"),
            Self::Unsupported(cause) => Error::new(path, cause).remedy("convert it to PNG"),
        }
    }
}

trait Source: BufRead + Seek {}
impl<T: BufRead + Seek> Source for T {}

/// Whether a file's name ends as an image's does, in any case.
pub fn has_extension(name: &str) -> bool {
    let end = name.rsplit_once('.').map_or("", |(_, end)| end);
    EXTENSIONS.iter().any(|extension| extension.eq_ignore_ascii_case(end))
}

/// A stored depth in metres. It is zero for the marks of a hole: 0, 65535, NaN, infinity, or below zero.
#[inline]
pub fn metres(value: f32, units_per_metre: f32) -> f32 {
    if value > 0.0 && value < f32::MAX && value != 65535.0 { value / units_per_metre } else { 0.0 }
}

/// Reads only the start of a file.
pub fn header(path: &Path) -> Result<Header> {
    probe(path, &mut BufReader::new(open(path)?.0)).map(|(header, _)| header)
}

/// Opens a regular file, and gives its length. A pipe could keep us waiting, and a device has no end.
pub(crate) fn open(path: &Path) -> Result<(File, u64)> {
    let metadata = path.metadata().map_err(|error| Error::reading(path, &error))?;
    if !metadata.is_file() {
        return Err(Error::new(path, "this is a folder, a pipe or a device").remedy("name a file"));
    }
    Ok((File::open(path).map_err(|error| Error::reading(path, &error))?, metadata.len()))
}

/// Reads a regular file whole, if it is within the limit of a record.
#[doc(hidden)]
pub fn read_record(path: &Path) -> Result<Vec<u8>> {
    let (mut file, length) = open(path)?;
    limits::check_record(path, length)?;
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes).map_err(|error| Error::reading(path, &error))?;
    Ok(bytes)
}

fn probe(path: &Path, source: &mut dyn Source) -> Result<(Header, Format)> {
    let probed = match source.fill_buf().map_err(|error| Error::reading(path, &error))? {
        [0x89, b'P', b'N', b'G', ..] => png::header(source).map(|header| (header, Format::Png)),
        [0xff, 0xd8, ..] => jpeg::header(source).map(|header| (header, Format::Jpeg)),
        [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => {
            tiff::header(source).map(|header| (header, Format::Tiff))
        }
        [b'P', b'2' | b'3', ..] => {
            netpbm::raster(source).map(|raster| (raster.header(), Format::Decimal(raster)))
        }
        [b'P', b'5' | b'6' | b'f' | b'F', ..] => netpbm::raster(source).map(raw),
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => npy::raster(source).map(raw),
        [] => Err(Fault::damaged("the file is empty")),
        _ => Err(Fault::Unsupported(format!("this is not a {FORMATS} image"))),
    };
    let (header, format) = probed.map_err(|fault| fault.of(path))?;
    limits::check_image(path, header.size)?;
    Ok((header, format))
}

fn raw(raster: Raster) -> (Header, Format) {
    (raster.header(), Format::Raw(raster))
}

impl ImageFile {
    /// Reads a file and its header.
    pub fn open(path: &Path) -> Result<Self> {
        let (file, length) = open(path)?;
        limits::check_record(path, length)?;
        if length > UNPROBED_BYTES {
            probe(path, &mut BufReader::new(file))?;
        }
        Self::from_bytes(path, read_record(path)?)
    }

    /// Takes the bytes of a file, which messages call `name`.
    pub fn from_bytes(name: &Path, bytes: Vec<u8>) -> Result<Self> {
        let (header, format) = probe(name, &mut Cursor::new(&bytes))?;
        let is_whole = match format {
            Format::Raw(raster) => raster.end() <= bytes.len(),
            Format::Decimal(raster) => raster.samples() <= bytes.len(),
            _ => true,
        };
        if !is_whole {
            return Err(Fault::damaged("it is cut short").of(name));
        }
        Ok(Self { path: name.into(), bytes, header, format })
    }

    /// Width and height.
    pub fn size(&self) -> [u32; 2] {
        self.header.size
    }

    /// Width times height.
    pub fn pixels(&self) -> usize {
        self.header.size.iter().map(|&side| side as usize).product()
    }

    /// What its pixels hold.
    pub fn content(&self) -> Content {
        self.header.content
    }

    /// Whether it has the one wide channel of a depth image.
    pub fn is_depth(&self) -> bool {
        self.header.is_depth()
    }

    /// Decodes colour or grey of any bit depth into `colour`, which has [`pixels`](Self::pixels) items.
    pub fn decode_colour(&self, colour: &mut [[u8; 4]]) -> Result<()> {
        self.check_length(colour.len())?;
        let decoded = match self.format {
            Format::Png => png::colour(&self.bytes, colour),
            Format::Jpeg => jpeg::colour(&self.bytes, colour),
            _ => self.samples().map(|(raster, bytes)| raster.colour(&bytes, colour)),
        };
        decoded.map_err(|fault| fault.of(&self.path))
    }

    /// Decodes depth into `depth`, which has [`pixels`](Self::pixels) items, by the rule of [`metres`].
    /// Floats are divided by the unit too.
    pub fn decode_depth(&self, units_per_metre: f64, depth: &mut [f32]) -> Result<()> {
        self.check_length(depth.len())?;
        if !self.is_depth() {
            let found = match (self.format, self.content()) {
                (Format::Jpeg, _) => "is an 8-bit JPEG",
                (_, Content::Grey) => "has 8-bit pixels",
                _ => "is a colour image",
            };
            let cause =
                format!("depth must be one channel of 16-bit integers or of floats, but this {found}");
            return Err(
                Error::new(&self.path, cause).remedy("export the sensor's raw depth, not a picture of it")
            );
        }
        let unit = units_per_metre as f32;
        let decoded = match self.format {
            Format::Png => png::depth(&self.bytes, unit, depth),
            _ => self.samples().map(|(raster, bytes)| {
                raster.channel(&bytes, 0, depth, |pixel, value| *pixel = metres(value, unit));
            }),
        };
        decoded.map_err(|fault| fault.of(&self.path))
    }

    /// Decodes a mask into `marked`, which has [`pixels`](Self::pixels) items: whether each is neither black nor
    /// transparent. JPEG rings around edges, so there a mark must be over half as bright as the brightest.
    pub fn decode_mask(&self, marked: &mut [bool]) -> Result<()> {
        self.check_length(marked.len())?;
        let decoded = match self.format {
            Format::Png => png::mask(&self.bytes, marked),
            Format::Jpeg => jpeg::mask(&self.bytes, marked),
            _ => self.samples().map(|(raster, bytes)| raster.mask(&bytes, marked)),
        };
        decoded.map_err(|fault| fault.of(&self.path))
    }

    /// The values as they are stored, if they are floats.
    pub(crate) fn floats(&self) -> Result<Option<Vec<f32>>> {
        if self.content() != Content::Floats {
            return Ok(None);
        }
        let (raster, bytes) = self.samples().map_err(|fault| fault.of(&self.path))?;
        let mut values = vec![0.0; self.pixels()];
        raster.channel(&bytes, 0, &mut values, |pixel, value| *pixel = value);
        Ok(Some(values))
    }

    /// The samples of any format but PNG and JPEG.
    fn samples(&self) -> Decoded<(Raster, Cow<'_, [u8]>)> {
        let (raster, bytes) = match self.format {
            Format::Raw(raster) => return Ok((raster, Cow::Borrowed(&self.bytes))),
            Format::Decimal(raster) => netpbm::decimal_samples(raster, &self.bytes)?,
            _ => tiff::samples(&self.bytes)?,
        };
        Ok((raster, Cow::Owned(bytes)))
    }

    fn check_length(&self, length: usize) -> Result<()> {
        let cause = || format!("it has {} pixels where {length} were expected", self.pixels());
        if length == self.pixels() { Ok(()) } else { Err(Error::new(&self.path, cause())) }
    }
}

/// Spreads pixels of one to four 8-bit channels over four bytes each.
pub(crate) fn widen(channels: &[u8], colour: &mut [[u8; 4]]) {
    fn each<const N: usize>(channels: &[u8], colour: &mut [[u8; 4]], widen: impl Fn([u8; N]) -> [u8; 4]) {
        colour.iter_mut().zip(channels.as_chunks().0).for_each(|(wide, &narrow)| *wide = widen(narrow));
    }
    match channels.len() / colour.len() {
        1 => each(channels, colour, |[grey]| [grey, grey, grey, 255]),
        2 => each(channels, colour, |[grey, _]| [grey, grey, grey, 255]),
        3 => each(channels, colour, |[red, green, blue]| [red, green, blue, 255]),
        _ => each(channels, colour, |[red, green, blue, _]| [red, green, blue, 255]),
    }
}

/// The colour at a position, or at the nearest one inside the image. It is no stable interface.
#[doc(hidden)]
#[inline]
pub fn bilinear(image: &[[u8; 4]], size: [usize; 2], position: [f32; 2]) -> [u8; 4] {
    // For each axis, the two neighbours and the second one's weight out of 256.
    let [(left, right, across), (top, bottom, down)] = [0, 1].map(|axis| {
        let fixed = (position[axis] * 256.0 + 0.5) as u32;
        let [first, second] = [0, 1].map(|step| (fixed as usize / 256 + step).min(size[axis] - 1));
        (first, second, fixed % 256)
    });
    let blend =
        |a: [u32; 4], b: [u32; 4], share: u32| [0, 1, 2, 3].map(|at| a[at] * (256 - share) + b[at] * share);
    let [upper, lower] = [top, bottom].map(|row| {
        blend(image[row * size[0] + left].map(u32::from), image[row * size[0] + right].map(u32::from), across)
    });
    blend(upper, lower, down).map(|sum| ((sum + (1 << 15)) >> 16) as u8)
}
