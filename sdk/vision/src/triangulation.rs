//! The position of a point from its sightings by known cameras.

use smalti_geometry::least_squares::{Accumulator, Block, Loss, Options, Problem, solve};
use smalti_geometry::nalgebra::Matrix3;
use smalti_geometry::{Camera, Point, Pose, Vector};

use crate::Measurement;
use crate::measurement::{Unknowns, View};

/// Rays that spread less than two at this angle (one degree) leave the distance unknown.
const MIN_PARALLAX_RAD: f64 = 0.0175;
/// The most depth readings tried as a start. One good one is enough.
const MAX_DEPTH_STARTS: usize = 8;
const REFINEMENT: Options = Options { max_iterations: 10, cost_tolerance: 1e-4 };

/// The point that best fits its `sightings`, each a `world_from_camera` and what was measured from it.
///
/// There is none without a depth or some parallax, nor if any pixel is then more than `max_misfit`
/// standard deviations off, which means that the sightings are not all of one point. A wrong depth is
/// outvoted.
pub fn triangulate(camera: &Camera, sightings: &[(Pose, Measurement)], max_misfit: f64) -> Option<Point> {
    let problem = Intersection { camera, sightings, loss: Loss::Cauchy(max_misfit) };
    let from_depth = sightings
        .iter()
        .filter_map(|(pose, seen)| Some(pose * camera.unproject(seen.pixel, seen.valid_depth()?.depth_m)));
    let starts = from_depth.take(MAX_DEPTH_STARTS).chain(nearest_to_rays(camera, sightings));
    let (_, mut point) =
        starts.map(|start| (problem.cost(&start), start)).min_by(|a, b| a.0.total_cmp(&b.0))?;
    solve(&problem, &mut point, &REFINEMENT).ok()?;
    let fits = |(pose, seen): &(Pose, Measurement)| {
        View::undistorted(camera, pose).misfit(&point, seen).pixel <= max_misfit
    };
    sightings.iter().all(fits).then_some(point)
}

/// The point with the least squared distance to all rays, if they spread enough.
fn nearest_to_rays(camera: &Camera, sightings: &[(Pose, Measurement)]) -> Option<Point> {
    let (mut matrix, mut side, mut mean_ray) = (Matrix3::zeros(), Vector::zeros(), Vector::zeros());
    for (pose, seen) in sightings {
        let ray = pose * camera.unproject(seen.pixel, 1.0).coords.normalize();
        let across = Matrix3::identity() - ray * ray.transpose();
        matrix += across;
        side += across * pose.translation.vector;
        mean_ray += ray / sightings.len() as f64;
    }
    if mean_ray.norm() > (MIN_PARALLAX_RAD / 2.0).cos() {
        return None;
    }
    Some((matrix.try_inverse()? * side).into())
}

struct Intersection<'a> {
    camera: &'a Camera,
    sightings: &'a [(Pose, Measurement)],
    loss: Loss,
}

impl Problem for Intersection<'_> {
    type State = Point;

    fn blocks(&self) -> Vec<Block> {
        vec![Block::Point]
    }

    fn linearise(&self, point: &Point, terms: &mut impl Accumulator) {
        let unknowns = Unknowns { point: Some(0), ..Unknowns::default() };
        for (pose, seen) in self.sightings {
            View::undistorted(self.camera, pose).add(point, seen, unknowns, self.loss, terms);
        }
    }

    fn apply(&self, point: &mut Point, _: usize, step: &[f64]) {
        *point += Vector::from_column_slice(step);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Depth;
    use crate::synthetic::{CAMERA, measure, pose_near_origin, random};

    const POINT: Point = Point::new(0.2, -0.1, 2.5);

    fn sightings(spread: f64, with_depth: bool) -> Vec<(Pose, Measurement)> {
        let mut random = random();
        let poses = (0..5).map(|_| pose_near_origin(&mut random, spread));
        poses.map(|pose| (pose, measure(&pose.inverse_transform_point(&POINT), with_depth))).collect()
    }

    #[test]
    fn parallax_or_one_depth_gives_the_point() {
        for sightings in [&sightings(0.3, false)[..], &sightings(0.3, true)[..1]] {
            assert!((triangulate(&CAMERA, sightings, 3.0).unwrap() - POINT).norm() < 1e-9);
        }
        assert_eq!(triangulate(&CAMERA, &sightings(0.002, false), 3.0), None);
        assert_eq!(triangulate(&CAMERA, &[], 3.0), None);
    }

    #[test]
    fn a_wrong_depth_is_outvoted_but_a_wrong_pixel_is_fatal() {
        let mut sightings = sightings(0.02, true);
        sightings[0].1.depth = Some(Depth { depth_m: 4.0, sigma_m: 0.02 });
        assert!((triangulate(&CAMERA, &sightings, 3.0).unwrap() - POINT).norm() < 1e-3);
        sightings[1].1.pixel.x += 10.0;
        assert_eq!(triangulate(&CAMERA, &sightings, 3.0), None);
    }
}
