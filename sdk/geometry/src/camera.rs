//! The pinhole camera.

use nalgebra::Point2;
use serde::{Deserialize, Serialize};

use crate::Point;

/// An ideal pinhole camera: x right, y down, z forward, with pixel centres at integers.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Camera {
    /// Image width, in pixels.
    pub width: u32,
    /// Image height, in pixels.
    pub height: u32,
    /// Horizontal focal length, in pixels.
    pub fx: f64,
    /// Vertical focal length, in pixels.
    pub fy: f64,
    /// Column of the principal point.
    pub cx: f64,
    /// Row of the principal point.
    pub cy: f64,
}

impl Camera {
    /// A camera with square pixels whose principal point is the image's centre.
    pub fn centred(width: u32, height: u32, focal: f64) -> Self {
        let middle = |size: u32| (f64::from(size) - 1.0) / 2.0;
        Self { width, height, fx: focal, fy: focal, cx: middle(width), cy: middle(height) }
    }

    /// The number of pixels in an image.
    pub fn pixels(&self) -> usize {
        self.width as usize * self.height as usize
    }

    /// Where a point in front of the camera appears, inside the image or not.
    #[inline]
    pub fn project(&self, point: &Point) -> Point2<f64> {
        Point2::new(self.fx * point.x / point.z + self.cx, self.fy * point.y / point.z + self.cy)
    }

    /// The point seen at `pixel` whose z is `depth`.
    #[inline]
    pub fn unproject(&self, pixel: Point2<f64>, depth: f64) -> Point {
        Point::new((pixel.x - self.cx) / self.fx * depth, (pixel.y - self.cy) / self.fy * depth, depth)
    }

    /// The row-major index of the pixel in which `point` appears, if it does.
    #[inline]
    pub fn index_of(&self, point: &Point) -> Option<usize> {
        // A cast rounds these down, at a fraction of the cost of `round`.
        let [x, y] = self.project(point).coords.add_scalar(0.5).into();
        let inside =
            point.z > 0.0 && x > 0.0 && x < f64::from(self.width) && y > 0.0 && y < f64::from(self.height);
        inside.then(|| y as u32 as usize * self.width as usize + x as u32 as usize)
    }

    /// The camera of an image whose pixels are blocks of `factor` × `factor` of this one's.
    /// Rows and columns that do not fill a block are dropped.
    pub fn binned(&self, factor: u32) -> Self {
        let scale = f64::from(factor);
        Self {
            width: self.width / factor,
            height: self.height / factor,
            fx: self.fx / scale,
            fy: self.fy / scale,
            cx: (self.cx + 0.5) / scale - 0.5,
            cy: (self.cy + 0.5) / scale - 0.5,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CAMERA: Camera = Camera { width: 641, height: 479, fx: 517.3, fy: 516.5, cx: 318.6, cy: 255.3 };

    #[test]
    fn projection_undoes_unprojection() {
        let pixel = Point2::new(12.25, 400.5);
        assert!((CAMERA.project(&CAMERA.unproject(pixel, 1.7)) - pixel).norm() < 1e-10);
    }

    #[test]
    fn a_binned_pixel_looks_through_the_middle_of_its_block() {
        let coarse = CAMERA.binned(2).unproject(Point2::new(10.0, 20.0), 2.0);
        assert!((coarse - CAMERA.unproject(Point2::new(20.5, 40.5), 2.0)).norm() < 1e-12);
        assert_eq!((CAMERA.binned(2).width, CAMERA.binned(2).height), (320, 239));
    }

    #[test]
    fn points_behind_or_beside_have_no_pixel() {
        assert_eq!(CAMERA.index_of(&CAMERA.unproject(Point2::new(3.4, 1.6), 1.0)), Some(2 * 641 + 3));
        assert_eq!(CAMERA.index_of(&Point::new(0.0, 0.0, -1.0)), None);
        assert_eq!(CAMERA.index_of(&Point::new(5.0, 0.0, 1.0)), None);
    }
}
