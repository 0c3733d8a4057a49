//! JPEG, which has no checksums.

use zune_jpeg::JpegDecoder;
use zune_jpeg::errors::DecodeErrors;
use zune_jpeg::zune_core::bytestream::ZCursor;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

use super::{Content, Decoded, Fault, Header, Source, widen};

/// In a mask, a value this dark is taken for compression noise.
const NOISE: u8 = 16;

/// The size is checked against our own limits.
fn options() -> DecoderOptions {
    DecoderOptions::default().set_max_width(u16::MAX.into()).set_max_height(u16::MAX.into())
}

pub(super) fn header(source: &mut dyn Source) -> Decoded<Header> {
    let mut decoder = JpegDecoder::new_with_options(source, options());
    decoder.decode_headers().map_err(Fault::damaged)?;
    let info = decoder.info().ok_or_else(|| Fault::damaged("no header"))?;
    let content = if info.components == 1 { Content::Grey } else { Content::Colour };
    Ok(Header { size: [info.width.into(), info.height.into()], content })
}

pub(super) fn colour(bytes: &[u8], colour: &mut [[u8; 4]]) -> Decoded<()> {
    // A file that is cut anywhere, even in its last block, lacks the end marker.
    if !bytes.windows(2).rev().any(|pair| pair == [0xff, 0xd9]) {
        return Err(Fault::damaged("it is cut short"));
    }
    decode(bytes, colour).map_err(Fault::damaged)
}

pub(super) fn mask(bytes: &[u8], marked: &mut [bool]) -> Decoded<()> {
    let mut pixels = vec![[0; 4]; marked.len()];
    colour(bytes, &mut pixels)?;
    let brightness = pixels.iter().map(|&[red, green, blue, _]| red.max(green).max(blue));
    let threshold = (brightness.clone().max().unwrap_or(0) / 2).max(NOISE);
    marked.iter_mut().zip(brightness).for_each(|(mark, brightness)| *mark = brightness > threshold);
    Ok(())
}

fn decode(bytes: &[u8], colour: &mut [[u8; 4]]) -> Result<(), DecodeErrors> {
    // Without strict mode, a damaged file decodes with a grey lower part.
    let options = options().set_strict_mode(true);
    let decoder =
        |space| JpegDecoder::new_with_options(ZCursor::new(bytes), options.jpeg_set_out_colorspace(space));
    let mut direct = decoder(ColorSpace::RGBA);
    direct.decode_headers()?;
    match direct.input_colorspace() {
        Some(space @ (ColorSpace::RGB | ColorSpace::Luma)) => {
            decoder(space).decode().map(|channels| widen(&channels, colour))
        }
        _ => direct.decode_into(colour.as_flattened_mut()),
    }
}
