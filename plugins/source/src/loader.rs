//! Turns a frame's files into the images of a pinhole camera.

use std::path::Path;

use smalti_formats::Error;
use smalti_formats::calibration::Calibration;
use smalti_formats::image::ImageFile;
use smalti_sdk::geometry::Camera;
use smalti_sdk::messages::Frame;
use smalti_sdk::{Array, Result};

use crate::damage::{Damage, Kind, first_readable};
use crate::frame_list::ListedFrame;
use crate::recording::{Loaded, Shot, blank_frame};
use crate::remap::Remap;
use crate::{Params, camera, depth_scale};

/// The depth's unit is judged from this many frames, and from one pixel in so many of each.
const SAMPLED_FRAMES: usize = 4;
const SAMPLE_STRIDE: usize = 37;
/// Colour of another size shows the depth's view only if it has the same shape, to within this share.
const SHAPE_TOLERANCE: f64 = 0.01;

pub(crate) struct Loader {
    pub calibration: Calibration,
    remap: Remap,
    units_per_metre: f64,
}

impl Loader {
    /// Looks at a few images, to learn their size and to check the calibration and the depth's unit.
    pub fn new(folder: &Path, frames: &[ListedFrame], params: &Params) -> Result<Self> {
        let depths = || frames.iter().map(|frame| frame.depth.path.as_path());
        let size =
            first_readable(depths(), frames.len(), raw_depth)?.map(|(size, _)| size).unwrap_or_default();
        let calibration = camera::find(folder, params.camera.as_deref(), None, size)?;
        let remap = Remap::new(&calibration, size);

        let sampled = depths().step_by(frames.len().div_ceil(SAMPLED_FRAMES)).flat_map(raw_depth);
        let samples = sampled.flat_map(|(_, units)| units.into_iter().step_by(SAMPLE_STRIDE)).collect();
        let loader = Self {
            calibration,
            remap,
            units_per_metre: depth_scale::choose(params.depth_scale, samples, folder)?,
        };

        let colours = frames.iter().filter_map(|frame| Some(frame.colour.as_ref()?.path.as_path()));
        first_readable(colours, frames.len(), |path| loader.colour(path))?;
        Ok(loader)
    }

    fn camera(&self) -> Camera {
        self.remap.camera()
    }

    pub fn load(&self, frame: &ListedFrame) -> Loaded {
        let (time, mut damage) = (frame.depth.time, Vec::new());
        let depth = match self.depth(&frame.depth.path) {
            Ok(depth) => depth,
            Err(error) => return (None, vec![Damage(Kind::UnreadableDepth, error)]),
        };
        if depth.iter().all(|&metres| metres == 0.0) {
            damage.push(Damage(Kind::BlankDepth, Error::new(&frame.depth.path, "no pixel has a depth")));
        }
        let mut images = Frame { depth: Some(depth), ..blank_frame(time, self.camera()) };
        if let Some(entry) = &frame.colour {
            match self.colour(&entry.path) {
                Ok(colour) => (images.colour, images.colour_delay) = (Some(colour), entry.time - time),
                Err(error) => damage.push(Damage(Kind::UnreadableColour, error)),
            }
        }
        (Some(Shot::Frame(images)), damage)
    }

    fn depth(&self, path: &Path) -> Result<Array<f32>, Error> {
        let (file, camera) = (ImageFile::open(path)?, self.camera());
        if file.size() != [camera.width, camera.height] {
            return Err(self.misfit(path, &file).remedy("give every depth image the same size"));
        }
        let mut outcome = Ok(());
        let depth = Array::build(camera.pixels(), |depth| {
            outcome = self.remap.depth(depth, |raw| file.decode_depth(self.units_per_metre, raw));
        });
        outcome.map(|()| depth)
    }

    fn colour(&self, path: &Path) -> Result<Array<[u8; 4]>, Error> {
        let (file, camera) = (ImageFile::open(path)?, self.camera());
        let shape = |[width, height]: [u32; 2]| f64::from(width) / f64::from(height);
        if (shape(file.size()) / shape([camera.width, camera.height]) - 1.0).abs() > SHAPE_TOLERANCE {
            let remedy = "register the depth to the colour camera, or set `colour` to false";
            return Err(self.misfit(path, &file).remedy(remedy));
        }
        let mut outcome = Ok(());
        let colour = Array::build(camera.pixels(), |colour| {
            outcome = self.remap.colour(colour, file.size(), |raw| file.decode_colour(raw));
        });
        outcome.map(|()| colour)
    }

    fn misfit(&self, path: &Path, file: &ImageFile) -> Error {
        let ([its_width, its_height], Camera { width, height, .. }) = (file.size(), self.camera());
        Error::new(
            path,
            format!("it is {its_width}×{its_height}, but the recording's depth is {width}×{height}"),
        )
    }
}

/// An image's size, and its depth in the file's own units.
fn raw_depth(path: &Path) -> Result<([u32; 2], Vec<f32>), Error> {
    let file = ImageFile::open(path)?;
    let mut units = vec![0.0; file.pixels()];
    file.decode_depth(1.0, &mut units).map(|()| (file.size(), units))
}
