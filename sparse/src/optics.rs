//! Between the pixels of an image and those of the ideal pinhole in which all geometry is done.
//!
//! Images are never resampled for tracking, so a wide lens keeps its rim. Ideal pixels may lie far outside the image.

use smalti_sdk::geometry::nalgebra::{Matrix2, Vector2};
use smalti_sdk::geometry::{Camera, Distortion, Lens, Point};
use smalti_vision::Pixel;

/// An ideal pixel runs off to infinity at a right angle from the axis.
const WIDEST_DEG: u32 = 80;

#[derive(Clone, Copy, PartialEq)]
pub struct Optics {
    lens: Lens,
    /// The tangent of the widest angle up to which the lens's model does not fold back.
    widest: f64,
}

impl Optics {
    pub fn new(lens: Lens) -> Self {
        let tangents = (1..=WIDEST_DEG).map(|degrees| f64::from(degrees).to_radians().tan());
        let radius = |tangent: f64| lens.distortion.apply(Vector2::new(tangent, 0.0)).x;
        let widest = tangents.take_while(|&it| radius(1.01 * it) > radius(it)).last();
        Self { lens, widest: widest.unwrap_or(0.0) }
    }

    fn is_pinhole(&self) -> bool {
        self.lens.distortion == Distortion::None
    }

    /// Where the image shows an ideal pixel.
    pub fn distorted(&self, ideal: Pixel) -> Pixel {
        if self.is_pinhole() { ideal } else { self.lens.project(&self.lens.camera.unproject(ideal, 1.0)) }
    }

    pub fn ideal(&self, pixel: Pixel) -> Option<Pixel> {
        if self.is_pinhole() {
            return Some(pixel);
        }
        let ray = self.lens.unproject(pixel, 1.0).filter(|ray| self.takes(ray))?;
        Some(self.lens.camera.project(&ray))
    }

    /// Takes small offsets from an ideal pixel to those in the image.
    pub fn stretch(&self, ideal: Pixel) -> Matrix2<f64> {
        if self.is_pinhole() {
            return Matrix2::identity();
        }
        let middle = self.distorted(ideal);
        Matrix2::from_columns(&[Vector2::x(), Vector2::y()].map(|axis| self.distorted(ideal + axis) - middle))
    }

    /// How many ideal pixels one of the image's covers, along the direction in which that is most.
    pub fn spread(&self, ideal: Pixel) -> f64 {
        let Camera { cx, cy, .. } = self.lens.camera;
        let outwards = (ideal - Pixel::new(cx, cy)).try_normalize(1.0).filter(|_| !self.is_pinhole());
        outwards.map_or(1.0, |outwards| (self.stretch(ideal) * outwards).norm().recip())
    }

    /// Whether the lens's model holds for a point in the camera's frame.
    pub fn takes(&self, point: &Point) -> bool {
        point.z > 0.0 && point.coords.xy().norm_squared() <= (self.widest * point.z).powi(2)
    }

    /// Whether a point may be in the image.
    pub fn faces(&self, point: &Point) -> bool {
        if self.is_pinhole() { self.lens.camera.index_of(point).is_some() } else { self.takes(point) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fisheye_keeps_its_rim_and_a_folded_model_shows_nothing_twice() {
        let camera = Camera::centred(601, 601, 200.0);
        let fisheye = Optics::new(Lens { camera, distortion: Distortion::Equidistant([0.0; 4]) });
        let rim = Pixel::new(300.0 + 200.0 * 75_f64.to_radians(), 300.0);
        let ideal = fisheye.ideal(rim).unwrap();
        assert!((ideal.x - 300.0 - 200.0 * 75_f64.to_radians().tan()).abs() < 1e-3, "{ideal}");
        assert!((fisheye.distorted(ideal) - rim).norm() < 1e-6);
        assert!((fisheye.spread(ideal) * 75_f64.to_radians().cos().powi(2) - 1.0).abs() < 0.01);
        assert_eq!(fisheye.ideal(Pixel::new(599.0, 300.0)), None);

        let distortion = Distortion::RadialTangential([-0.3, 0.0, 0.0, 0.0, 0.0]);
        let barrel = Optics::new(Lens { camera, distortion });
        assert!(barrel.faces(&Point::new(0.9, 0.0, 1.0)) && !barrel.faces(&Point::new(1.7, 0.0, 1.0)));
    }
}
