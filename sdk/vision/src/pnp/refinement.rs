//! Polishes a camera's pose against known points.

use smalti_geometry::least_squares::{Accumulator, Block, Loss, Options, Problem, solve};
use smalti_geometry::nalgebra::{Matrix6, SMatrix, SVector};
use smalti_geometry::{Camera, Pose, Twist, se3};

use super::{Correspondence, Location, PnpOptions};
use crate::measurement::{Unknowns, View};

/// One round on every correspondence, then the rest on the inliers of the round before.
const ROUNDS: usize = 3;
const ROUND: Options = Options { max_iterations: 10, cost_tolerance: 1e-4 };

/// Moves a `guess` of `world_from_camera` to fit the pixels and depths, ignoring outliers.
pub fn refine_location(
    camera: &Camera,
    correspondences: &[Correspondence],
    guess: &Pose,
    options: &PnpOptions,
) -> Option<Location> {
    let agreeing = |pose: &Pose, limit: f64| -> Vec<usize> {
        let misfit = |pair: &Correspondence| {
            View::undistorted(camera, pose).misfit(&pair.point_in_world, &pair.measurement)
        };
        let agrees = |&index: &usize| {
            let misfit = misfit(&correspondences[index]);
            misfit.pixel <= limit && misfit.depth.is_finite()
        };
        (0..correspondences.len()).filter(agrees).collect()
    };
    let mut pose = *guess;
    let mut problem = Resection {
        camera,
        correspondences,
        used: agreeing(&pose, f64::MAX),
        loss: Loss::Cauchy(options.max_misfit),
    };
    for round in 0..ROUNDS {
        let mut moved = pose;
        solve(&problem, &mut moved, &ROUND).ok()?;
        let (before, after) = (agreeing(&pose, options.max_misfit), agreeing(&moved, options.max_misfit));
        // Many outliers can drag the first round away from a guess that was already good.
        (pose, problem.used) =
            if round == 0 && before.len() > after.len() { (pose, before) } else { (moved, after) };
        if problem.used.len() < options.min_inliers.max(4) {
            return None;
        }
    }
    let mut information = Information(Matrix6::zeros());
    problem.linearise(&pose, &mut information);
    Some(Location { world_from_camera: pose, inliers: problem.used, information: information.0 })
}

struct Resection<'a> {
    camera: &'a Camera,
    correspondences: &'a [Correspondence],
    used: Vec<usize>,
    loss: Loss,
}

impl Problem for Resection<'_> {
    type State = Pose;

    fn blocks(&self) -> Vec<Block> {
        vec![Block::Free(6)]
    }

    fn linearise(&self, pose: &Pose, terms: &mut impl Accumulator) {
        let (view, unknowns) =
            (View::undistorted(self.camera, pose), Unknowns { pose: Some(0), ..Unknowns::default() });
        for pair in self.used.iter().map(|&index| &self.correspondences[index]) {
            view.add(&pair.point_in_world, &pair.measurement, unknowns, self.loss, terms);
        }
    }

    fn apply(&self, pose: &mut Pose, _: usize, step: &[f64]) {
        *pose = se3::renormalised(*pose * se3::exp(&Twist::from_column_slice(step)));
    }
}

/// `JᵀWJ` of a problem whose only block is a pose.
struct Information(Matrix6<f64>);

impl Accumulator for Information {
    fn add<const ROWS: usize>(
        &mut self,
        residual: &SVector<f64, ROWS>,
        jacobians: &[(usize, &[f64])],
        loss: Loss,
    ) {
        for (_, jacobian) in jacobians {
            let jacobian = SMatrix::<f64, ROWS, 6>::from_column_slice(jacobian);
            self.0 += jacobian.tr_mul(&jacobian) * loss.weight(residual.norm_squared());
        }
    }
}
