//! A maker's calibration of a whole device: each of its cameras, in every mode. The images' sizes choose.

use smalti_geometry::{Pose, Rotation};

use super::{Calibration, Fault, Parsed, Rgbd, Size};

/// Each camera is a list of its modes, which is empty if the device lacks it. They are not all empty.
#[derive(Default)]
pub(super) struct Device {
    pub depth: Vec<Calibration>,
    pub colour: Vec<Calibration>,
    pub left: Vec<Calibration>,
    pub right: Vec<Calibration>,
    pub colour_from_depth: Option<Pose>,
    pub gyroscope_from_accelerometer: Rotation,
    /// Whether the depth images were moved into the colour camera, if the file says.
    pub is_aligned: Option<bool>,
    /// Whether images may also be scaled from a mode, or be the middle rows of one.
    pub is_scalable: bool,
    /// Why the file may not suit depth images.
    pub depth_caveat: Option<&'static str>,
}

impl Device {
    /// The colour camera, or else the left one, or else the depth camera's infrared.
    pub fn single(&self, size: Option<Size>) -> Parsed<Calibration> {
        let cameras = [&self.colour[..], &self.left, &self.depth];
        let mut tried = cameras.into_iter().filter(|modes| !modes.is_empty());
        let found = match size {
            Some(_) => tried.find_map(|modes| self.mode(modes, size)),
            None => tried.next().and_then(|modes| self.mode(modes, size)),
        };
        found.ok_or_else(|| misfit("camera", &cameras.concat(), size))
    }

    pub fn rig(&self, size: Option<Size>) -> Parsed<Vec<Calibration>> {
        if self.left.is_empty() {
            return self.single(size).map(|only| vec![only]);
        }
        let left = self.mode(&self.left, size).ok_or_else(|| misfit("left camera", &self.left, size))?;
        Ok([left].into_iter().chain(self.mode(&self.right, size)).collect())
    }

    pub fn rgbd(&self, depth_size: Option<Size>, colour_size: Option<Size>) -> Parsed<Rgbd> {
        if self.depth.is_empty() || self.is_aligned == Some(true) {
            let camera = self.single(depth_size).or_else(|fault| match colour_size {
                Some(_) => self.single(colour_size),
                None => Err(fault),
            });
            return camera.map(Rgbd::from);
        }
        // Whichever image was moved into the other's camera has that camera's size.
        let may_be_moved = depth_size.is_some()
            && colour_size.is_none_or(|size| Some(size) == depth_size)
            && self.is_aligned.is_none();
        let as_colour = self.mode(&self.colour, depth_size).filter(|_| may_be_moved);
        let depth = match (self.mode(&self.depth, depth_size), as_colour) {
            (Some(_), Some(_)) => {
                return Err(Fault::new(
                    "both its depth and its colour camera give images of this size, so the depth may be in either",
                    "add the line `Aligned: yes` to it if the depth was aligned to colour, and else `Aligned: no`",
                ));
            }
            (None, Some(colour)) => return Ok(colour.into()),
            (None, None) => return Err(misfit("depth camera", &self.depth, depth_size)),
            (Some(depth), None) => depth,
        };
        match self.mode(&self.colour, colour_size) {
            Some(colour) => {
                Ok(Rgbd { depth, colour: Some(colour), colour_from_depth: self.colour_from_depth })
            }
            None if may_be_moved || colour_size.is_none() || self.colour.is_empty() => Ok(depth.into()),
            None => Err(misfit("colour camera", &self.colour, colour_size)),
        }
    }

    /// The mode for images of `size`, or without a size the only one.
    fn mode(&self, modes: &[Calibration], size: Option<Size>) -> Option<Calibration> {
        let Some(size) = size else { return modes.first().copied().filter(|_| modes.len() == 1) };
        let exact = modes.iter().find(|mode| mode.size.is_none_or(|own| own == size)).copied();
        exact.or_else(|| modes.iter().filter(|_| self.is_scalable).find_map(|mode| fitted(mode, size)))
    }
}

/// The camera of images that show the whole of a mode's, or its middle rows at full size.
fn fitted(mode: &Calibration, size: Size) -> Option<Calibration> {
    let ([fx, fy, cx, cy], [width, height]) = (mode.pinhole, mode.size?.map(f64::from));
    let zoom = f64::from(size[0]) / width;
    let cut = (height * zoom - f64::from(size[1])) / 2.0;
    let pinhole = [fx * zoom, fy * zoom, (cx + 0.5) * zoom - 0.5, (cy + 0.5) * zoom - 0.5 - cut];
    let fits = (cut.abs() < 0.5 || zoom == 1.0 && cut > 0.0) && pinhole.iter().all(|it| it.is_finite());
    fits.then_some(Calibration { pinhole, size: Some(size), ..*mode })
}

fn misfit(camera: &str, modes: &[Calibration], size: Option<Size>) -> Fault {
    let words = |[width, height]: Size| format!("{width}×{height}");
    let mut sizes = Vec::from_iter(modes.iter().filter_map(|mode| mode.size));
    sizes.sort_unstable();
    sizes.dedup();
    let sizes = Vec::from_iter(sizes.into_iter().map(words)).join(", ");
    match size.map(words) {
        Some(size) => Fault::new(
            format!("it has no {camera} for {size} images, only for {sizes}"),
            "use the images at the size that the camera gave them, one view to a file",
        ),
        None => Fault::new(
            format!("it has a {camera} for each of {sizes}, and the size of the images is unknown"),
            "write `FX FY CX CY WIDTH HEIGHT` of the one that was used",
        ),
    }
}
