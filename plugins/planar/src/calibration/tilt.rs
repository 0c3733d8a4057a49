//! Roll and pitch from vision alone (Zienkiewicz 2017, section 4.4).
//!
//! A homography has eight degrees of freedom and a motion along the floor three, so each one that was measured
//! without a model of the floor gives five constraints on the two angles.

use std::f64::consts::PI;

use smalti_sdk::geometry::nalgebra::{Matrix2, Vector2};
use smalti_sdk::geometry::{Vector, median};

use super::Value;
use crate::floor::Floor;
use crate::homography::Fit;

/// Directions in which the floor is sought, and how many of the best are followed up.
const DIRECTIONS: u32 = 96;
const CANDIDATES: usize = 4;
/// The search looks at this many fits at most, from all over the drive.
const SEARCHED_FITS: usize = 24;
const MOST_STEPS: usize = 30;
const LONGEST_STEP_RAD: f64 = 0.2;
const NEGLIGIBLE_RAD: f64 = 1e-7;
/// What is left of a fit's eight entries once its motion is known.
const SURPLUS: f64 = 5.0;
/// Resampling errs alike in every image, so no number of them shows an angle better than this share of a pixel.
const LEAST_SIGMA_PX: f64 = 0.05;

/// What one fit says about a floor, with its motion left free.
struct Term {
    cost: f64,
    hessian: Matrix2<f64>,
    gradient: Vector2<f64>,
}

impl Term {
    fn new(floor: &Floor, fit: &Fit) -> Self {
        let homography = floor.homography(&floor.motion(fit));
        let (motion, tilt) = (floor.motion_jacobian(), floor.tilt_jacobian(&homography));
        let weighted = motion.transpose() * fit.information;
        let tilt =
            tilt - motion * ((weighted * motion).try_inverse().unwrap_or_default() * (weighted * tilt));
        let (error, pull) = (fit.step_to(&homography), tilt.transpose() * fit.information);
        let cost = error.dot(&(fit.information * error));
        Self {
            cost: if cost.is_nan() { f64::INFINITY } else { cost },
            hessian: pull * tilt,
            gradient: pull * error,
        }
    }
}

/// The roll and the pitch, if there are any fits. An `earlier` answer competes with a new search.
pub fn solve(fits: &[&Fit], earlier: Option<Floor>, pixel_rad: f64) -> Option<[Value; 2]> {
    let few = Vec::from_iter(fits.iter().copied().step_by(fits.len().div_ceil(SEARCHED_FITS).max(1)));
    let mut starts = Vec::from_iter((0..DIRECTIONS).map(direction).map(|floor| (cost(&few, &floor), floor)));
    starts.sort_by(|a, b| a.0.total_cmp(&b.0));
    let searched = best(&few, starts[..CANDIDATES].iter().map(|(_, floor)| *floor));
    let (floor, covariance) = best(fits, earlier.into_iter().chain(searched.map(|(floor, _)| floor)))?;
    let sigma = |axis| covariance[(axis, axis)].sqrt().hypot(LEAST_SIGMA_PX * pixel_rad);
    Some([0, 1].map(|axis| Value::estimated(floor.tilt[axis], sigma(axis))))
}

fn cost(fits: &[&Fit], floor: &Floor) -> f64 {
    fits.iter().map(|fit| (SURPLUS + Term::new(floor, fit).cost).ln()).sum()
}

/// The lowest of the minima that the starts lead to.
fn best(fits: &[&Fit], starts: impl Iterator<Item = Floor>) -> Option<(Floor, Matrix2<f64>)> {
    let ends = starts.filter_map(|start| descend(fits, start)).map(|end| (cost(fits, &end.0), end));
    ends.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, end)| end)
}

/// One of an even spread of floors that the middle of the image shows.
fn direction(number: u32) -> Floor {
    let (z, golden_angle) = ((f64::from(number) + 0.5) / f64::from(DIRECTIONS), PI * (3.0 - 5_f64.sqrt()));
    let ((sin, cos), radius) = ((f64::from(number) * golden_angle).sin_cos(), (1.0 - z * z).sqrt());
    Floor::below(&Vector::new(radius * cos, radius * sin, z))
}

/// The nearest minimum, with the covariance of its angles.
fn descend(fits: &[&Fit], mut floor: Floor) -> Option<(Floor, Matrix2<f64>)> {
    let mut covariance = Matrix2::zeros();
    for _ in 0..MOST_STEPS {
        let terms = Vec::from_iter(fits.iter().map(|fit| Term::new(&floor, fit)));
        // The typical cost is the real noise. A fit far above it saw a bump, or something that is no floor.
        let typical = median(terms.iter().map(|term| term.cost))?.max(SURPLUS);
        let (mut hessian, mut gradient) = (Matrix2::zeros(), Vector2::zeros());
        for term in terms.iter().filter(|term| term.cost.is_finite()) {
            let weight = SURPLUS / (typical + term.cost);
            hessian += term.hessian * weight;
            gradient += term.gradient * weight;
        }
        covariance = hessian.try_inverse()?;
        let step = (-covariance * gradient).cap_magnitude(LONGEST_STEP_RAD);
        // A ceiling explains the images as well as its mirror image, the floor.
        let down = Floor::new(floor.tilt + step).down();
        floor = Floor::below(&(down * down.z.signum()));
        if step.norm() < NEGLIGIBLE_RAD {
            break;
        }
    }
    Some((floor, covariance)).filter(|_| floor.tilt.sum().is_finite())
}
