//! Poses joined by relative measurements, and held by absolute and direction priors.
//!
//! Every information matrix is that of a [`Twist`](crate::Twist) applied on the right of the measured
//! pose: translation in metres, then rotation in radians, both in the measured camera's own frame.

mod problem;
#[cfg(test)]
mod tests;

use nalgebra::{Matrix6, Vector6};

use crate::least_squares::{self, Error, Loss, Options, Summary};
use crate::{Pose, Vector};
pub use problem::{GraphProblem, GraphState};

/// Poses and what is known of them. Fill in the fields, then [`optimise`](Self::optimise).
///
/// Fix a pose in each connected part, or give it priors in a fixed frame: otherwise that part is solved
/// in shape but may drift as a whole.
#[derive(Clone, Debug, Default)]
pub struct PoseGraph {
    /// Each camera's `world_from_camera`: the starting guess, then the result.
    pub poses: Vec<Pose>,
    /// The indices of the poses that must not move.
    pub fixed: Vec<usize>,
    /// Odometry and loops.
    pub edges: Vec<Edge>,
    /// The coordinate frames that `priors` are given in.
    pub frames: Vec<PriorFrame>,
    /// Absolute poses, as from structure from motion.
    pub priors: Vec<PosePrior>,
    /// Known directions, such as gravity.
    pub directions: Vec<DirectionPrior>,
}

/// A measurement of one pose relative to another.
#[derive(Clone, Copy, Debug)]
pub struct Edge {
    /// The index of the pose measured from.
    pub reference: usize,
    /// The index of the pose measured.
    pub camera: usize,
    /// The measurement.
    pub reference_from_camera: Pose,
    /// Its inverse covariance, which may be singular.
    pub information: Matrix6<f64>,
    /// [`Loss::Cauchy`] suits a loop that may be false.
    pub loss: Loss,
}

/// The similarity between the world and the frame of some priors: the starting guess, then the result.
#[derive(Clone, Copy, Debug)]
pub struct PriorFrame {
    /// Takes the frame's points to the world, once they are scaled to metres.
    pub world_from_frame: Pose,
    /// The length of the frame's unit.
    pub metres_per_unit: f64,
    /// Whether `world_from_frame` is known.
    pub fixed_pose: bool,
    /// Whether `metres_per_unit` is known.
    pub fixed_scale: bool,
}

/// A measurement of one pose in a [`PriorFrame`].
#[derive(Clone, Copy, Debug)]
pub struct PosePrior {
    /// The index of the frame.
    pub frame: usize,
    /// The index of the pose.
    pub camera: usize,
    /// The measurement, in the frame's unit.
    pub frame_from_camera: Pose,
    /// Its inverse covariance, for metres whatever the frame's unit. It may be singular.
    pub information: Matrix6<f64>,
    /// The loss.
    pub loss: Loss,
}

/// A direction of the world as one camera measured it. Neither vector need be of unit length.
#[derive(Clone, Copy, Debug)]
pub struct DirectionPrior {
    /// The index of the pose.
    pub camera: usize,
    /// The measurement.
    pub in_camera: Vector,
    /// The same direction in the world.
    pub in_world: Vector,
    /// The measurement's standard deviation.
    pub sigma_rad: f64,
    /// The loss.
    pub loss: Loss,
}

/// How far each measurement is from the poses, in standard deviations (the Mahalanobis distance).
/// With honest information, one good edge or prior in a thousand exceeds 4.7.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Misfits {
    /// One for each of [`PoseGraph::edges`].
    pub edges: Vec<f64>,
    /// One for each of [`PoseGraph::priors`].
    pub priors: Vec<f64>,
    /// One for each of [`PoseGraph::directions`].
    pub directions: Vec<f64>,
}

/// The information of a pose whose error is the same along, and about, every axis.
pub fn isotropic_information(sigma_m: f64, sigma_rad: f64) -> Matrix6<f64> {
    Matrix6::from_diagonal(&Vector6::from_fn(|row, _| if row < 3 { sigma_m } else { sigma_rad }.powi(-2)))
}

impl PoseGraph {
    /// Moves the free poses and frames to fit the measurements.
    pub fn optimise(&mut self, options: &Options) -> Result<Summary, Error> {
        let mut state = GraphState::of(self);
        let summary = least_squares::solve(&GraphProblem::new(self)?, &mut state, options)?;
        state.store(self);
        Ok(summary)
    }

    /// The error of every measurement at the present poses, by which to drop outliers.
    pub fn misfits(&self) -> Result<Misfits, Error> {
        Ok(GraphProblem::new(self)?.misfits(&GraphState::of(self)))
    }
}

impl PriorFrame {
    /// The world itself.
    pub fn world() -> Self {
        Self { world_from_frame: Pose::identity(), metres_per_unit: 1.0, fixed_pose: true, fixed_scale: true }
    }

    /// The `world_from_camera` of a pose given in this frame.
    pub fn to_world(&self, frame_from_camera: &Pose) -> Pose {
        self.world_from_frame * self.in_metres(frame_from_camera)
    }

    fn in_metres(&self, pose: &Pose) -> Pose {
        Pose::from_parts((pose.translation.vector * self.metres_per_unit).into(), pose.rotation)
    }
}
