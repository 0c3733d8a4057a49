//! PNG, whose checksums catch damage.

use std::io::{self, Cursor};

use png::{BitDepth, ColorType, Decoder, DecodingError, Transformations};

use super::{Content, Decoded, Fault, Header, Source, metres, widen};

pub(super) fn header(source: &mut dyn Source) -> Decoded<Header> {
    let mut decoder = Decoder::new(source);
    let info = decoder.read_header_info().map_err(Fault::damaged)?;
    let content = match (info.color_type, info.bit_depth) {
        (ColorType::Grayscale, BitDepth::Sixteen) => Content::Integers,
        (ColorType::GrayscaleAlpha, BitDepth::Sixteen) => Content::Colour,
        (ColorType::Grayscale | ColorType::GrayscaleAlpha, _) => Content::Grey,
        _ => Content::Colour,
    };
    Ok(Header { size: [info.width, info.height], content })
}

pub(super) fn colour(bytes: &[u8], colour: &mut [[u8; 4]]) -> Decoded<()> {
    decode(bytes, Transformations::normalize_to_color8(), colour, widen).map_err(Fault::damaged)
}

pub(super) fn depth(bytes: &[u8], units_per_metre: f32, depth: &mut [f32]) -> Decoded<()> {
    let convert = |bytes: &[u8], depth: &mut [f32]| {
        for (pixel, &bytes) in depth.iter_mut().zip(bytes.as_chunks().0) {
            *pixel = metres(u16::from_be_bytes(bytes).into(), units_per_metre);
        }
    };
    decode(bytes, Transformations::IDENTITY, depth, convert).map_err(Fault::damaged)
}

/// Samples keep their 16 bits, of which a label may use only the lowest.
pub(super) fn mask(bytes: &[u8], marked: &mut [bool]) -> Decoded<()> {
    let bits = Decoder::new(Cursor::new(bytes)).read_header_info().map_err(Fault::damaged)?.bit_depth;
    let sample_bytes = if bits == BitDepth::Sixteen { 2 } else { 1 };
    let convert = |bytes: &[u8], marked: &mut [bool]| {
        let pixel_bytes = bytes.len() / marked.len();
        let has_alpha = matches!(pixel_bytes / sample_bytes, 2 | 4);
        let is_set = |bytes: &[u8]| bytes.iter().any(|&byte| byte != 0);
        for (mark, pixel) in marked.iter_mut().zip(bytes.chunks_exact(pixel_bytes)) {
            let (colour, alpha) = pixel.split_at(pixel_bytes - if has_alpha { sample_bytes } else { 0 });
            *mark = is_set(colour) && (!has_alpha || is_set(alpha));
        }
    };
    decode(bytes, Transformations::EXPAND, marked, convert).map_err(Fault::damaged)
}

/// Converts each row while it is in the cache.
fn decode<T>(
    bytes: &[u8],
    steps: Transformations,
    pixels: &mut [T],
    convert: impl Fn(&[u8], &mut [T]),
) -> Result<(), DecodingError> {
    let mut decoder = Decoder::new(Cursor::new(bytes));
    decoder.set_transformations(steps);
    decoder.set_ignore_text_chunk(true);
    decoder.set_ignore_iccp_chunk(true);
    let mut reader = decoder.read_info()?;
    if reader.info().interlaced {
        let mut whole = vec![0; reader.output_buffer_size().ok_or(DecodingError::LimitsExceeded)?];
        reader.next_frame(&mut whole)?;
        convert(&whole, pixels);
    } else {
        for pixels in pixels.chunks_exact_mut(reader.info().width as usize) {
            let row = reader.next_row()?.ok_or(io::Error::from(io::ErrorKind::UnexpectedEof))?;
            convert(row.data(), pixels);
        }
    }
    reader.finish()
}
