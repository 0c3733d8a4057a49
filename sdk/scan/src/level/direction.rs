//! The vertical: the direction to which floors are normal and walls are parallel.
//!
//! A room's surfaces fit each of its three axes as well. The way the camera was held chooses among them.

use smalti_sdk::geometry::Vector;
use smalti_sdk::geometry::nalgebra::Matrix3;
use smalti_sdk::prelude::*;

use super::{Patch, share, spread};

/// Up is sought this far from where it is expected. A wall that a level camera faces is 67° from there.
const SEARCH_DEG: f64 = 50.0;
/// The expected directions of all frames must have a mean of this length.
const LEAST_STEADINESS: f64 = 0.5;
/// A surface within this angle is level or plumb. Refinement narrows it step by step.
const TOLERANCES_DEG: [f64; 6] = [12.0, 12.0, 9.0, 9.0, 6.0, 6.0];
/// The least share of the area that can fix a tilt.
const LEAST_SUPPORT: f64 = 0.01;
/// The least share that must be level or plumb. Of normals at random, 0.23 would be.
const LEAST_EXPLAINED: f64 = 0.35;
/// How many surfaces the search looks at, and how many of their normals it starts from.
const SAMPLE_SIZE: usize = 5000;
const SEEDS: usize = 100;

/// `expected` is the mean over the frames of a unit vector that is roughly up.
pub(super) fn find(patches: &[Patch], expected: &Vector) -> Result<Vector> {
    ensure!(expected.norm() >= LEAST_STEADINESS, "the camera was not held the right way up");
    let (expected, widest) = (expected.normalize(), TOLERANCES_DEG[0].to_radians());
    let mut sample = Vec::from_iter(spread(patches, SAMPLE_SIZE).copied());
    let area = share(&sample, |_| true);
    sample.iter_mut().for_each(|patch| patch.share /= area);

    let is_near = |up: &Vector| up.dot(&expected) > SEARCH_DEG.to_radians().cos();
    let upward = sample.iter().map(|it| it.normal * it.normal.dot(&expected).signum());
    let seeds = Vec::from_iter(upward.filter(is_near));
    let explained =
        |up: &Vector| share(&sample, |it| !(widest.sin()..widest.cos()).contains(&it.normal.dot(up).abs()));
    let merit = |up: &Vector| explained(up).powi(2) * up.dot(&expected);
    // With no level surface in view, two walls that meet will do.
    let candidates = spread(&seeds, SEEDS).chain([&expected]).filter_map(|seed| refine(&sample, *seed));
    let best = candidates.filter(is_near).map(|up| (merit(&up), up)).max_by(|a, b| a.0.total_cmp(&b.0));
    let up = best.map(|(_, up)| up).filter(|up| explained(up) >= LEAST_EXPLAINED);
    up.and_then(|up| refine(patches, up)).context("it has no level surface, and no two walls that meet")
}

/// Least squares over the surfaces that are nearly level or plumb, unless they leave a tilt free.
fn refine(patches: &[Patch], mut up: Vector) -> Option<Vector> {
    let mut support = 0.0;
    for tolerance in TOLERANCES_DEG {
        let (sin, cos) = tolerance.to_radians().sin_cos();
        let (mut cost, mut noise) = (Matrix3::zeros(), 0.0);
        for Patch { normal, share, .. } in patches {
            let along = normal.dot(&up).abs();
            if along > cos {
                cost += (Matrix3::identity() - normal * normal.transpose()) * *share;
            } else if along < sin {
                cost += normal * normal.transpose() * *share;
                noise += share * sin * sin / 3.0;
            }
        }
        let eigen = cost.symmetric_eigen();
        let least = eigen.eigenvectors.column(eigen.eigenvalues.imin());
        up = least * least.dot(&up).signum();
        // The middle eigenvalue holds the freer tilt. A lone wall's noise must not pass for a hold.
        support = eigen.eigenvalues.sum() - eigen.eigenvalues.max() - eigen.eigenvalues.min() - noise;
    }
    (support >= LEAST_SUPPORT).then_some(up)
}
