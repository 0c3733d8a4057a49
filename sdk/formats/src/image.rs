//! Colour images in PNG and JPEG, and depth images in 16-bit PNG.
//!
//! Pixels are row-major. Colour is red, green, blue and one unused byte. Depth is metres, and zero where
//! it is unknown.

use std::io::{self, Cursor};
use std::path::{Path, PathBuf};

use png::{BitDepth, ColorType, Transformations};
use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::bytestream::ZCursor;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

use crate::{Error, Result, atomic};

/// The depth unit of the TUM and ICL-NUIM recordings, and of those that smalti writes.
pub const TUM_UNITS_PER_METRE: f64 = 5000.0;

/// A damaged header must not make the caller allocate gigabytes.
const MAX_PIXELS: u64 = 1 << 27;

/// An image that is still compressed, so that the caller can choose where its pixels go.
pub struct ImageFile {
    path: PathBuf,
    bytes: Vec<u8>,
    format: Format,
    size: [u32; 2],
}

#[derive(Clone, Copy)]
enum Format {
    Png(ColorType, BitDepth),
    Jpeg(ColorSpace),
}

impl ImageFile {
    /// Reads a file and its header. The content tells the format, whatever the name.
    pub fn open(path: &Path) -> Result<Self> {
        let bytes = std::fs::read(path).map_err(|error| Error::reading(path, &error))?;
        let (format, size) = if bytes.starts_with(b"\x89PNG") {
            let mut decoder = png::Decoder::new(Cursor::new(&bytes));
            let info = decoder.read_header_info().map_err(|error| damaged(path, error))?;
            (Format::Png(info.color_type, info.bit_depth), [info.width, info.height])
        } else if bytes.starts_with(b"\xff\xd8") {
            let mut decoder = JpegDecoder::new(ZCursor::new(&bytes));
            decoder.decode_headers().map_err(|error| damaged(path, error))?;
            let (info, space) =
                decoder.info().zip(decoder.input_colorspace()).ok_or_else(|| damaged(path, "no header"))?;
            (Format::Jpeg(space), [info.width.into(), info.height.into()])
        } else if bytes.is_empty() {
            return Err(damaged(path, "the file is empty"));
        } else {
            return Err(
                Error::new(path, "this is neither a PNG nor a JPEG image").remedy("convert it to PNG")
            );
        };
        if !(1..=MAX_PIXELS).contains(&(u64::from(size[0]) * u64::from(size[1]))) {
            return Err(damaged(path, format!("it claims {}×{} pixels", size[0], size[1])));
        }
        Ok(Self { path: path.into(), bytes, format, size })
    }

    /// Width and height.
    pub fn size(&self) -> [u32; 2] {
        self.size
    }

    /// Width times height.
    pub fn pixels(&self) -> usize {
        self.size[0] as usize * self.size[1] as usize
    }

    /// Whether it has the one 16-bit channel of a depth image.
    pub fn is_depth(&self) -> bool {
        matches!(self.format, Format::Png(ColorType::Grayscale, BitDepth::Sixteen))
    }

    /// Decodes colour or grey of any bit depth into `colour`, which has [`pixels`](Self::pixels) items.
    pub fn decode_colour(&self, colour: &mut [[u8; 4]]) -> Result<()> {
        self.check_length(colour.len())?;
        match self.format {
            Format::Jpeg(_) if !has_jpeg_end(&self.bytes) => Err(damaged(&self.path, "it is cut short")),
            Format::Jpeg(space) => {
                self.decode_jpeg(space, colour).map_err(|error| damaged(&self.path, error))
            }
            Format::Png(..) => self.decode_png(Transformations::normalize_to_color8(), colour, widen),
        }
    }

    /// Decodes depth into `metres`, which has [`pixels`](Self::pixels) items. Both 0 and 65535 mean unknown.
    pub fn decode_depth(&self, units_per_metre: f64, metres: &mut [f32]) -> Result<()> {
        self.check_length(metres.len())?;
        if !self.is_depth() {
            let found = match self.format {
                Format::Png(ColorType::Grayscale, bits) => format!("has {}-bit pixels", bits as u8),
                Format::Png(..) => "is a colour image".into(),
                Format::Jpeg(_) => "is an 8-bit JPEG".into(),
            };
            return Err(Error::new(&self.path, format!("depth must be a 16-bit grey PNG, but this {found}"))
                .remedy("export the sensor's raw depth, not a picture of it"));
        }
        let units_per_metre = units_per_metre as f32;
        self.decode_png(Transformations::IDENTITY, metres, |bytes, metres| {
            for (metres, &bytes) in metres.iter_mut().zip(bytes.as_chunks().0) {
                let units = u16::from_be_bytes(bytes);
                *metres = f32::from(if units == u16::MAX { 0 } else { units }) / units_per_metre;
            }
        })
    }

    fn check_length(&self, length: usize) -> Result<()> {
        let cause = || format!("it has {} pixels where {length} were expected", self.pixels());
        if length == self.pixels() { Ok(()) } else { Err(Error::new(&self.path, cause())) }
    }

    /// Converts each row while it is in the cache. The chunks' CRCs catch damage.
    fn decode_png<T>(
        &self,
        steps: Transformations,
        pixels: &mut [T],
        convert: impl Fn(&[u8], &mut [T]),
    ) -> Result<()> {
        let mut decode = || {
            let mut decoder = png::Decoder::new(Cursor::new(&self.bytes));
            decoder.set_transformations(steps);
            decoder.set_ignore_text_chunk(true);
            decoder.set_ignore_iccp_chunk(true);
            let mut reader = decoder.read_info()?;
            if reader.info().interlaced {
                let mut whole =
                    vec![0; reader.output_buffer_size().ok_or(png::DecodingError::LimitsExceeded)?];
                reader.next_frame(&mut whole)?;
                convert(&whole, pixels);
            } else {
                for pixels in pixels.chunks_exact_mut(self.size[0] as usize) {
                    let row = reader.next_row()?.ok_or(io::Error::from(io::ErrorKind::UnexpectedEof))?;
                    convert(row.data(), pixels);
                }
            }
            reader.finish()
        };
        decode().map_err(|error| damaged(&self.path, error))
    }

    fn decode_jpeg(
        &self,
        space: ColorSpace,
        colour: &mut [[u8; 4]],
    ) -> std::result::Result<(), zune_jpeg::errors::DecodeErrors> {
        // Without strict mode, a damaged file decodes with a grey lower part.
        let options = DecoderOptions::default().set_strict_mode(true);
        let decoder = |space| {
            JpegDecoder::new_with_options(ZCursor::new(&self.bytes), options.jpeg_set_out_colorspace(space))
        };
        if matches!(space, ColorSpace::RGB | ColorSpace::Luma) {
            decoder(space).decode().map(|channels| widen(&channels, colour))
        } else {
            decoder(ColorSpace::RGBA).decode_into(colour.as_flattened_mut())
        }
    }
}

/// A file that is cut anywhere, even in its last block, lacks the end marker.
fn has_jpeg_end(bytes: &[u8]) -> bool {
    bytes.windows(2).rev().any(|pair| pair == [0xff, 0xd9])
}

/// Spreads pixels of one to four 8-bit channels over four bytes each.
fn widen(channels: &[u8], colour: &mut [[u8; 4]]) {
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

fn damaged(path: &Path, detail: impl ToString) -> Error {
    let detail = detail.to_string();
    Error::new(path, format!("the image is damaged ({})", detail.trim())).remedy("copy or export it again")
}

/// Writes an 8-bit RGB PNG of `size`: width and height.
pub fn write_colour(path: &Path, size: [u32; 2], colour: &[[u8; 4]]) -> Result<()> {
    let channels: Vec<[u8; 3]> = colour.iter().map(|&[red, green, blue, _]| [red, green, blue]).collect();
    write_png(path, size, ColorType::Rgb, BitDepth::Eight, channels.as_flattened())
}

/// Writes a 16-bit PNG of `size`: width and height. Depth beyond its range becomes unknown.
pub fn write_depth(path: &Path, size: [u32; 2], metres: &[f32], units_per_metre: f64) -> Result<()> {
    let samples =
        Vec::from_iter(metres.iter().map(|&metres| depth_units(metres, units_per_metre).to_be_bytes()));
    write_png(path, size, ColorType::Grayscale, BitDepth::Sixteen, samples.as_flattened())
}

/// A depth in 16 bits, or zero if it does not fit.
pub(crate) fn depth_units(metres: f32, units_per_metre: f64) -> u16 {
    let units = (f64::from(metres) * units_per_metre + 0.5) as u16;
    if units == u16::MAX { 0 } else { units }
}

fn write_png(
    path: &Path,
    [width, height]: [u32; 2],
    kind: ColorType,
    bits: BitDepth,
    data: &[u8],
) -> Result<()> {
    atomic::write(path, |file| {
        let mut encoder = png::Encoder::new(file, width, height);
        encoder.set_color(kind);
        encoder.set_depth(bits);
        encoder.set_compression(png::Compression::Fast);
        let mut writer = encoder.write_header()?;
        writer.write_image_data(data)?;
        Ok(writer.finish()?)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn depth(path: &Path) -> Result<Vec<f32>> {
        let file = ImageFile::open(path)?;
        let mut metres = vec![0.0; file.pixels()];
        file.decode_depth(TUM_UNITS_PER_METRE, &mut metres).map(|()| metres)
    }

    fn colour(path: &Path) -> Result<Vec<[u8; 4]>> {
        let file = ImageFile::open(path)?;
        let mut colour = vec![[0; 4]; file.pixels()];
        file.decode_colour(&mut colour).map(|()| colour)
    }

    #[test]
    fn depth_survives_and_what_does_not_fit_is_unknown() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("depth.png");
        write_depth(&path, [3, 2], &[0.0, 1.25, 13.0, 14.0, -1.0, f32::NAN], TUM_UNITS_PER_METRE).unwrap();
        assert_eq!(depth(&path).unwrap(), [0.0, 1.25, 13.0, 0.0, 0.0, 0.0]);
    }

    #[test]
    fn every_kind_of_png_is_colour_but_only_one_is_depth() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("image.png");
        let kinds: [(_, _, &[u8], _); 5] = [
            (ColorType::Grayscale, BitDepth::One, &[0x80], [255; 4]),
            (ColorType::Grayscale, BitDepth::Eight, &[9], [9, 9, 9, 255]),
            (ColorType::GrayscaleAlpha, BitDepth::Eight, &[9, 0], [9, 9, 9, 255]),
            (ColorType::Rgba, BitDepth::Eight, &[1, 2, 3, 4], [1, 2, 3, 255]),
            (ColorType::Rgb, BitDepth::Sixteen, &[1, 0, 2, 0, 3, 0], [1, 2, 3, 255]),
        ];
        for (kind, bits, data, expected) in kinds {
            write_png(&path, [1, 1], kind, bits, data).unwrap();
            assert_eq!(colour(&path).unwrap(), [expected]);
            assert!(depth(&path).unwrap_err().cause.contains("16-bit"));
        }
    }

    /// 19×35 pixels whose red is ten times the column, green six times the row, and blue 40.
    const RAMPS: &[u8] = include_bytes!("../fixtures/ramps.jpg");
    /// The red of those.
    const GREY_RAMP: &[u8] = include_bytes!("../fixtures/grey-ramp.jpg");

    fn jpeg(bytes: &[u8]) -> Result<Vec<[u8; 4]>> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        colour(file.path())
    }

    #[test]
    fn colour_and_grey_jpegs_are_read_unless_cut_short() {
        for (bytes, expected) in [(RAMPS, [170, 120, 40]), (GREY_RAMP, [170; 3])] {
            let pixel = jpeg(bytes).unwrap()[20 * 19 + 17];
            assert!(
                pixel.iter().zip(expected).all(|(read, expected)| read.abs_diff(expected) < 8),
                "{pixel:?}"
            );
            assert!(jpeg(&bytes[..bytes.len() - 40]).is_err());
        }
    }

    #[test]
    fn a_jpeg_with_a_changed_byte_is_an_image_or_is_called_damaged() {
        for at in 2..RAMPS.len() {
            let mut changed = RAMPS.to_vec();
            changed[at] ^= 0x11;
            assert!(jpeg(&changed).err().is_none_or(|error| error.cause.contains("damaged")), "byte {at}");
        }
    }

    #[test]
    fn no_cut_or_changed_byte_gives_wrong_pixels() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("colour.png");
        let pixels: Vec<[u8; 4]> = (0..35).map(|index| [index, 7 * index, 200 - index, 255]).collect();
        write_colour(&path, [7, 5], &pixels).unwrap();
        assert_eq!(colour(&path).unwrap(), pixels);
        let whole = std::fs::read(&path).unwrap();
        for at in 0..whole.len() {
            let mut changed = whole.clone();
            changed[at] ^= 0x10;
            for bytes in [&changed[..], &whole[..at]] {
                std::fs::write(&path, bytes).unwrap();
                assert!(colour(&path).ok().is_none_or(|read| read == pixels), "byte {at}");
            }
        }
    }
}
