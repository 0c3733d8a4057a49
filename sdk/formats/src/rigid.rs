//! Rotations and poses from the rounded numbers of a file.

use smalti_geometry::nalgebra::Matrix3;
use smalti_geometry::{Pose, Rotation, Vector};

/// Trackers that multiply single-precision matrices, frame after frame, drift this far from a rotation.
pub(crate) const POSE_TOLERANCE: f64 = 0.02;

/// The rotation of three rows, if they are orthonormal to within `tolerance` and mirror nothing.
pub(crate) fn rotation(rows: &[f64], tolerance: f64) -> Option<Rotation> {
    let matrix = (rows.len() == 9).then(|| Matrix3::from_row_slice(rows))?;
    if !matrix.is_orthogonal(tolerance) || matrix.determinant() <= 0.0 {
        return None;
    }
    // One step of Newton's method towards the nearest rotation.
    let matrix = matrix * (Matrix3::identity() * 3.0 - matrix.transpose() * matrix) / 2.0;
    let rounded = Rotation::from_basis_unchecked(&[0, 1, 2].map(|axis| matrix.column(axis).into()));
    Some(Rotation::new_normalize(rounded.into_inner()))
}

/// The pose of three or four rows of four.
pub(crate) fn pose(rows: &[f64], tolerance: f64) -> Option<Pose> {
    let (&[a, b, c, x, d, e, f, y, g, h, i, z], last_row) = rows.split_first_chunk()?;
    let rotation = rotation(&[a, b, c, d, e, f, g, h, i], tolerance)?;
    (last_row.is_empty() || is_last_row(last_row, tolerance))
        .then(|| Pose::from_parts(Vector::new(x, y, z).into(), rotation))
}

/// Whether it is `0 0 0 1`. A small translation in that row must not pass for rounding.
pub(crate) fn is_last_row(row: &[f64], tolerance: f64) -> bool {
    matches!(*row, [x, y, z, w] if x.abs() + y.abs() + z.abs() < 1e-6 && (w - 1.0).abs() < tolerance)
}
