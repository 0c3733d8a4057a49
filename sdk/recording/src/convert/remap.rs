//! Brings a recording's images to a pinhole camera with positive focal lengths.
//!
//! Every pixel keeps the ray that the calibration gives it. So a negative `fy` reverses the rows and
//! moves no point in the camera's frame, and poses that go with the recording hold as they are.

use std::borrow::Cow;

use smalti_formats::Result;
use smalti_formats::calibration::Calibration;
use smalti_sdk::geometry::{Camera, Lens};

use crate::raw_image::Refocus;
use smalti_formats::image::bilinear;

/// Neighbours whose depths differ by more than this share lie across an edge, and are not blended.
const MAX_DEPTH_STEP: f32 = 0.05;
/// A view is narrowed by this factor at a time until it is filled, and at most this often.
const ZOOM_STEP: f64 = 1.02;
const MAX_ZOOM_STEPS: i32 = 35;

#[derive(Clone)]
pub(crate) struct Remap {
    camera: Camera,
    /// The size of the image to which `sources` refer.
    recorded_size: [u32; 2],
    rows_run_upwards: bool,
    is_distorted: bool,
    /// For each of `camera`'s pixels, where it is in the recorded image.
    sources: Vec<[f32; 2]>,
}

impl Remap {
    pub fn new(calibration: &Calibration, size: [u32; 2]) -> Self {
        Self::zoomed(calibration, size, 1.0)
    }

    /// The same, but with a view so narrow that every pixel of it was recorded. Where there is no depth
    /// image to mark the others as unknown, a matcher would take their streaks for texture.
    pub fn filled(calibration: &Calibration, size: [u32; 2]) -> Self {
        let is_recorded =
            |at: &[f32; 2]| (0..2).all(|axis| (-0.5..size[axis] as f32 - 0.5).contains(&at[axis]));
        let mut views =
            (0..MAX_ZOOM_STEPS).map(|steps| Self::zoomed(calibration, size, ZOOM_STEP.powi(steps)));
        views
            .find(|view| view.sources.iter().all(is_recorded))
            .unwrap_or_else(|| Self::new(calibration, size))
    }

    fn zoomed(calibration: &Calibration, [width, height]: [u32; 2], zoom: f64) -> Self {
        let [fx, fy, cx, cy] = calibration.pinhole;
        let [fx, fy] = [fx * zoom, fy * zoom];
        let cy = if fy < 0.0 { f64::from(height - 1) - cy } else { cy };
        let camera = Camera { width, height, fx, fy: fy.abs(), cx, cy };
        let is_distorted = calibration.is_distorted();
        Self { recorded_size: [width, height], is_distorted, ..Self::between(camera, calibration) }
    }

    /// The way to `camera` from the images of another lens at the same place, whose size it must give.
    pub fn between(camera: Camera, recorded: &Calibration) -> Self {
        let Camera { width, height, fx, fy, cx, cy } = camera;
        let pixels = (0..height).flat_map(|row| (0..width).map(move |column| [column, row].map(f64::from)));
        let source = |[u, v]: [f64; 2]| recorded.project((u - cx) / fx, (v - cy) / fy).map(|at| at as f32);
        Self {
            camera,
            recorded_size: recorded.size.unwrap_or([width, height]),
            rows_run_upwards: recorded.pinhole[1] < 0.0,
            is_distorted: true,
            sources: pixels.map(source).collect(),
        }
    }

    /// The way to the images of `lens` from those of the `recorded` one, which adds a thin prism or a tilt to it.
    pub fn to_lens(lens: &Lens, recorded: &Calibration) -> Self {
        let (mut remap, width) = (Self::between(lens.camera, recorded), lens.camera.width);
        for (at, source) in (0..).zip(&mut remap.sources) {
            let pixel = [at % width, at / width].map(f64::from);
            let ray = lens.unproject(pixel.into(), 1.0);
            *source = ray.map_or(pixel, |ray| recorded.project(ray.x, ray.y)).map(|at| at as f32);
        }
        remap
    }

    /// How many pixels of an image of `size` one of the camera's spans, in the middle of its view.
    pub fn zoom(&self, size: [u32; 2]) -> f64 {
        let Camera { width, height, .. } = self.camera;
        let row = &self.sources[(height / 2 * width) as usize..][..width as usize];
        let step = row.get(row.len() / 2 + 1).map_or(0.0, |next| (next[0] - row[row.len() / 2][0]).abs());
        f64::from(step) * f64::from(size[0]) / f64::from(self.recorded_size[0])
    }

    /// The same view with this many times the pixels along each side.
    pub fn enlarged(&self, zoom: f64) -> Self {
        let Camera { width, height, fx, fy, cx, cy } = self.camera;
        let [columns, rows] = [width, height].map(|side| (f64::from(side) * zoom).round() as u32);
        let [cx, cy] = [cx, cy].map(|at| (at + 0.5) * zoom - 0.5);
        let camera = Camera { width: columns, height: rows, fx: fx * zoom, fy: fy * zoom, cx, cy };
        let source = |at: u32| {
            let [(x, right), (y, down)] =
                [(at % columns, width), (at / columns, height)].map(|(at, size)| {
                    let at = ((f64::from(at) + 0.5) / zoom - 0.5) as f32;
                    let first = (at as u32).min(size.saturating_sub(2));
                    (first, at - first as f32)
                });
            let corner =
                |dx: u32, dy: u32| self.sources[((y + dy).min(height - 1) * width + x + dx) as usize];
            let along =
                |dy: u32, axis: usize| corner(0, dy)[axis] * (1.0 - right) + corner(1, dy)[axis] * right;
            [0, 1].map(|axis| along(0, axis) * (1.0 - down) + along(1, axis) * down)
        };
        Self { camera, is_distorted: true, sources: (0..columns * rows).map(source).collect(), ..*self }
    }

    /// The way from one frame's images, whose lens may not be the usual one.
    pub fn refocused(&self, refocus: Option<Refocus>) -> Cow<'_, Self> {
        let Some(Refocus { zoom, shift }) = refocus else { return Cow::Borrowed(self) };
        let shift =
            [0, 1].map(|axis| shift[axis] * self.recorded_size[axis] as f32 + (zoom[axis] - 1.0) / 2.0);
        let sources = self.sources.iter().map(|at| [0, 1].map(|axis| zoom[axis] * at[axis] + shift[axis]));
        Cow::Owned(Self { is_distorted: true, sources: sources.collect(), ..*self })
    }

    pub fn camera(&self) -> Camera {
        self.camera
    }

    pub fn recorded_size(&self) -> [u32; 2] {
        self.recorded_size
    }

    /// Fills `depth` from what `decode` gives. It takes the nearest pixel, since a blend across an edge
    /// would be a surface that is not there.
    pub fn depth(&self, depth: &mut [f32], decode: impl FnOnce(&mut [f32]) -> Result<()>) -> Result<()> {
        if !self.is_distorted {
            return decode(depth).map(|()| self.order_rows(depth));
        }
        let mut raw = vec![0.0; depth.len()];
        decode(&mut raw)?;
        let Camera { width, height, .. } = self.camera;
        for (depth, source) in depth.iter_mut().zip(&self.sources) {
            let [u, v] = source.map(|at| at + 0.5);
            let inside = (0.0..width as f32).contains(&u) && (0.0..height as f32).contains(&v);
            *depth = if inside { raw[v as usize * width as usize + u as usize] } else { 0.0 };
        }
        Ok(())
    }

    /// The same for depth that may be coarser than the camera. It is blended within a surface, and not across an edge.
    pub fn smooth_depth(
        &self,
        depth: &mut [f32],
        decode: impl FnOnce(&mut [f32]) -> Result<()>,
    ) -> Result<()> {
        let size @ [width, height] = self.recorded_size.map(|side| side as usize);
        let mut raw = vec![0.0; width * height];
        decode(&mut raw)?;
        for (depth, source) in depth.iter_mut().zip(&self.sources) {
            let is_inside = (0..2).all(|axis| (-0.5..size[axis] as f32 - 0.5).contains(&source[axis]));
            let [(left, right, across), (top, bottom, down)] = [0, 1].map(|axis| {
                let first = (source[axis] as usize).min(size[axis] - 1);
                (first, (first + 1).min(size[axis] - 1), (source[axis] - first as f32).max(0.0))
            });
            let corners =
                [[top, left], [top, right], [bottom, left], [bottom, right]].map(|[v, u]| raw[v * width + u]);
            let nearest = corners[2 * usize::from(down >= 0.5) + usize::from(across >= 0.5)];
            let is_smooth = corners.iter().all(|it| (it - nearest).abs() < MAX_DEPTH_STEP * nearest);
            let along = |a: f32, b: f32, share: f32| a + (b - a) * share;
            let blended =
                along(along(corners[0], corners[1], across), along(corners[2], corners[3], across), down);
            *depth = if !is_inside {
                0.0
            } else if is_smooth {
                blended
            } else {
                nearest
            };
        }
        Ok(())
    }

    /// Fills `colour` from the image of `size` that `decode` gives, which shows the recorded view.
    pub fn colour(
        &self,
        colour: &mut [[u8; 4]],
        size @ [width, height]: [u32; 2],
        decode: impl FnOnce(&mut [[u8; 4]]) -> Result<()>,
    ) -> Result<()> {
        if !self.is_distorted && size == [self.camera.width, self.camera.height] {
            return decode(colour).map(|()| self.order_rows(colour));
        }
        let mut raw = vec![[0; 4]; width as usize * height as usize];
        decode(&mut raw)?;
        let (mut size, mut zoom) =
            (size, [0, 1].map(|axis| size[axis] as f32 / self.recorded_size[axis] as f32));
        // Four neighbours of a much larger image would alias.
        while size[0] >= 3 * self.camera.width && size[1] >= 3 * self.camera.height {
            (raw, size, zoom) = (halved(&raw, size), size.map(|side| side / 2), zoom.map(|zoom| zoom / 2.0));
        }
        for (colour, source) in colour.iter_mut().zip(&self.sources) {
            *colour = bilinear(
                &raw,
                size.map(|side| side as usize),
                [0, 1].map(|axis| (source[axis] + 0.5) * zoom[axis] - 0.5),
            );
        }
        Ok(())
    }

    /// For each of the camera's pixels, the nearest of an image of `size` that shows the recorded view.
    pub fn nearest<T: Copy>(&self, image: &[T], size: [u32; 2]) -> impl Iterator<Item = T> {
        let zoom = [0, 1].map(|axis| size[axis] as f32 / self.recorded_size[axis] as f32);
        self.sources.iter().map(move |source| {
            let [u, v] = [0, 1].map(|axis| (((source[axis] + 0.5) * zoom[axis]) as u32).min(size[axis] - 1));
            image[v as usize * size[0] as usize + u as usize]
        })
    }

    fn order_rows<T>(&self, pixels: &mut [T]) {
        if self.rows_run_upwards {
            let mut rows = pixels.chunks_exact_mut(self.camera.width as usize);
            while let (Some(top), Some(bottom)) = (rows.next(), rows.next_back()) {
                top.swap_with_slice(bottom);
            }
        }
    }
}

fn halved(image: &[[u8; 4]], [width, _]: [u32; 2]) -> Vec<[u8; 4]> {
    let mean = |block: [[u8; 4]; 4]| {
        [0, 1, 2, 3].map(|c| ((block.iter().map(|pixel| u32::from(pixel[c])).sum::<u32>() + 2) / 4) as u8)
    };
    let rows = image.chunks_exact(2 * width as usize).flat_map(|rows| {
        let (upper, lower) = rows.split_at(width as usize);
        upper.chunks_exact(2).zip(lower.chunks_exact(2)).map(|(a, b)| mean([a[0], a[1], b[0], b[1]]))
    });
    rows.collect()
}

#[cfg(test)]
mod tests {
    use smalti_sdk::geometry::Distortion;

    use super::*;

    const SIZE: [u32; 2] = [41, 31];

    /// A point's pixel must hold what the recorded image has where the calibration puts that point.
    fn assert_rays_are_kept(calibration: &Calibration) {
        let remap = Remap::new(calibration, SIZE);
        let camera = remap.camera();
        let (mut depth, mut colour) = (vec![0.0; camera.pixels()], vec![[0; 4]; camera.pixels()]);
        let numbered: Vec<f32> = (1..=camera.pixels()).map(|number| number as f32).collect();
        let ramps: Vec<[u8; 4]> = (0..31).flat_map(|v| (0..41).map(move |u| [6 * u, 6 * v, 0, 0])).collect();
        fn copy<T: Copy>(image: &[T]) -> impl FnOnce(&mut [T]) -> Result<()> {
            |raw| {
                raw.copy_from_slice(image);
                Ok(())
            }
        }
        remap.depth(&mut depth, copy(&numbered)).unwrap();
        remap.colour(&mut colour, SIZE, copy(&ramps)).unwrap();
        assert!(camera.fy > 0.0);
        for pixel in [[4.0, 5.0], [36.0, 4.0], [20.0, 15.0], [7.0, 27.0]] {
            let point = camera.unproject(pixel.into(), 1.0);
            let (index, [u, v]) = (camera.index_of(&point).unwrap(), calibration.project(point.x, point.y));
            assert_eq!(f64::from(depth[index]), v.round() * 41.0 + u.round() + 1.0);
            let [red, green, ..] = colour[index].map(f64::from);
            assert!((red - 6.0 * u).abs() < 0.6 && (green - 6.0 * v).abs() < 0.6, "{pixel:?}");
        }
    }

    #[test]
    fn rays_are_kept_with_either_sign_of_fy_and_with_distortion() {
        for fy in [33.0, -33.0] {
            let mut calibration = Calibration::new([35.0, fy, 19.2, 13.6], None);
            assert_rays_are_kept(&calibration);
            for lens in [
                Distortion::RadialTangential([-0.3, 0.1, 0.01, -0.02, 0.0]),
                Distortion::Equidistant([0.1, 0.0, 0.0, 0.0]),
            ] {
                calibration.distortion = lens;
                assert_rays_are_kept(&calibration);
            }
        }
    }

    #[test]
    fn only_a_pincushion_lens_is_zoomed_to_fill_the_view() {
        let focal = |k1| {
            let mut calibration = Calibration::new([35.0, 35.0, 20.0, 15.0], None);
            calibration.distortion = Distortion::RadialTangential([k1, 0.0, 0.0, 0.0, 0.0]);
            Remap::filled(&calibration, SIZE).camera().fx
        };
        assert_eq!(focal(-0.2), 35.0);
        assert!((36.0..39.0).contains(&focal(0.2)), "{}", focal(0.2));
    }

    #[test]
    fn colour_of_twice_the_size_is_averaged() {
        let mut colour = [[0; 4]; 2];
        let decode = |raw: &mut [[u8; 4]]| {
            raw.copy_from_slice(&[0, 10, 100, 100, 20, 30, 200, 200].map(|grey| [grey; 4]));
            Ok(())
        };
        Remap::new(&Calibration::new([2.0, 2.0, 0.5, 0.0], None), [2, 1])
            .colour(&mut colour, [4, 2], decode)
            .unwrap();
        assert_eq!(colour, [[15; 4], [150; 4]]);
    }

    #[test]
    fn every_pixel_of_much_larger_colour_counts() {
        let mut colour = [[0; 4]; 1];
        let decode = |raw: &mut [[u8; 4]]| {
            raw[0] = [160; 4];
            Ok(())
        };
        let remap = Remap::new(&Calibration::new([2.0, 2.0, 0.0, 0.0], None), [1, 1]);
        remap.colour(&mut colour, [4, 4], decode).unwrap();
        assert_eq!(colour, [[10; 4]]);
    }
}
