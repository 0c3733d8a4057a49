//! Guesses the surface at any pixel from the landmarks around it.

use smalti_sdk::geometry::nalgebra::Matrix3;
use smalti_sdk::geometry::{Camera, Point, Vector, median};
use smalti_sdk::messages::{Keyframe, Sighting};
use smalti_vision::Pixel;

const NEIGHBOURS: usize = 10;
/// A neighbour whose inverse depth is off the plane by this share has half the weight.
const ROUGHNESS: f64 = 0.03;
const ROUNDS: usize = 3;
/// Pulls a plane towards facing the camera, where its points lie in a line. In squared radians.
const STIFFNESS: f64 = 1e-4;
/// A plane is not followed beyond this factor of its points' depth, nor tilted beyond this cosine.
const MAX_DEPTH_RATIO: f64 = 1.5;
const LEAST_FACING: f64 = 0.25;
/// A landmark's depth is known if its standard deviation is under this share of it.
const KNOWN_SHARE: f64 = 0.1;

/// Points in one camera's frame.
pub struct Surface {
    camera: Camera,
    /// Each is `(x / z, y / z, 1 / z)`, in which a plane is linear.
    samples: Vec<Vector>,
}

/// A piece of surface, in the camera's frame.
pub struct Facet {
    pub point: Point,
    /// Of unit length, and away from the camera.
    pub normal: Vector,
}

/// Whether a sighting says how far away its landmark is.
pub fn has_depth(seen: &Sighting) -> bool {
    seen.surface.is_some_and(|it| it.sigma.is_none_or(|sigma| sigma < KNOWN_SHARE * it.inverse_depth))
}

impl Surface {
    pub fn of_keyframe(keyframe: &Keyframe) -> Self {
        let known = keyframe.sightings.iter().filter(|seen| has_depth(seen));
        Self::new(keyframe.camera, known.filter_map(|seen| seen.point_in_camera(&keyframe.camera)))
    }

    pub fn new(camera: Camera, points: impl IntoIterator<Item = Point>) -> Self {
        let in_front = points.into_iter().filter(|point| point.z > 0.0);
        Self { camera, samples: in_front.map(|it| Vector::new(it.x, it.y, 1.0) / it.z).collect() }
    }

    /// Where the ray of `pixel` meets the plane of its nearest points. There is none without points.
    pub fn at(&self, pixel: Pixel) -> Option<Facet> {
        let ray = self.camera.unproject(pixel, 1.0).coords;
        let mut near = Vec::from_iter(self.samples.iter().map(|it| it - Vector::new(ray.x, ray.y, 0.0)));
        if near.len() > NEIGHBOURS {
            near.select_nth_unstable_by(NEIGHBOURS, |a, b| {
                a.xy().norm_squared().total_cmp(&b.xy().norm_squared())
            });
            near.truncate(NEIGHBOURS);
        }
        let typical = median(near.iter().map(|it| it.z))?;
        let plane = (0..ROUNDS).try_fold(Vector::z() * typical, |plane, _| refit(&near, &plane, typical))?;
        let inverse_depth = plane.z.clamp(typical / MAX_DEPTH_RATIO, typical * MAX_DEPTH_RATIO);
        let normal = Vector::new(plane.x, plane.y, inverse_depth - plane.xy().dot(&ray.xy())).normalize();
        let is_plausible = normal.dot(&ray.normalize()) >= LEAST_FACING;
        Some(Facet {
            point: (ray / inverse_depth).into(),
            normal: if is_plausible { normal } else { ray.normalize() },
        })
    }
}

/// One round of a robust fit of the inverse depth's two slopes and its value.
fn refit(samples: &[Vector], plane: &Vector, typical: f64) -> Option<Vector> {
    let (mut squares, mut products) =
        (Matrix3::from_diagonal(&Vector::new(STIFFNESS, STIFFNESS, 0.0)), Vector::zeros());
    for sample in samples {
        let factors = sample.xy().push(1.0);
        let weight = (1.0 + ((plane.dot(&factors) - sample.z) / (ROUGHNESS * typical)).powi(2)).recip();
        squares += factors * factors.transpose() * weight;
        products += factors * sample.z * weight;
    }
    Some(squares.try_inverse()? * products)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slope_is_followed_past_a_stray_point() {
        let (camera, normal) = (Camera::centred(201, 151, 170.0), Vector::new(0.3, -0.5, 1.0).normalize());
        let on_slope =
            |pixel| camera.unproject(pixel, 2.0 / normal.dot(&camera.unproject(pixel, 1.0).coords));
        let grid = (0..35).map(|index| Pixel::new(f64::from(index % 7), f64::from(index / 7)) * 30.0);
        let points = grid.map(on_slope).chain([camera.unproject(Pixel::new(75.0, 50.0), 9.0)]);
        let facet = Surface::new(camera, points).at(Pixel::new(70.0, 55.0)).unwrap();
        assert!((facet.point - on_slope(Pixel::new(70.0, 55.0))).norm() < 0.005, "{}", facet.point);
        assert!(facet.normal.angle(&normal) < 0.02, "{}", facet.normal);
        assert!(Surface::new(camera, []).at(Pixel::origin()).is_none());
    }
}
