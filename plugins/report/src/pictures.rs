//! Small pictures of the newest frame and of its prediction.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Serialize;
use smalti_sdk::geometry::Camera;
use smalti_sdk::geometry::median;
use smalti_sdk::geometry::nalgebra::Vector3;
use smalti_sdk::messages::{Frame, Prediction, Sample};
use smalti_sdk::prelude::*;

use crate::scan::Scan;

/// The most pixels along either side.
const MOST_SIDE: u32 = 320;
const NOTHING: [u8; 3] = [13, 16, 23];

/// Each is a PNG file in a `data:` URL.
#[derive(Default, Serialize)]
pub struct Pictures {
    colour: Option<String>,
    depth: Option<String>,
    prediction: Option<String>,
    normals: Option<String>,
}

impl Pictures {
    /// A picture that cannot be made is left out.
    pub fn of(scan: &Scan, host: &Host) -> Self {
        let mut pictures = Self::default();
        let frame = scan.frame.iter().try_for_each(|frame| pictures.add_frame(frame));
        let prediction = scan.prediction.iter().try_for_each(|it| pictures.add_prediction(it, host));
        if let Err(error) = frame.and(prediction) {
            debug!("a picture is left out: {error:#}");
        }
        pictures
    }

    fn add_frame(&mut self, frame: &Frame) -> Result<()> {
        if let Some(colour) = &frame.colour {
            self.colour = Some(encode(&frame.camera, colour, |&[red, green, blue, _]| [red, green, blue])?);
        }
        if let Some(depth) = &frame.depth {
            let known = depth.iter().step_by(97).filter(|&&depth| depth > 0.0);
            let usual = median(known.map(|&depth| f64::from(depth))).unwrap_or(1.0) as f32;
            let paint = |&depth: &f32| if depth > 0.0 { nearness(usual / depth - 0.5) } else { NOTHING };
            self.depth = Some(encode(&frame.camera, depth, paint)?);
        }
        Ok(())
    }

    fn add_prediction(&mut self, Prediction { view, .. }: &Prediction, host: &Host) -> Result<()> {
        let small = view.levels.iter().find(|level| level.camera.width.max(level.camera.height) <= MOST_SIDE);
        let level = small.or(view.levels.last()).context("a view has no levels")?;
        let texels = host.gpu()?.download(&level.texels)?;
        let draw = |paint: &dyn Fn(Sample) -> Vector3<f32>| {
            encode(&level.camera, &texels, |texel| match texel.sample() {
                sample if sample.depth > 0.0 => paint(sample).map(|channel| (channel * 255.0) as u8).into(),
                _ => NOTHING,
            })
        };
        self.prediction = Some(draw(&|sample| match sample.colour.filter(|_| view.has_colour) {
            Some(colour) => colour.into(),
            None => Vector3::repeat(0.2 - 0.7 * sample.normal.z),
        })?);
        let towards_viewer = Vector3::new(0.5, -0.5, -0.5);
        self.normals = Some(draw(&|sample| sample.normal.component_mul(&towards_viewer).add_scalar(0.5))?);
        Ok(())
    }
}

/// From dark blue at 0 to pale yellow at 1.
fn nearness(share: f32) -> [u8; 3] {
    let share = share.clamp(0.0, 1.0);
    [30.0 + 225.0 * share * share, 45.0 + 195.0 * share, 120.0 + 220.0 * share * (1.1 - share)]
        .map(|it| it as u8)
}

fn encode<T>(camera: &Camera, pixels: &[T], paint: impl Fn(&T) -> [u8; 3]) -> Result<String> {
    ensure!(!pixels.is_empty() && pixels.len() >= camera.pixels(), "an image does not fit its camera");
    let step = camera.width.max(camera.height).div_ceil(MOST_SIDE).max(1);
    let rows = pixels[..camera.pixels()].chunks(camera.width.max(1) as usize).step_by(step as usize);
    let colours = Vec::from_iter(rows.flat_map(|row| row.iter().step_by(step as usize)).map(paint));

    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, camera.width.div_ceil(step), camera.height.div_ceil(step));
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_compression(png::Compression::Fast);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(colours.as_flattened())?;
    writer.finish()?;
    Ok(format!("data:image/png;base64,{}", BASE64_STANDARD.encode(file)))
}
