//! Makes the SDK's keyframe of a saved one.

use smalti_sdk::Array;
use smalti_sdk::geometry::Camera;
use smalti_sdk::geometry::nalgebra::Point2;
use smalti_sdk::messages::{self, Frame, Stamp};

use crate::Keyframe;

/// Four neighbouring depths are of one surface if they differ by less than this share.
const SAME_SURFACE: f32 = 0.05;

impl Keyframe {
    /// The same keyframe as the back end takes it, at the size of the grey image if there is one.
    pub fn to_message(&self, stamp: Stamp) -> messages::Keyframe {
        let Some(grey) = &self.grey else {
            let (depth, sigma, colour) =
                (Some(self.depth.clone()), Some(self.sigma.clone()), self.colour.clone());
            return messages::Keyframe::of(&Frame {
                depth,
                sigma,
                colour,
                ..Frame::blank(stamp, self.camera)
            });
        };
        let [depth, sigma] =
            [&self.depth, &self.sigma].map(|image| Some(self.resampled(image, &grey.camera)));
        let mut keyframe =
            messages::Keyframe::of(&Frame { depth, sigma, ..Frame::blank(stamp, grey.camera) });
        keyframe.grey = grey.pixels.clone();
        keyframe
    }

    /// One of its coarse images through another camera at its pose. Holes and edges of the depth become zero.
    fn resampled(&self, image: &[f32], fine: &Camera) -> Array<f32> {
        let (width, height) = (self.camera.width as usize, self.camera.height as usize);
        let sample = |pixel: Point2<f64>| {
            let at = self.camera.project(&fine.unproject(pixel, 1.0));
            let is_inside = |at: f64, size: usize| (0.0..(size - 1) as f64).contains(&at);
            if !is_inside(at.x, width) || !is_inside(at.y, height) {
                return 0.0;
            }
            let four = [0, 1, width, width + 1].map(|step| at.y as usize * width + at.x as usize + step);
            let depths = four.map(|index| self.depth[index]);
            if depths.iter().any(|depth| (depth - depths[0]).abs() >= SAME_SURFACE * depths[0]) {
                return 0.0;
            }
            let ([a, b, c, d], right, down) =
                (four.map(|index| image[index]), at.x.fract() as f32, at.y.fract() as f32);
            (a + (b - a) * right) * (1.0 - down) + (c + (d - c) * right) * down
        };
        let pixels = (0..fine.height).flat_map(|y| (0..fine.width).map(move |x| Point2::new(x, y).cast()));
        pixels.map(sample).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slope_comes_back_at_the_size_of_the_grey_image_and_an_edge_becomes_a_hole() {
        let camera = Camera::centred(40, 30, 40.0);
        let metres = |at: usize| if at % 40 < 20 { 2.0 + 0.01 * (at % 40) as f32 } else { 4.0 };
        let (depth, colour) = (Some((0..1200).map(metres).collect()), Some(vec![[9; 4]; 1200][..].into()));
        let stamp = Stamp::new(3, 0.5);
        let saved = Keyframe::of_frame(&Frame { depth, colour, ..Frame::blank(stamp, camera) }).unwrap();
        let keyframe = saved.to_message(stamp);
        assert_eq!((saved.camera.width, keyframe.camera, keyframe.grey[0]), (20, camera, 9));
        let row = &keyframe.depth.unwrap()[400..440];
        assert!(
            (1..19).all(|x| (row[x] - metres(x)).abs() < 1e-5) && row[19..22] == [0.0, 0.0, 4.0],
            "{row:?}"
        );
    }
}
