//! The least-squares fit of one set of points to another, after Umeyama (1991).
//!
//! Points on one line leave the turn about that line open; the fit is then one of the equally good ones.

use nalgebra::{Matrix3, Rotation3, Similarity3};

use crate::{Point, Pose, Rotation, Vector};

/// A 3×3 decomposition needs a handful of sweeps; the cap is for numbers that overflow.
const MOST_SWEEPS: usize = 200;
/// Points that spread over less than this share of their distance from the origin are one point.
const ROUNDING: f64 = 1e-12;

/// The `target_from_source` that brings each pair's source, its first point, nearest to its target.
///
/// There is none without pairs, or if a coordinate is not finite.
pub fn rigid(pairs: &[(Point, Point)]) -> Option<Pose> {
    let moments = Moments::of(pairs);
    Some(moments.pose(nearest_rotation(&moments.covariance)?, 1.0))
}

/// Like [`rigid`], with a scale. There is also none if all sources, or all targets, are one point.
pub fn similarity(pairs: &[(Point, Point)]) -> Option<Similarity3<f64>> {
    let moments = Moments::of(pairs);
    let rotation = nearest_rotation(&moments.covariance)?;
    let scale = rotation.to_rotation_matrix().matrix().dot(&moments.covariance) / moments.variances[0];
    let spreads = |side: usize| moments.variances[side].sqrt() > ROUNDING * moments.means[side].norm();
    (spreads(0) && spreads(1) && scale.is_normal())
        .then(|| Similarity3::from_isometry(moments.pose(rotation, scale), scale))
}

/// The rotation nearest to `matrix` in the Frobenius norm. It is never a reflection.
pub(crate) fn nearest_rotation(matrix: &Matrix3<f64>) -> Option<Rotation> {
    if !matrix.norm().is_finite() {
        return None;
    }
    let svd = matrix.try_svd(true, true, 5.0 * f64::EPSILON, MOST_SWEEPS)?;
    let (left, right) = (svd.u?, svd.v_t?);
    // Singular values come in falling order, so the last axis is the cheapest to flip.
    let flip = Matrix3::from_diagonal(&Vector::new(1.0, 1.0, (left * right).determinant().signum()));
    Some(Rotation3::from_matrix_unchecked(left * flip * right).into())
}

/// Of the sources, then the targets. All are NaN without pairs.
struct Moments {
    means: [Vector; 2],
    variances: [f64; 2],
    /// Of targets with sources.
    covariance: Matrix3<f64>,
}

impl Moments {
    fn of(pairs: &[(Point, Point)]) -> Self {
        let count = pairs.len() as f64;
        let points = || pairs.iter().map(|(source, target)| [source.coords, target.coords]);
        let means = [0, 1].map(|side| points().map(|pair| pair[side]).sum::<Vector>() / count);
        let centred = || points().map(|[source, target]| [source - means[0], target - means[1]]);
        Self {
            means,
            variances: [0, 1]
                .map(|side| centred().map(|pair| pair[side].norm_squared()).sum::<f64>() / count),
            covariance: centred().map(|[source, target]| target * source.transpose()).sum::<Matrix3<f64>>()
                / count,
        }
    }

    fn pose(&self, rotation: Rotation, scale: f64) -> Pose {
        Pose::from_parts((self.means[1] - rotation * self.means[0] * scale).into(), rotation)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn motion() -> Pose {
        Pose::new(Vector::new(3.0, -1.0, 0.5), Vector::new(0.4, 2.1, -1.3))
    }

    /// Points of a twisted curve, flattened or not along each axis, and their images.
    fn pairs(extent: [f64; 3], image: impl Fn(Point) -> Point) -> Vec<(Point, Point)> {
        let curve =
            |at: f64| Vector::new(at, at.sin(), (2.0 * at).cos()).component_mul(&Vector::from(extent));
        (0..12).map(|at| Point::from(curve(at.into()))).map(|point| (point, image(point))).collect()
    }

    #[test]
    fn a_motion_is_recovered_from_solid_and_from_flat_sets() {
        for extent in [[1.0, 1.0, 1.0], [1.0, 1.0, 0.0]] {
            let found = rigid(&pairs(extent, |point| motion() * point)).unwrap();
            assert!((found.to_matrix() - motion().to_matrix()).norm() < 1e-9, "{extent:?}");
        }
    }

    #[test]
    fn a_line_or_a_point_is_still_brought_home() {
        for extent in [[1.0, 0.0, 0.0], [0.0; 3]] {
            let pairs = pairs(extent, |point| motion() * point);
            let found = rigid(&pairs).unwrap();
            assert!(pairs.iter().all(|(source, target)| (found * source - target).norm() < 1e-9));
        }
    }

    #[test]
    fn a_scale_is_recovered() {
        let found = similarity(&pairs([1.0; 3], |point| motion() * (point * 0.25))).unwrap();
        assert!((found.scaling() - 0.25).abs() < 1e-12);
        assert!((found.isometry.to_matrix() - motion().to_matrix()).norm() < 1e-9);
    }

    #[test]
    fn a_mirror_image_is_fitted_by_giving_up_the_thinnest_axis() {
        let found = rigid(&pairs([1.0, 1.0, 0.01], |point| Point::new(point.x, point.y, -point.z))).unwrap();
        assert!(found.rotation.angle() < 0.02);
    }

    #[test]
    fn hopeless_input_has_no_fit() {
        assert_eq!(rigid(&[]), None);
        assert_eq!(rigid(&pairs([1.0; 3], |point| point * f64::NAN)), None);
        assert_eq!(similarity(&pairs([1.0; 3], |_| Point::new(0.1, 0.2, 0.3))), None);
        assert_eq!(similarity(&pairs([0.0; 3], |point| point)), None);
    }
}
