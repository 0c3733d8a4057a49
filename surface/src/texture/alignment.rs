//! Brings the views' colours into register on the surface, after Zhou and Koltun (2014). By turns, the views agree on
//! each point's brightness, and each view's pose, gain and a smooth warp of its image are fitted to that.

use smalti_sdk::Result;
use smalti_sdk::geometry::nalgebra::{Matrix2, Matrix6, Vector2};
use smalti_sdk::geometry::{Pose, Twist, median, se3};
use smalti_sdk::messages::Mask;
use smalti_vision::{GreyImage, Pixel, Pyramid, brightness};

use crate::Vec3;
use crate::views::{Projector, Shot, Views};

/// The pixel size of each round, from coarse to fine.
const SCALES: [f64; 4] = [4.0, 3.0, 2.0, 1.5];
const ITERATIONS: usize = 3;
/// A view is fitted to at most so many points, and to no fewer than so many.
const MOST_POINTS: usize = 5000;
const LEAST_POINTS: usize = 200;
/// A point is in view if the view's own depth is within this share of its own, and it is seen at this cosine or more.
const SAME_DEPTH: f32 = 0.04;
const LEAST_COSINE: f32 = 0.3;
/// A point that differs by this many grey levels has half the weight.
const ROBUST_LEVELS: f64 = 10.0;
/// The damping of a pose and of a warp, as the number of points with a gradient of one level a pixel that weigh as
/// much.
const POSE_STIFFNESS: f64 = 300.0;
const WARP_STIFFNESS: f64 = 400.0;
/// The warp's nodes along each side of the image.
const NODES: usize = 8;
/// Brighter pixels may be clipped, and say nothing of the gain.
const CLIPPED: f32 = 245.0;

/// What is corrected in one view.
#[derive(Clone)]
pub struct Registration {
    pub world_from_camera: Pose,
    /// Multiplies its colours.
    pub gain: f32,
    /// In pixels.
    warp: [[Vector2<f32>; NODES]; NODES],
}

/// A point of the surface as one view shows it.
struct Seen {
    sample: usize,
    weight: f32,
    point: Vec3,
}

pub struct Alignment {
    pub views: Vec<Registration>,
    /// For each sample, the least width that a pixel has on it.
    pub finest_m: Vec<f32>,
}

impl Registration {
    /// The four nodes around a pixel, each with its share.
    #[inline]
    fn nodes(size: [usize; 2], pixel: [f32; 2]) -> [(usize, usize, f32); 4] {
        let [(x, right), (y, down)] = [0, 1].map(|axis| {
            let at = (pixel[axis] / size[axis] as f32).clamp(0.0, 0.9999) * (NODES - 1) as f32;
            (at as u32 as usize, at - at as u32 as f32)
        });
        [
            (x, y, (1.0 - right) * (1.0 - down)),
            (x + 1, y, right * (1.0 - down)),
            (x, y + 1, (1.0 - right) * down),
            (x + 1, y + 1, right * down),
        ]
    }

    /// Where the image shows a point of the camera's frame.
    #[inline]
    pub fn pixel(&self, projector: &Projector, point: &Vec3) -> [f32; 2] {
        let pixel = projector.project(point);
        let nodes = Self::nodes(projector.size, pixel);
        nodes
            .into_iter()
            .fold(Vector2::from(pixel), |sum, (x, y, share)| sum + self.warp[y][x] * share)
            .into()
    }

    /// One Gauss-Newton step, of the pose or of the warp, towards the `agreed` brightness of some points.
    fn step(&mut self, shot: &Shot, pyramid: &Pyramid, points: &[(Vec3, f32)], scale: f64, moves_pose: bool) {
        let projector = Projector::new(&shot.frame.camera, &self.world_from_camera);
        let (mut hessian, mut gradient, mut motion) = (Matrix6::zeros(), Twist::zeros(), Matrix6::zeros());
        let mut local = [[(Matrix2::identity() * WARP_STIFFNESS, Vector2::<f64>::zeros()); NODES]; NODES];
        let mut sums = [f32::EPSILON; 2];
        for (point_in_world, agreed) in points {
            let point = projector.in_camera(point_in_world);
            let pixel = self.pixel(&projector, &point);
            let Some(near) =
                pyramid.sample::<3>(Pixel::from(pixel.map(f64::from)), &(Matrix2::identity() * scale))
            else {
                continue;
            };
            if near[1][1].max(*agreed) < CLIPPED {
                sums = [sums[0] + agreed, sums[1] + near[1][1]];
            }
            let slope = Vector2::new(near[1][2] - near[1][0], near[2][1] - near[0][1]).cast::<f64>()
                * f64::from(self.gain)
                / (2.0 * scale);
            let residual = f64::from(self.gain * near[1][1] - agreed);
            let weight = (1.0 + (residual / ROBUST_LEVELS).powi(2)).recip();
            if moves_pose {
                let [across, down] = flow(&projector, &point);
                let jacobian = across * slope.x + down * slope.y;
                (hessian, gradient) = (
                    hessian + jacobian * jacobian.transpose() * weight,
                    gradient + jacobian * residual * weight,
                );
                motion += across * across.transpose() + down * down.transpose();
            } else {
                for (x, y, share) in Self::nodes(projector.size, pixel) {
                    let (weighted, (hessian, gradient)) =
                        (slope * weight * f64::from(share), &mut local[y][x]);
                    (*hessian, *gradient) =
                        (*hessian + weighted * slope.transpose(), *gradient + weighted * residual);
                }
            }
        }
        self.gain = sums[0] / sums[1];
        if !moves_pose {
            for (offset, (hessian, gradient)) in
                self.warp.as_flattened_mut().iter_mut().zip(local.as_flattened())
            {
                let pull = gradient + offset.cast() * WARP_STIFFNESS;
                *offset -= hessian.try_inverse().map_or(Vector2::zeros(), |inverse| (inverse * pull).cast());
            }
        } else if let Some(factor) = (hessian + motion * POSE_STIFFNESS / points.len() as f64).cholesky() {
            self.world_from_camera *= se3::exp(&-factor.solve(&gradient));
        }
    }
}

/// How a point's column and row change as the camera moves in its own axes.
fn flow(projector: &Projector, point: &Vec3) -> [Twist; 2] {
    [0, 1].map(|axis| {
        let by_point =
            (Vec3::ith(axis, 1.0) - Vec3::z() * point[axis] / point.z) * projector.focal[axis] / point.z;
        let by_turn = by_point.cross(point);
        Twist::from_fn(|row, _| f64::from(if row < 3 { -by_point[row] } else { by_turn[row - 3] }))
    })
}

/// The samples that a view shows, by its own depth.
fn seen(shot: &Shot, projector: &Projector, samples: &[[Vec3; 2]]) -> Vec<Seen> {
    let see = |(sample, [point, normal]): (usize, &[Vec3; 2])| {
        let in_camera = projector.in_camera(point);
        let at = projector.index_of(&in_camera).filter(|&at| !shot.has(at, !Mask::UNMAPPED))?;
        let is_there = (shot.frame.depth.as_ref()?[at] - in_camera.z).abs() < SAME_DEPTH * in_camera.z;
        let cosine = is_there
            .then(|| normal.dot(&(projector.centre - point).normalize()))
            .filter(|it| *it >= LEAST_COSINE)?;
        Some(Seen { sample, weight: cosine * projector.focal[0] / in_camera.z, point: *point })
    };
    samples.iter().enumerate().filter_map(see).collect()
}

pub fn align(views: &dyn Views, samples: &[[Vec3; 2]]) -> Result<Alignment> {
    let warp = [[Vector2::zeros(); NODES]; NODES];
    let start = views.viewpoints().iter().map(|it| Registration {
        world_from_camera: it.world_from_colour,
        gain: 1.0,
        warp,
    });
    let mut alignment = Alignment { views: start.collect(), finest_m: vec![f32::MAX; samples.len()] };
    // Of each sample: the weighted sum of its brightness, and that of the weights.
    let mut agreed: Vec<[f32; 2]> = Vec::new();
    for round in 0..=SCALES.len() {
        let (before, mut next) = (alignment.views.clone(), vec![[0.0; 2]; samples.len()]);
        let fit = |view: usize, shot: Shot| {
            let (camera, mut own) = (shot.frame.camera, before[view].clone());
            let grey = shot.frame.colour.as_ref()?.iter().map(brightness).collect();
            let pyramid = Pyramid::new(GreyImage::new(camera.width, camera.height, grey)?);
            let seen = seen(&shot, &Projector::new(&camera, &own.world_from_camera), samples);
            if let Some(&scale) = SCALES.get(round.wrapping_sub(1)) {
                // What only this view shows would hold it where it is.
                let shared = Vec::from_iter(seen.iter().filter(|it| agreed[it.sample][1] > 2.0 * it.weight));
                let some = shared.iter().step_by(shared.len().div_ceil(MOST_POINTS).max(1));
                let points =
                    Vec::from_iter(some.map(|it| (it.point, agreed[it.sample][0] / agreed[it.sample][1])));
                for iteration in (0..2 * ITERATIONS).filter(|_| points.len() >= LEAST_POINTS) {
                    own.step(&shot, &pyramid, &points, scale, iteration < ITERATIONS);
                }
            }
            let projector = Projector::new(&camera, &own.world_from_camera);
            let vote = |it: &Seen| {
                let pixel =
                    Pixel::from(own.pixel(&projector, &projector.in_camera(&it.point)).map(f64::from));
                let [[level]] = pyramid.sample::<1>(pixel, &(Matrix2::identity() * *SCALES.get(round)?))?;
                Some((it.sample, it.weight, own.gain * level))
            };
            let votes = Vec::from_iter(seen.iter().filter_map(vote));
            Some((view, own, votes))
        };
        views.in_batches(
            &format!("aligning colours, round {} of {}", round + 1, SCALES.len() + 1),
            fit,
            |batch| {
                for (view, own, votes) in batch {
                    alignment.views[view] = own;
                    for (sample, weight, level) in votes {
                        next[sample] = [next[sample][0] + weight * level, next[sample][1] + weight];
                        alignment.finest_m[sample] = alignment.finest_m[sample].min(weight.recip());
                    }
                }
            },
        )?;
        agreed = next;
    }
    let usual_gain = median(alignment.views.iter().map(|it| f64::from(it.gain))).unwrap_or(1.0);
    alignment.views.iter_mut().for_each(|it| it.gain /= usual_gain as f32);
    Ok(alignment)
}

#[cfg(test)]
mod tests {
    use smalti_sdk::geometry::Camera;

    use super::*;

    #[test]
    fn the_flow_matches_finite_differences() {
        let (camera, point) = (Camera::centred(101, 81, 90.0), Vec3::new(0.4, -0.3, 1.5));
        let pixel =
            |twist: Twist| camera.project(&se3::exp(&twist).inverse_transform_point(&point.cast().into()));
        let stated = flow(&Projector::new(&camera, &Pose::identity()), &point);
        for (column, axis) in (0..6).flat_map(|column| [(column, 0), (column, 1)]) {
            let measured = (pixel(Twist::ith(column, 1e-6)) - pixel(Twist::zeros()))[axis] / 1e-6;
            assert!((measured - stated[axis][column]).abs() < 1e-2, "{column}, {axis}");
        }
    }
}
