//! Images as the page takes them: small, and in `data:` URLs.

use base64::prelude::{BASE64_STANDARD, Engine};
use jpeg_encoder::{ColorType, Encoder};
use smalti_sdk::geometry::{Camera, median};
use smalti_sdk::prelude::*;

/// The most pixels along either side of a picture of a frame.
pub const MOST_SIDE: u32 = 400;
/// The colour of a pixel without depth.
pub const NOTHING: [u8; 3] = [13, 16, 23];
const QUALITY: u8 = 72;

/// Row-major pixels of red, green and blue.
pub struct Image {
    pub size: [u32; 2],
    pub pixels: Vec<[u8; 3]>,
}

impl Image {
    /// Each pixel is the mean of a square of `factor` by `factor`.
    pub fn shrunk<T>(
        size: [u32; 2],
        pixels: &[T],
        factor: u32,
        paint: impl Fn(&T) -> [u8; 3],
    ) -> Result<Self> {
        let [width, height] = size.map(|side| side as usize);
        ensure!(width * height > 0 && pixels.len() >= width * height, "an image does not fit its size");
        let factor = (factor as usize).clamp(1, width.min(height));
        let mut small = Vec::with_capacity(width * height / factor.pow(2));
        // A product with the share, in fixed point, is much quicker than a division.
        let (mut columns, share) = (vec![[0; 4]; width], (1_u64 << 48).div_ceil(factor.pow(2) as u64));
        let add = |sum: [u32; 4], more: [u32; 4]| [0, 1, 2, 3].map(|channel| sum[channel] + more[channel]);
        for rows in pixels[..width * height].chunks_exact(width * factor) {
            columns.fill([0; 4]);
            for row in rows.chunks_exact(width) {
                for (sum, [red, green, blue]) in columns.iter_mut().zip(row.iter().map(&paint)) {
                    *sum = add(*sum, [red, green, blue, 0].map(u32::from));
                }
            }
            small.extend(columns.chunks_exact(factor).map(|square| {
                let [red, green, blue, _] = square.iter().copied().fold([0; 4], add);
                [red, green, blue].map(|sum| ((u64::from(sum) * share) >> 48) as u8)
            }));
        }
        Ok(Self { size: [width, height].map(|side| (side / factor) as u32), pixels: small })
    }

    /// A camera's image, within [`MOST_SIDE`].
    pub fn small<T>(camera: &Camera, pixels: &[T], paint: impl Fn(&T) -> [u8; 3]) -> Result<Self> {
        let factor = camera.width.max(camera.height).div_ceil(MOST_SIDE);
        Self::shrunk([camera.width, camera.height], pixels, factor, paint)
    }

    pub fn of_colour(camera: &Camera, colour: &[[u8; 4]]) -> Result<Self> {
        Self::small(camera, colour, opaque)
    }

    /// What is near is pale yellow, and what is far dark blue.
    pub fn of_depth(camera: &Camera, depth: &[f32]) -> Result<Self> {
        let known = depth.iter().step_by(97).filter(|&&depth| depth > 0.0);
        let usual = median(known.map(|&depth| f64::from(depth))).unwrap_or(1.0) as f32;
        Self::small(camera, depth, |&depth| if depth > 0.0 { nearness(usual / depth - 0.5) } else { NOTHING })
    }

    pub fn to_url(&self) -> Result<String> {
        let (mut file, [width, height]) = (Vec::new(), self.size.map(u16::try_from));
        Encoder::new(&mut file, QUALITY).encode(
            self.pixels.as_flattened(),
            width?,
            height?,
            ColorType::Rgb,
        )?;
        Ok(url("jpeg", &file))
    }
}

pub fn opaque(&[red, green, blue, _]: &[u8; 4]) -> [u8; 3] {
    [red, green, blue]
}

pub fn url(format: &str, file: &[u8]) -> String {
    format!("data:image/{format};base64,{}", BASE64_STANDARD.encode(file))
}

/// A lossless image whose pixels are indices into a palette of red, green, blue and alpha.
pub fn indexed_url([width, height]: [u32; 2], indices: &[u8], palette: &[[u8; 4]]) -> Result<String> {
    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, width, height);
    encoder.set_color(png::ColorType::Indexed);
    encoder.set_palette(Vec::from_iter(palette.iter().flat_map(opaque)));
    encoder.set_trns(Vec::from_iter(palette.iter().map(|colour| colour[3])));
    encoder.set_filter(png::Filter::NoFilter);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(indices)?;
    writer.finish()?;
    Ok(url("png", &file))
}

fn nearness(share: f32) -> [u8; 3] {
    let share = share.clamp(0.0, 1.0);
    [30.0 + 225.0 * share * share, 45.0 + 195.0 * share, 120.0 + 220.0 * share * (1.1 - share)]
        .map(|it| it as u8)
}
