//! Makes a keyframe of a frame.

use smalti_sdk::Message;
use smalti_sdk::geometry::Camera;
use smalti_sdk::gpu::Gpu;
use smalti_sdk::messages::{Frame, Sample, Texel, View};
use smalti_sdk::{Context, Result};

use crate::{Grey, Keyframe};

/// The most pixels of the grey image: 320×240 for a Kinect. The other images have a quarter of that.
const GREY_PIXELS: usize = 130_000;
/// Depths of one block that differ by more than this share are of two surfaces, and make a hole.
const SAME_SURFACE: f32 = 0.1;

impl Keyframe {
    /// From the levels of a view that are small enough. Its number is its tick.
    pub fn of_view(gpu: &Gpu, view: &View) -> Result<Self> {
        let fetch = |pixels: usize| -> Result<(Camera, Vec<Sample>)> {
            let level =
                view.levels.iter().find(|level| level.camera.pixels() <= pixels).or(view.levels.last());
            let level = level.context("a view has no levels")?;
            Ok((level.camera, gpu.download(&level.texels)?.into_iter().map(Texel::sample).collect()))
        };
        let byte = |share: f32| (share * 255.0 + 0.5) as u8;
        let colour = |sample: &Sample| {
            let [red, green, blue] = sample.colour.unwrap_or_default().map(byte);
            [red, green, blue, 255]
        };
        let grey = |(camera, fine): (Camera, Vec<Sample>)| Grey {
            camera,
            pixels: fine.iter().map(|sample| byte(sample.intensity().unwrap_or_default())).collect(),
        };
        let (camera, coarse) = fetch(GREY_PIXELS / 4)?;
        Ok(Self {
            frame: view.stamp.tick as u32,
            camera,
            depth: coarse.iter().map(|sample| sample.depth).collect(),
            sigma: coarse.iter().map(|sample| sample.sigma).collect(),
            colour: view.has_colour.then(|| coarse.iter().map(colour).collect()),
            grey: view.has_colour.then(|| fetch(GREY_PIXELS)).transpose()?.map(grey),
        })
    }

    /// From a frame, by averaging blocks of its pixels. Its number is its tick.
    pub fn of_frame(frame: &Frame) -> Result<Self> {
        frame.check()?;
        let side = (frame.camera.pixels() as f64 / GREY_PIXELS as f64).sqrt().ceil() as u32;
        let (fine, coarse) = (Blocks { of: frame.camera, side }, Blocks { of: frame.camera, side: 2 * side });
        let metres = |image: Option<&[f32]>, most_spread: f32| {
            coarse
                .all()
                .map(|block| image.map_or(0.0, |it| mean_known(block.map(|at| it[at]), most_spread)))
                .collect()
        };
        let grey = |colour: &[[u8; 4]]| Grey {
            camera: fine.camera(),
            pixels: fine.all().map(|block| mean(block.flat_map(|at| &colour[at][..3]))).collect(),
        };
        let colour = |colour: &[[u8; 4]]| {
            coarse
                .all()
                .map(|block| [0, 1, 2, 3].map(|channel| mean(block.clone().map(|at| &colour[at][channel]))))
                .collect()
        };
        Ok(Self {
            frame: frame.stamp.tick as u32,
            camera: coarse.camera(),
            depth: metres(frame.depth.as_deref(), SAME_SURFACE),
            sigma: metres(frame.sigma.as_deref(), f32::INFINITY),
            colour: frame.colour.as_deref().map(colour),
            grey: frame.colour.as_deref().map(grey),
        })
    }

    /// The median of its depths, unless under a twentieth of its pixels have one.
    pub fn typical_depth_m(&self) -> Option<f64> {
        let mut known = Vec::from_iter(self.depth.iter().copied().filter(|&metres| metres > 0.0));
        let count = known.len();
        (20 * count > self.depth.len())
            .then(|| f64::from(*known.select_nth_unstable_by(count / 2, f32::total_cmp).1))
    }
}

/// An image, cut into squares.
#[derive(Clone, Copy)]
struct Blocks {
    of: Camera,
    side: u32,
}

impl Blocks {
    fn camera(self) -> Camera {
        self.of.binned(self.side)
    }

    /// The indices of each square's pixels.
    fn all(self) -> impl Iterator<Item = impl Iterator<Item = usize> + Clone> {
        let (columns, side, width) =
            (self.camera().width as usize, self.side as usize, self.of.width as usize);
        (0..self.camera().pixels()).map(move |block| {
            let corner = block / columns * side * width + block % columns * side;
            (0..side).flat_map(move |row| corner + row * width..corner + row * width + side)
        })
    }
}

fn mean<'a>(bytes: impl Iterator<Item = &'a u8>) -> u8 {
    let (sum, count) = bytes.fold((0, 0), |(sum, count), &byte| (sum + u32::from(byte), count + 1));
    ((sum + count / 2) / count) as u8
}

/// The mean of the values above zero; or zero if there are none, or they differ by more than a share of it.
fn mean_known(values: impl Iterator<Item = f32> + Clone, most_spread: f32) -> f32 {
    let known = values.filter(|&value| value > 0.0 && value.is_finite());
    let mean = known.clone().sum::<f32>() / known.clone().count().max(1) as f32;
    let spread = known.clone().fold(0.0, f32::max) - known.fold(f32::MAX, f32::min);
    if spread > most_spread * mean { 0.0 } else { mean }
}
