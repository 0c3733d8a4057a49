use std::io::Cursor;

use ::png::{BitDepth, ColorType};
use ::tiff::encoder::{TiffEncoder, colortype};
use proptest::prelude::*;

use super::write::write_png;
use super::*;
use crate::testing::{damage, seeded};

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
const RAMPS: &[u8] = include_bytes!("../../fixtures/ramps.jpg");
/// The red of those.
const GREY_RAMP: &[u8] = include_bytes!("../../fixtures/grey-ramp.jpg");

fn jpeg(bytes: &[u8]) -> Result<Vec<[u8; 4]>> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    colour(file.path())
}

#[test]
fn colour_and_grey_jpegs_are_read_unless_cut_short() {
    for (bytes, expected) in [(RAMPS, [170, 120, 40]), (GREY_RAMP, [170; 3])] {
        let pixel = jpeg(bytes).unwrap()[20 * 19 + 17];
        assert!(pixel.iter().zip(expected).all(|(read, expected)| read.abs_diff(expected) < 8), "{pixel:?}");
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

fn npy(kind: &str, shape: &str, is_fortran: bool, items: &[u8]) -> Vec<u8> {
    let order = if is_fortran { "True" } else { "False" };
    let text = format!("{{'descr': '{kind}', 'fortran_order': {order}, 'shape': ({shape}), }}\n");
    [b"\x93NUMPY\x01\x00", &(text.len() as u16).to_le_bytes()[..], text.as_bytes(), items].concat()
}

fn tiff<C: colortype::ColorType>([width, height]: [u32; 2], samples: &[C::Inner]) -> Vec<u8>
where
    [C::Inner]: ::tiff::encoder::TiffValue,
{
    let mut file = Cursor::new(Vec::new());
    TiffEncoder::new(&mut file).unwrap().write_image::<C>(width, height, samples).unwrap();
    file.into_inner()
}

/// One depth image, three pixels wide, in every format but PNG.
fn depth_files(units: &[u16]) -> Vec<(Content, Vec<u8>)> {
    let height = units.len() / 3;
    let floats = Vec::from_iter(units.iter().map(|&value| f32::from(value)));
    let big = Vec::from_iter(units.iter().flat_map(|value| value.to_be_bytes()));
    let upwards = Vec::from_iter(floats.rchunks(3).flatten().flat_map(|value| value.to_le_bytes()));
    let columns = (0..3).flat_map(|column| units[column..].iter().step_by(3));
    let columns = Vec::from_iter(columns.flat_map(|&value| f64::from(value).to_le_bytes()));
    let decimal: String = units.iter().map(|value| format!("{value} ")).collect();
    vec![
        (Content::Integers, [format!("P5\n# depth\n3 {height}\n65535\n").as_bytes(), &big].concat()),
        (Content::Integers, format!("P2 3 {height} 65535\n{decimal}").into()),
        (Content::Integers, npy(">u2", &format!("{height}, 3, 1"), false, &big)),
        (Content::Integers, tiff::<colortype::Gray16>([3, height as u32], units)),
        (Content::Floats, [format!("Pf\r\n3 {height}\r\n-1.0\r\n").as_bytes(), &upwards].concat()),
        (Content::Floats, npy("<f8", &format!("{height}, 3"), true, &columns)),
        (Content::Floats, tiff::<colortype::Gray32Float>([3, height as u32], &floats)),
    ]
}

fn from_bytes(bytes: Vec<u8>) -> Result<ImageFile> {
    ImageFile::from_bytes(Path::new("image"), bytes)
}

#[test]
fn every_mark_of_a_hole_is_unknown_depth() {
    let stored = [0.0, 65535.0, f32::NAN, f32::INFINITY, f32::NEG_INFINITY, -1.0, f32::MAX, 1.5];
    let mut read = [9.0; 8];
    from_bytes(tiff::<colortype::Gray32Float>([8, 1], &stored))
        .unwrap()
        .decode_depth(1.0, &mut read)
        .unwrap();
    assert_eq!(read, [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.5]);
}

#[test]
fn colour_is_the_same_in_every_format() {
    let mut palette = Vec::new();
    let mut encoder = ::png::Encoder::new(&mut palette, 2, 1);
    encoder.set_color(ColorType::Indexed);
    encoder.set_palette(&[4, 5, 6, 1, 2, 3][..]);
    encoder.write_header().unwrap().write_image_data(&[1, 0]).unwrap();
    for bytes in [
        palette,
        b"P6 2 1 255 \x01\x02\x03\x04\x05\x06".into(),
        b"P3 2 1 510 2 4 6 8 10 12\n".into(),
        npy("|u1", "1, 2, 3", true, &[1, 4, 2, 5, 3, 6]),
        tiff::<colortype::RGBA8>([2, 1], &[1, 2, 3, 0, 4, 5, 6, 0]),
        tiff::<colortype::RGB16>([2, 1], &[1, 2, 3, 4, 5, 6].map(|value| value * 257)),
    ] {
        let (image, mut read) = (from_bytes(bytes).unwrap(), [[0; 4]; 2]);
        image.decode_colour(&mut read).unwrap();
        assert_eq!((image.content(), read), (Content::Colour, [[1, 2, 3, 255], [4, 5, 6, 255]]));
    }
}

#[test]
fn what_is_too_large_or_no_image_is_refused_by_its_header() {
    for (bytes, named) in [
        (b"P5 4000000000 4000000000 65535 ".into(), "limit"),
        (npy("<f4", "9000, 9000", false, &[]), "limit"),
        (npy("<f4", "8000, 8000", false, &[]), "cut short"),
        (npy("<f4", "200, 48, 64", false, &[]), "[200, 48, 64]"),
        (npy("|O", "48, 64", false, &[]), "`|O`"),
        (b"GIF89a".into(), "not a PNG"),
    ] {
        assert!(from_bytes(bytes).err().unwrap().cause.contains(named), "{named}");
    }
    let huge = tempfile::NamedTempFile::new().unwrap();
    huge.as_file().set_len(limits::RECORD_BYTES + 1).unwrap();
    assert!(ImageFile::open(huge.path()).err().unwrap().cause.contains("limit"));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn depth_is_the_same_in_every_format(rows in prop::collection::vec(any::<[u16; 3]>(), 1..6)) {
        let expected = Vec::from_iter(rows.as_flattened().iter().map(|&units| f32::from(units % 65535) / 5000.0));
        for (content, bytes) in depth_files(rows.as_flattened()) {
            let file = crate::testing::saved(bytes);
            prop_assert_eq!(header(file.path()).unwrap(), Header { size: [3, rows.len() as u32], content });
            prop_assert_eq!(&depth(file.path()).unwrap(), &expected);
        }
    }

    #[test]
    fn a_damaged_image_gives_finite_depth_or_an_error(damage in damage()) {
        for (_, bytes) in depth_files(&[1, 20, 300, 4000, 50_000, 6]) {
            let Some(image) = from_bytes(damage.to(bytes)).ok().filter(|image| image.pixels() < 9999) else { continue };
            let mut read = vec![f32::NAN; image.pixels()];
            let is_read = image.decode_depth(1.0, &mut read).is_ok();
            prop_assert!(!is_read || read.iter().all(|depth| (0.0..f32::MAX).contains(depth)));
        }
    }
}

fn mask(file: &ImageFile) -> Vec<bool> {
    let mut marked = vec![true; file.pixels()];
    file.decode_mask(&mut marked).unwrap();
    marked
}

#[test]
fn a_mask_marks_the_faintest_label_but_nothing_transparent() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("mask.png");
    let cases: [(_, _, &[u8]); 6] = [
        (ColorType::Grayscale, BitDepth::One, &[0b0100_0000]),
        (ColorType::Grayscale, BitDepth::Eight, &[0, 1]),
        (ColorType::Grayscale, BitDepth::Sixteen, &[0, 0, 0, 1]),
        (ColorType::GrayscaleAlpha, BitDepth::Sixteen, &[9, 9, 0, 0, 0, 1, 0, 1]),
        (ColorType::Rgb, BitDepth::Eight, &[0, 0, 0, 0, 0, 1]),
        (ColorType::Rgba, BitDepth::Eight, &[255, 255, 255, 0, 1, 0, 0, 255]),
    ];
    for (kind, bits, data) in cases {
        write_png(&path, [2, 1], kind, bits, data).unwrap();
        assert_eq!(mask(&ImageFile::open(&path).unwrap()), [false, true], "{kind:?} {bits:?}");
    }
    for text in ["P2 2 1 65535 0 1 ", "P3 2 1 255 0 0 0 0 1 0 "] {
        assert_eq!(mask(&ImageFile::from_bytes(&path, text.into()).unwrap()), [false, true], "{text}");
    }
}

#[test]
fn the_ringing_of_a_jpeg_marks_nothing() {
    // White left of column 5 and above row 11, on black.
    let bytes = include_bytes!("../../fixtures/mask.jpg");
    let is_white = Vec::from_iter((0..256).map(|pixel| pixel % 16 < 5 && pixel / 16 < 11));
    assert!(jpeg(bytes).unwrap().iter().zip(&is_white).any(|(pixel, is_white)| !is_white && pixel[0] > 8));
    assert_eq!(mask(&ImageFile::from_bytes("mask.jpg".as_ref(), bytes.into()).unwrap()), is_white);
}
