//! What `image_transport`'s `compressed` and `compressedDepth` put in a `CompressedImage`.
//!
//! The `format` is the raw encoding, a semicolon and the method, as in `rgb8; jpeg compressed bgr8`. Other
//! publishers give only `jpeg` or `png`.

use std::io::Read;

use smalti_formats::image::{self, ImageFile};
use smalti_formats::limits;

use super::bayer::Mosaic;
use super::{Content, Picture, Pixels, rvl};
use crate::msg::{CompressedImage, Image};
use crate::wire::{Decoder, Parsed};
use crate::{Malformed, Message, Wire};

/// `compressedDepth` starts with a word that nothing reads, and the two floats of `inverse`.
const DEPTH_HEADER: usize = 12;
/// RVL starts with the width and the height.
const RVL_HEADER: usize = 8;
const PNG: &[u8] = b"\x89PNG";

pub(super) struct Compressed {
    stored: Stored,
    /// Float depth is stored as the whole number `a / depth + b`.
    inverse: Option<[f32; 2]>,
    mosaic: Option<Mosaic>,
    /// RGB was handed to an encoder that expects BGR.
    is_swapped: bool,
}

enum Stored {
    File(ImageFile),
    Rvl(Vec<u8>),
}

pub(super) fn open(CompressedImage { header, format, mut data }: CompressedImage) -> Parsed<Picture> {
    let lower = format.to_lowercase();
    let (raw, method) = lower.split_once(';').unwrap_or(("", &lower));
    if ["h264", "h265", "hevc", "vp9", "av1"].iter().any(|codec| method.contains(codec)) {
        let remedy = "record raw, JPEG or PNG images";
        return Err(Malformed(format!("`{}` is video, not an image; {remedy}", format.escape_debug())));
    }
    if let Some(layout) = method.trim_start().strip_prefix("zstd;") {
        return super::raw::open(unpacked(
            Image { header, encoding: raw.into(), data, ..Image::default() },
            layout,
        )?);
    }
    let mut inverse = None;
    if method.contains("compresseddepth") && !data.starts_with(PNG) {
        let mut fields = Decoder::new(Wire::Ros1, &data)?;
        let (_, a, b) = (fields.read::<u32>()?, fields.read()?, fields.read()?);
        inverse = (raw == "32fc1").then_some([a, b]);
        data.drain(..DEPTH_HEADER);
    }
    let name = CompressedImage::KIND.as_ref();
    let (size, found, stored) = if method.contains("rvl") {
        let mut fields = Decoder::new(Wire::Ros1, &data)?;
        let size = [fields.read()?, fields.read()?];
        limits::check_image(name, size)?;
        (size, image::Content::Integers, Stored::Rvl(data))
    } else {
        let file = ImageFile::from_bytes(name, data)?;
        (file.size(), file.content(), Stored::File(file))
    };
    let mosaic = Mosaic::named(raw).filter(|_| found != image::Content::Colour);
    let content = match found {
        _ if mosaic.is_some() => Content::Colour,
        image::Content::Colour => Content::Colour,
        image::Content::Grey => Content::Grey,
        image::Content::Floats => Content::DepthMetres,
        image::Content::Integers if inverse.is_some() => Content::DepthMetres,
        image::Content::Integers if raw == "16uc1" || method.contains("depth") => Content::DepthUnits,
        image::Content::Integers => Content::Grey16,
    };
    let compressed = Compressed { stored, inverse, mosaic, is_swapped: method.contains("compressed rgb") };
    Ok(Picture { header, encoding: format, size, content, pixels: Pixels::Compressed(compressed) })
}

/// RealSense Viewer packs what PNG cannot hold, and gives its `layout` as `640x480 step=1280`.
fn unpacked(packed: Image, layout: &str) -> Parsed<Image> {
    let numbers = layout.split(|c: char| !c.is_ascii_digit()).filter(|digits| !digits.is_empty());
    let numbers: Option<Vec<u32>> = numbers.map(|digits| digits.parse().ok()).collect();
    let Some(&[width, height, step]) = numbers.as_deref() else {
        return Err(Malformed(format!("`{}` is not a size and a step", layout.escape_debug())));
    };
    let (length, mut data) = (u64::from(step) * u64::from(height), Vec::new());
    limits::check_record(CompressedImage::KIND.as_ref(), length)?;
    zstd::Decoder::with_buffer(&packed.data[..])
        .and_then(|decoder| decoder.take(length).read_to_end(&mut data))
        .map_err(|error| Malformed(format!("the image is damaged ({error})")))?;
    Ok(Image { width, height, step, data, ..packed })
}

impl Compressed {
    pub fn decode_colour(&self, colour: &mut [[u8; 4]]) -> Parsed<()> {
        let Stored::File(file) = &self.stored else { return Err(Malformed("RVL holds no colour".into())) };
        file.decode_colour(colour)?;
        if let Some(mosaic) = self.mosaic {
            mosaic.interpolate(file.size()[0] as usize, colour);
        } else if self.is_swapped {
            colour.iter_mut().for_each(|pixel| pixel.swap(0, 2));
        }
        Ok(())
    }

    pub fn decode_depth(&self, units_per_metre: f32, metres: &mut [f32]) -> Parsed<()> {
        match &self.stored {
            Stored::File(file) => file.decode_depth(1.0, metres)?,
            Stored::Rvl(bytes) => rvl::decode(&bytes[RVL_HEADER..], metres)
                .ok_or_else(|| Malformed("the RVL depth image is damaged".into()))?,
        }
        for sample in metres {
            let value = match self.inverse {
                Some([a, b]) if *sample > 0.0 => a / (*sample - b),
                _ => *sample,
            };
            *sample = image::metres(value, units_per_metre);
        }
        Ok(())
    }
}
