//! Sums residuals into `JᵀWJ` and `JᵀWr`.

use nalgebra::SVector;

use super::block_matrix::{BlockMatrix, dot};
use super::{Accumulator, Block, Error, Loss, Problem};

/// The free blocks are ranked with the points last, so a point's column holds all that it touches.
pub(super) struct NormalEquations {
    pub hessian: BlockMatrix,
    pub gradient: Vec<f64>,
    /// The rank of the first point.
    pub first_point: usize,
    /// The problem's index of the block at each rank.
    pub block_of_rank: Vec<usize>,
    rank_of_block: Vec<Option<usize>>,
    mismatched_block: Option<usize>,
}

impl NormalEquations {
    pub fn new(blocks: &[Block]) -> Self {
        let (points, mut block_of_rank): (Vec<_>, Vec<_>) = (0..blocks.len())
            .filter(|&block| blocks[block].unknowns() > 0)
            .partition(|&block| blocks[block] == Block::Point);
        let first_point = block_of_rank.len();
        block_of_rank.extend(points);
        let mut rank_of_block = vec![None; blocks.len()];
        for (rank, &block) in block_of_rank.iter().enumerate() {
            rank_of_block[block] = Some(rank);
        }
        let hessian = BlockMatrix::new(block_of_rank.iter().map(|&block| blocks[block].unknowns()));
        let gradient = vec![0.0; hessian.unknowns()];
        Self { hessian, gradient, first_point, block_of_rank, rank_of_block, mismatched_block: None }
    }

    /// Replaces the equations with those of `problem` at `state`.
    pub fn linearise<P: Problem>(&mut self, problem: &P, state: &P::State) -> Result<(), Error> {
        self.hessian.set_zero();
        self.gradient.fill(0.0);
        problem.linearise(state, self);
        if let Some(block) = self.mismatched_block {
            return Err(Error::Jacobian(block));
        }
        let finite = self.gradient.iter().chain(self.hessian.values()).all(|value| value.is_finite());
        finite.then_some(()).ok_or(Error::NotFinite)
    }

    fn fits(&self, block: usize, rows: usize, jacobian: &[f64]) -> bool {
        let size_matches = |rank| jacobian.len() == rows * self.hessian.size(rank);
        self.rank_of_block.get(block).is_some_and(|rank| rank.is_none_or(size_matches))
    }
}

impl Accumulator for NormalEquations {
    fn add<const ROWS: usize>(
        &mut self,
        residual: &SVector<f64, ROWS>,
        jacobians: &[(usize, &[f64])],
        loss: Loss,
    ) {
        if let Some(&(block, _)) =
            jacobians.iter().find(|(block, jacobian)| !self.fits(*block, ROWS, jacobian))
        {
            self.mismatched_block = Some(block);
            return;
        }
        let weight = loss.weight(residual.norm_squared());
        let free = jacobians.iter().filter_map(|&(block, jacobian)| {
            Some((self.rank_of_block[block]?, jacobian.as_chunks::<ROWS>().0))
        });
        for left in free.clone() {
            for (sum, column) in self.gradient[self.hessian.span(left.0)].iter_mut().zip(left.1) {
                *sum += weight * dot(column, residual.as_slice());
            }
            for right in free.clone().filter(|right| left.0 <= right.0) {
                self.hessian.add_product(left, right, weight);
            }
        }
    }
}
