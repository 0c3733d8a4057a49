//! The unified model of Mei and Rives, which VINS calls `MEI` and Kalibr `omni`. It is read as the equidistant lens
//! that is most like it.

use std::f64::consts::TAU;

use smalti_geometry::Distortion;
use smalti_geometry::nalgebra::{SMatrix, SVector, Vector2};

use super::node::Node;
use super::{Calibration, Fault, Parsed};

/// The two lenses are compared along rays up to this angle from the axis, in so many steps out and around.
const WIDEST_RAD: f64 = 1.45;
const STEPS: u32 = 48;
/// They must agree to this, as a root mean square. Only tangential distortion keeps them apart.
const MAX_ERROR_PX: f64 = 0.5;

/// The focal length's factor, those of the four odd powers of the angle, and the shift of the centre.
type Unknowns = SVector<f64, 7>;

/// `xi`, and the pinhole behind the mirror.
pub(super) fn parameters(map: &Node) -> Parsed<(f64, [f64; 4])> {
    let listed = map.get(&["intrinsics"]).and_then(Node::numbers);
    let named = ["xi", "gamma1", "gamma2", "u0", "v0"].into_iter().map(|name| map.scalar(&[name]));
    let named: Option<Vec<f64>> = named.collect::<Parsed<_>>()?;
    match listed.or(named).as_deref() {
        Some(&[xi, fx, fy, cx, cy]) if xi >= 0.0 && fx > 0.0 && fy > 0.0 => Ok((xi, [fx, fy, cx, cy])),
        _ => Err(Fault::new(
            "the unified model lacks one of its five numbers, or `xi` or a focal length is negative",
            "give `xi`, `gamma1`, `gamma2`, `u0` and `v0`, or list them in that order as `intrinsics`",
        )),
    }
}

/// For a camera whose pinhole and distortion come after a mirror of this `xi`.
pub(super) fn as_equidistant(xi: f64, behind: Calibration) -> Parsed<Calibration> {
    let [fx, fy, cx, cy] = behind.pinhole;
    let [width, height] = behind.size.map_or([2.0 * cx, 2.0 * cy], |size| size.map(f64::from));
    let mut rows = Vec::new();
    for turn in (0..STEPS).map(|step| TAU * f64::from(step) / f64::from(STEPS)) {
        let outwards = Vector2::new(turn.cos(), turn.sin());
        for angle in (1..=STEPS).map(|step| WIDEST_RAD * f64::from(step) / f64::from(STEPS)) {
            let landed = behind.landing(outwards * angle.sin() / (angle.cos() + xi));
            if !((0.0..width).contains(&(fx * landed.x + cx))
                && (0.0..height).contains(&(fy * landed.y + cy)))
            {
                break;
            }
            let factor = |axis: usize, at: usize| match at {
                0..5 => outwards[axis] * angle.powi(2 * at as i32 + 1),
                _ => f64::from(at == 5 + axis),
            };
            rows.extend([0, 1].map(|axis| (Unknowns::from_fn(|at, _| factor(axis, at)), landed[axis])));
        }
    }
    let squares: SMatrix<f64, 7, 7> = rows.iter().map(|(row, _)| row * row.transpose()).sum();
    let products: Unknowns = rows.iter().map(|(row, landed)| row * *landed).sum();
    let fit = squares.cholesky().map_or(Unknowns::repeat(f64::NAN), |factor| factor.solve(&products));
    let squared: f64 = rows.iter().map(|(row, landed)| (row.dot(&fit) - landed).powi(2)).sum();
    let error_px = fx.max(fy) * (2.0 * squared / rows.len() as f64).sqrt();
    if error_px <= MAX_ERROR_PX && fit[0] > 0.0 {
        let pinhole = [fx * fit[0], fy * fit[0], cx + fx * fit[5], cy + fy * fit[6]];
        let distortion = Distortion::Equidistant([1, 2, 3, 4].map(|at| fit[at] / fit[0]));
        return Ok(Calibration { pinhole, distortion, prism_and_tilt: [0.0; 6], ..behind });
    }
    Err(Fault::new(
        format!("no equidistant lens comes within {MAX_ERROR_PX} px of this unified model"),
        "check its numbers, or calibrate with `pinhole-equi` or `KANNALA_BRANDT`",
    ))
}
