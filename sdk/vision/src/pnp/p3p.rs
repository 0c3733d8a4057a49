//! The poses from which three points are seen along three rays, by Grunert's quartic.

use smalti_geometry::nalgebra::{Rotation3, Vector5};
use smalti_geometry::{Point, Pose, Vector};

/// No point is taken to be this many times farther than another.
const MAX_DISTANCE_RATIO: f64 = 1e3;
/// Enough steps to take that range down to rounding even if each only halves it, and a step that is rounding.
const MAX_STEPS: usize = 56;
const CONVERGED_SHARE: f64 = 1e-14;
/// A triangle with a smaller sine at its first corner is a line, about which the camera could turn.
const MIN_SINE: f64 = 1e-4;

/// Coefficients, from the constant term up.
type Quartic = Vector5<f64>;

/// Up to four `world_from_camera`. The rays are of unit length.
///
/// With distances `s`, `u s` and `v s` along the rays, the law of cosines gives one equation for each
/// side. Their ratios drop `s`, a difference gives `u` as a fraction in `v`, and a quartic in `v` remains.
pub(super) fn solve(points: [Point; 3], rays: [Vector; 3]) -> impl Iterator<Item = Pose> {
    let opposite = [(1, 2), (0, 2), (0, 1)];
    let [a2, b2, c2] = opposite.map(|(i, j)| (points[i] - points[j]).norm_squared());
    let [cos_a, cos_b, cos_c] = opposite.map(|(i, j)| rays[i].dot(&rays[j]));
    let quadratic = |constant, linear, square| Quartic::new(constant, linear, square, 0.0, 0.0);

    let side_b = quadratic(1.0, -2.0 * cos_b, 1.0);
    let numerator = side_b * ((a2 - c2) / b2) + quadratic(1.0, 0.0, -1.0);
    let denominator = quadratic(2.0 * cos_c, -2.0 * cos_a, 0.0);
    let quartic = product(&numerator, &(numerator - denominator * (2.0 * cos_c)))
        + product(&product(&denominator, &denominator), &(Quartic::x() - side_b * (c2 / b2)));

    positive_roots(&quartic).into_iter().filter_map(move |v| {
        let (u, s) = (value(&numerator, v) / value(&denominator, v), (b2 / value(&side_b, v)).sqrt());
        let seen = [rays[0] * s, rays[1] * (u * s), rays[2] * (v * s)].map(Point::from);
        (u > 0.0).then_some(triangle_frame(&points)? * triangle_frame(&seen)?.inverse())
    })
}

/// A frame that moves rigidly with a triangle.
fn triangle_frame([origin, second, third]: &[Point; 3]) -> Option<Pose> {
    let along = (second - origin).normalize();
    let normal = along.cross(&(third - origin).normalize());
    (normal.norm() > MIN_SINE).then(|| {
        let normal = normal.normalize();
        Pose::from_parts(
            origin.coords.into(),
            Rotation3::from_basis_unchecked(&[along, normal.cross(&along), normal]).into(),
        )
    })
}

/// The degrees must sum to four at most.
fn product(left: &Quartic, right: &Quartic) -> Quartic {
    Quartic::from_fn(|degree, _| (0..=degree).map(|part| left[part] * right[degree - part]).sum())
}

fn value(polynomial: &Quartic, at: f64) -> f64 {
    polynomial.iter().rev().fold(0.0, |sum, coefficient| sum * at + coefficient)
}

/// In rising order. Between two roots of the derivative lies at most one, which iteration finds even
/// where the closed form would cancel.
fn positive_roots(polynomial: &Quartic) -> Vec<f64> {
    if polynomial.iter().skip(1).all(|&coefficient| coefficient == 0.0) {
        return Vec::new();
    }
    let derivative = Quartic::from_fn(|degree, _| {
        polynomial.get(degree + 1).map_or(0.0, |next| next * (degree + 1) as f64)
    });
    let bounds = [&[0.0][..], &positive_roots(&derivative), &[MAX_DISTANCE_RATIO]].concat();
    let is_positive = |at| value(polynomial, at) > 0.0;
    let crossings = bounds.array_windows().filter(|&&[low, high]| is_positive(low) != is_positive(high));
    crossings.map(|&bracket| root_within(polynomial, &derivative, bracket)).collect()
}

/// Newton's method, which gives way to bisection wherever it would leave the bracket or gains less.
fn root_within(polynomial: &Quartic, derivative: &Quartic, [mut low, mut high]: [f64; 2]) -> f64 {
    let rising = value(polynomial, high) > 0.0;
    // The roots that matter are ratios of distances, and so near one.
    let (mut at, mut last_step) = ((0.5 * (low + high)).min(low + 1.0), f64::INFINITY);
    for _ in 0..MAX_STEPS {
        let height = value(polynomial, at);
        (low, high) = if (height > 0.0) == rising { (low, at) } else { (at, high) };
        let newton = at - height / value(derivative, at);
        let is_better = (low..=high).contains(&newton) && (newton - at).abs() < last_step;
        let next = if is_better { newton } else { 0.5 * (low + high) };
        (last_step, at) = ((next - at).abs(), next);
        if last_step <= CONVERGED_SHARE * at {
            break;
        }
    }
    at
}

#[cfg(test)]
mod tests {
    use smalti_geometry::se3;

    use super::*;
    use crate::synthetic::{pose_near_origin, random, visible_point};

    #[test]
    fn the_true_pose_is_among_the_solutions() {
        let mut random = random();
        for _ in 0..200 {
            let truth = pose_near_origin(&mut random, 2.0);
            let seen = [(); 3].map(|()| visible_point(&mut random));
            let mut poses =
                solve(seen.map(|point| truth * point), seen.map(|point| point.coords.normalize()));
            assert!(poses.any(|pose| se3::log(&pose.inv_mul(&truth)).norm() < 1e-5));
        }
    }

    #[test]
    fn points_in_a_line_or_in_one_place_have_no_solution() {
        for spacing in [0.0, 0.5] {
            let points = [0.0, 1.0, 2.0].map(|step| Point::new(step * spacing, 0.0, 2.0));
            assert_eq!(solve(points, points.map(|point| point.coords.normalize())).count(), 0);
        }
    }
}
