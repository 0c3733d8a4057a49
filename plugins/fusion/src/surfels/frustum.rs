//! Which chunks a camera may see.

use smalti_kernels::surfels::Summary;
use smalti_sdk::geometry::nalgebra::Vector3;
use smalti_sdk::geometry::{Camera, Pose, Vector};

/// Surfels move a little after their chunk is summarised, so boxes count as this much larger, in metres.
const MARGIN_M: f32 = 0.02;

/// The four planes through the image's edges.
pub struct Frustum {
    apex: Vector3<f32>,
    inward: [Vector3<f32>; 4],
}

impl Frustum {
    pub fn new(camera: &Camera, world_from_camera: &Pose) -> Self {
        let Camera { fx, fy, cx, cy, width, height } = *camera;
        let inward = [
            Vector::new(fx, 0.0, cx + 0.5),
            Vector::new(-fx, 0.0, f64::from(width) - 0.5 - cx),
            Vector::new(0.0, fy, cy + 0.5),
            Vector::new(0.0, -fy, f64::from(height) - 0.5 - cy),
        ];
        Self {
            apex: world_from_camera.translation.vector.cast(),
            inward: inward.map(|normal| (world_from_camera * normal.normalize()).cast()),
        }
    }

    /// It may say so wrongly of a box near an edge, but never misses one.
    pub fn meets(&self, bounds: &Summary) -> bool {
        let (low, high) = (Vector3::from(bounds.low), Vector3::from(bounds.high));
        let (centre, half) = ((low + high) / 2.0 - self.apex, (high - low) / 2.0);
        bounds.alive > 0
            && self.inward.iter().all(|normal| normal.dot(&centre) + normal.abs().dot(&half) > -MARGIN_M)
    }
}
