//! Georeferenced coordinates are too large for single precision, so they are held relative to an offset.

use smalti_geometry::Vector;

/// Up to here, single precision has steps of at most an eighth of a millimetre.
const NEAR_M: f64 = 2048.0;
/// An offset is a multiple of this, so that it is short to write and exact to add.
const STEP_M: f64 = 100.0;

/// The offset for what lies around `position`: zero if that is near the origin, and else a round point near it.
pub fn offset_near(position: &Vector) -> Vector {
    let is_far = position.iter().all(|at| at.is_finite()) && position.amax() > NEAR_M;
    // Adding zero makes one number of the two zeros.
    if is_far { position.map(|at| (at / STEP_M).round() * STEP_M + 0.0) } else { Vector::zeros() }
}
