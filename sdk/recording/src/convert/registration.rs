//! Draws a depth image as another camera would have seen it.
//!
//! The image is a surface of triangles, which is rasterised with a depth buffer. Moving each pixel by
//! itself would leave cracks, and put it up to half a pixel from where it belongs.

use smalti_formats::Result;
use smalti_formats::calibration::Calibration;
use smalti_sdk::geometry::nalgebra::Vector3;
use smalti_sdk::geometry::{Camera, Pose};

/// Neighbours whose depths differ by more than this many pixel widths lie across an edge. A surface that
/// steep would face over 87° away.
const MAX_SLOPE: f32 = 20.0;
/// Rounding must not open a crack between two triangles.
const OVERLAP: f32 = 1e-3;
/// A triangle that spans more pixels than this is all but in the other camera's lens.
const MAX_SPAN: f32 = 32.0;

/// Column, row, and the inverse of depth, which is linear across a triangle. That is zero if unknown.
type Vertex = [f32; 3];

pub(super) struct Registration {
    camera: Camera,
    recorded_width: usize,
    /// In `camera`'s axes, the point of each recorded pixel at a depth of one; NaN if it has no ray.
    rays: Vec<Vector3<f32>>,
    depth_camera_at: Vector3<f32>,
    /// The greatest ratio of the depths of one triangle.
    max_ratio: f32,
}

impl Registration {
    pub fn new(
        depth: &Calibration,
        [width, height]: [u32; 2],
        camera_from_depth: &Pose,
        camera: Camera,
    ) -> Self {
        let fx = depth.pinhole[0];
        let ray = |column: u32, row: u32| {
            let [x, y] = depth.unproject([column, row].map(f64::from)).unwrap_or([f64::NAN; 2]);
            (camera_from_depth.rotation * Vector3::new(x, y, 1.0)).cast()
        };
        Self {
            camera,
            recorded_width: width as usize,
            rays: (0..height).flat_map(|row| (0..width).map(move |column| ray(column, row))).collect(),
            depth_camera_at: camera_from_depth.translation.vector.cast(),
            max_ratio: 1.0 + MAX_SLOPE / (fx as f32).max(10.0 * MAX_SLOPE),
        }
    }

    /// Fills `depth`, which is zero, from what `decode` gives.
    pub fn depth(&self, depth: &mut [f32], decode: impl FnOnce(&mut [f32]) -> Result<()>) -> Result<()> {
        let mut raw = vec![0.0; self.rays.len()];
        decode(&mut raw)?;
        let (mut upper, mut lower) = (Vec::<Vertex>::new(), Vec::new());
        for (rays, raw) in self.rays.chunks(self.recorded_width).zip(raw.chunks(self.recorded_width)) {
            lower.clear();
            lower.extend(rays.iter().zip(raw).map(|(ray, &metres)| self.vertex(ray, metres)));
            for (above, below) in upper.windows(2).zip(lower.windows(2)) {
                self.draw([above[0], above[1], below[0]], depth);
                self.draw([below[1], below[0], above[1]], depth);
            }
            std::mem::swap(&mut upper, &mut lower);
        }
        depth.iter_mut().filter(|inverse| **inverse > 0.0).for_each(|inverse| *inverse = inverse.recip());
        Ok(())
    }

    fn vertex(&self, ray: &Vector3<f32>, metres: f32) -> Vertex {
        let (point, Camera { fx, fy, cx, cy, .. }) = (ray * metres + self.depth_camera_at, self.camera);
        if metres > 0.0 && point.z > 0.0 {
            let inverse = point.z.recip();
            [fx as f32 * point.x * inverse + cx as f32, fy as f32 * point.y * inverse + cy as f32, inverse]
        } else {
            [0.0; 3]
        }
    }

    /// Keeps the nearest surface in `inverses`.
    #[inline(always)]
    fn draw(&self, [a, b, c]: [Vertex; 3], inverses: &mut [f32]) {
        let bounds = |axis: usize| (a[axis].min(b[axis]).min(c[axis]), a[axis].max(b[axis]).max(c[axis]));
        let [(left, right), (top, bottom), (least, most)] = [bounds(0), bounds(1), bounds(2)];
        if most >= least * self.max_ratio || (right - left).max(bottom - top) > MAX_SPAN {
            return;
        }
        // A cast rounds towards zero, and takes what is negative to zero.
        let pixels = |from: f32, to: f32, side: u32| {
            (from + 1.0 - OVERLAP) as u32..((to + 1.0 + OVERLAP) as u32).min(side)
        };
        let ([ab, ac], width) =
            ([b, c].map(|it| [it[0] - a[0], it[1] - a[1], it[2] - a[2]]), self.camera.width);
        let per_area = (ab[0] * ac[1] - ab[1] * ac[0]).recip();
        for row in pixels(top, bottom, self.camera.height) {
            for column in pixels(left, right, width) {
                let (across, down) = (column as f32 - a[0], row as f32 - a[1]);
                let to_b = (across * ac[1] - down * ac[0]) * per_area;
                let to_c = (ab[0] * down - ab[1] * across) * per_area;
                if to_b >= -OVERLAP && to_c >= -OVERLAP && to_b + to_c <= 1.0 + OVERLAP {
                    let inverse = &mut inverses[row as usize * width as usize + column as usize];
                    *inverse = inverse.max(a[2] + to_b * ab[2] + to_c * ac[2]);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use smalti_sdk::geometry::nalgebra::Vector2;
    use smalti_sdk::geometry::{Distortion, Vector};

    use super::*;

    const SIZE: [u32; 2] = [121, 91];

    fn registered(
        lens: &Calibration,
        pose: &Pose,
        camera: Camera,
        depth_at: impl Fn(Vector) -> f64,
    ) -> Vec<f32> {
        let mut depth = vec![0.0; camera.pixels()];
        let decode = |raw: &mut [f32]| {
            for (index, metres) in (0..).zip(raw) {
                let bent = Vector2::new(f64::from(index % SIZE[0]) - 60.0, f64::from(index / SIZE[0]) - 45.0)
                    / 100.0;
                *metres = depth_at(lens.distortion.undo(bent).unwrap().push(1.0)) as f32;
            }
            Ok(())
        };
        Registration::new(lens, SIZE, pose, camera).depth(&mut depth, decode).unwrap();
        depth
    }

    #[test]
    fn a_slanted_wall_is_exact_and_has_no_cracks() {
        let mut lens = Calibration::new([100.0, 100.0, 60.0, 45.0], None);
        lens.distortion = Distortion::RadialTangential([-0.1, 0.02, 0.0, 0.0, 0.0]);
        let pose = Pose::new(Vector::new(0.05, -0.01, 0.02), Vector::new(0.05, -0.03, 0.1));
        // The wall is where `normal · point` is 1, in the depth camera.
        let (normal, camera) = (Vector::new(0.3, -0.1, 0.6), Camera::centred(61, 41, 130.0));
        let depth = registered(&lens, &pose, camera, |ray| 1.0 / normal.dot(&ray));
        for (index, &metres) in (0..).zip(&depth) {
            let point = camera.unproject([index % 61, index / 61].map(f64::from).into(), metres.into());
            assert!((normal.dot(&(pose.inverse() * point).coords) - 1.0).abs() < 1e-5, "pixel {index}");
        }
    }

    #[test]
    fn a_post_hides_the_wall_on_one_side_and_leaves_it_unknown_on_the_other() {
        let (lens, camera) =
            (Calibration::new([100.0, 100.0, 60.0, 45.0], None), Camera::centred(121, 91, 100.0));
        let post = |ray: Vector| if ray.x.abs() < 0.105 { 1.0 } else { 2.0 };
        let depth = registered(&lens, &Pose::translation(0.1, 0.0, 0.0), camera, post);
        let expected = |column| match column {
            ..5 | 55..60 => 0.0,
            60..=80 => 1.0,
            _ => 2.0,
        };
        assert_eq!(depth[45 * 121..][..121], Vec::from_iter((0..121).map(expected)));
    }
}
