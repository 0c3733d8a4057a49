//! The residuals and Jacobians of a pose graph.

use nalgebra::{Matrix3x6, Matrix6, SVector};

use super::{DirectionPrior, Misfits, PoseGraph, PriorFrame};
use crate::least_squares::{Accumulator, Block, Error, Loss, Problem};
use crate::{Pose, Twist, se3};

/// A [`PoseGraph`] as a least-squares problem, for a larger one such as bundle adjustment to build on.
///
/// Block `i` is pose `i`, which a step moves to `pose * se3::exp(step)`. Each frame's pose and the
/// logarithm of its scale follow.
pub struct GraphProblem<'a> {
    graph: &'a PoseGraph,
    edge_whiteners: Vec<Matrix6<f64>>,
    prior_whiteners: Vec<Matrix6<f64>>,
}

/// The unknowns of a [`PoseGraph`].
#[derive(Clone, Debug)]
pub struct GraphState {
    poses: Vec<Pose>,
    frames: Vec<PriorFrame>,
}

impl GraphState {
    /// The graph's present values.
    pub fn of(graph: &PoseGraph) -> Self {
        Self { poses: graph.poses.clone(), frames: graph.frames.clone() }
    }

    /// Each camera's `world_from_camera`.
    pub fn poses(&self) -> &[Pose] {
        &self.poses
    }

    /// Writes the values back.
    pub fn store(self, graph: &mut PoseGraph) {
        (graph.poses, graph.frames) = (self.poses, self.frames);
    }
}

impl<'a> GraphProblem<'a> {
    /// Checks the graph's indices and information matrices.
    pub fn new(graph: &'a PoseGraph) -> Result<Self, Error> {
        let poses = (graph.edges.iter().flat_map(|edge| [edge.reference, edge.camera]))
            .chain(graph.priors.iter().map(|prior| prior.camera))
            .chain(graph.directions.iter().map(|direction| direction.camera))
            .chain(graph.fixed.iter().copied());
        Error::check_indices("pose", poses, graph.poses.len())?;
        Error::check_indices("frame", graph.priors.iter().map(|prior| prior.frame), graph.frames.len())?;
        Ok(Self {
            graph,
            edge_whiteners: graph
                .edges
                .iter()
                .map(|edge| whitener(&edge.information))
                .collect::<Result<_, _>>()?,
            prior_whiteners: graph
                .priors
                .iter()
                .map(|prior| whitener(&prior.information))
                .collect::<Result<_, _>>()?,
        })
    }

    pub(super) fn misfits(&self, state: &GraphState) -> Misfits {
        let mut lengths = Lengths(Vec::new());
        self.linearise(state, &mut lengths);
        let mut edges = lengths.0;
        let mut priors = edges.split_off(self.graph.edges.len());
        let directions = priors.split_off(self.graph.priors.len());
        Misfits { edges, priors, directions }
    }
}

impl Problem for GraphProblem<'_> {
    type State = GraphState;

    fn blocks(&self) -> Vec<Block> {
        let mut blocks = vec![Block::Free(6); self.graph.poses.len()];
        for &pose in &self.graph.fixed {
            blocks[pose] = Block::Fixed;
        }
        let block = |fixed, size| if fixed { Block::Fixed } else { Block::Free(size) };
        blocks.extend(
            self.graph
                .frames
                .iter()
                .flat_map(|frame| [block(frame.fixed_pose, 6), block(frame.fixed_scale, 1)]),
        );
        blocks
    }

    fn linearise(&self, state: &GraphState, terms: &mut impl Accumulator) {
        let poses = &state.poses;
        for (edge, whitener) in self.graph.edges.iter().zip(&self.edge_whiteners) {
            let (residual, by_reference, by_camera) =
                relative(&poses[edge.reference], &poses[edge.camera], &edge.reference_from_camera, whitener);
            terms.add(
                &residual,
                &[(edge.reference, by_reference.as_slice()), (edge.camera, by_camera.as_slice())],
                edge.loss,
            );
        }
        for (prior, whitener) in self.graph.priors.iter().zip(&self.prior_whiteners) {
            let (frame, block) = (&state.frames[prior.frame], poses.len() + 2 * prior.frame);
            let measured = frame.in_metres(&prior.frame_from_camera);
            let (residual, by_frame, by_camera) =
                relative(&frame.world_from_frame, &poses[prior.camera], &measured, whitener);
            let by_scale = whitener.fixed_columns::<3>(0) * measured.inverse().translation.vector;
            let jacobians = [
                (prior.camera, by_camera.as_slice()),
                (block, by_frame.as_slice()),
                (block + 1, by_scale.as_slice()),
            ];
            terms.add(&residual, &jacobians, prior.loss);
        }
        for direction in &self.graph.directions {
            add_direction(direction, &poses[direction.camera], terms);
        }
    }

    fn apply(&self, state: &mut GraphState, block: usize, step: &[f64]) {
        let moved =
            |pose: &mut Pose| *pose = se3::renormalised(*pose * se3::exp(&Twist::from_column_slice(step)));
        match block.checked_sub(state.poses.len()) {
            None => moved(&mut state.poses[block]),
            Some(index) if index % 2 == 0 => moved(&mut state.frames[index / 2].world_from_frame),
            Some(index) => state.frames[index / 2].metres_per_unit *= step[0].exp(),
        }
    }
}

/// The whitened error of a relative pose, and its Jacobians by the reference and by the camera.
#[inline(always)]
fn relative(
    world_from_reference: &Pose,
    world_from_camera: &Pose,
    measured: &Pose,
    whitener: &Matrix6<f64>,
) -> (Twist, Matrix6<f64>, Matrix6<f64>) {
    let reference_from_camera = world_from_reference.inv_mul(world_from_camera);
    let error = measured.inv_mul(&reference_from_camera);
    let (shift, turn) = (error.translation.vector, error.rotation.scaled_axis());
    let mut slope = Matrix6::zeros();
    slope.fixed_view_mut::<3, 3>(0, 0).copy_from(error.rotation.to_rotation_matrix().matrix());
    slope.fixed_view_mut::<3, 3>(3, 3).copy_from(&se3::inverse_left_jacobian(&-turn));
    let by_camera = whitener * slope;
    let by_reference = -by_camera * se3::adjoint(&reference_from_camera.inverse());
    (whitener * Twist::new(shift.x, shift.y, shift.z, turn.x, turn.y, turn.z), by_reference, by_camera)
}

/// The residual is the chord between the two directions, which grows all the way to a half turn.
fn add_direction(prior: &DirectionPrior, world_from_camera: &Pose, terms: &mut impl Accumulator) {
    let expected = world_from_camera.inverse_transform_vector(&prior.in_world.normalize());
    let mut jacobian = Matrix3x6::zeros();
    jacobian.fixed_columns_mut::<3>(3).copy_from(&(expected.cross_matrix() / prior.sigma_rad));
    let residual = (expected - prior.in_camera.normalize()) / prior.sigma_rad;
    terms.add(&residual, &[(prior.camera, jacobian.as_slice())], prior.loss);
}

/// A matrix `W` with `WᵀW = information`. Directions of no, or negative, information get no weight.
fn whitener(information: &Matrix6<f64>) -> Result<Matrix6<f64>, Error> {
    if !information.iter().all(|value| value.is_finite()) {
        return Err(Error::NotFinite);
    }
    Ok(match information.cholesky() {
        Some(factor) => factor.l().transpose(),
        None => {
            let eigen = information.symmetric_eigen();
            Matrix6::from_diagonal(&eigen.eigenvalues.map(|value| value.max(0.0).sqrt()))
                * eigen.eigenvectors.transpose()
        }
    })
}

/// The length of each residual, in order.
struct Lengths(Vec<f64>);

impl Accumulator for Lengths {
    fn add<const ROWS: usize>(&mut self, residual: &SVector<f64, ROWS>, _: &[(usize, &[f64])], _: Loss) {
        self.0.push(residual.norm());
    }
}
