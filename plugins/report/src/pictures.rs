//! Small pictures of the newest frame and of its prediction.

use serde::Serialize;
use smalti_sdk::geometry::nalgebra::Vector3;
use smalti_sdk::messages::{Frame, Prediction, Sample};
use smalti_sdk::prelude::*;

use crate::image::{Image, MOST_SIDE, NOTHING};
use crate::scan::Scan;

/// Each is a `data:` URL.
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
            self.colour = Some(Image::of_colour(&frame.camera, colour)?.to_url()?);
        }
        if let Some(depth) = &frame.depth {
            self.depth = Some(Image::of_depth(&frame.camera, depth)?.to_url()?);
        }
        Ok(())
    }

    fn add_prediction(&mut self, Prediction { view, .. }: &Prediction, host: &Host) -> Result<()> {
        let small = view.levels.iter().find(|level| level.camera.width.max(level.camera.height) <= MOST_SIDE);
        let level = small.or(view.levels.last()).context("a view has no levels")?;
        let texels = host.gpu()?.download(&level.texels)?;
        let draw = |paint: &dyn Fn(Sample) -> Vector3<f32>| {
            let image = Image::small(&level.camera, &texels, |texel| match texel.sample() {
                sample if sample.depth > 0.0 => paint(sample).map(|channel| (channel * 255.0) as u8).into(),
                _ => NOTHING,
            });
            image?.to_url()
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
