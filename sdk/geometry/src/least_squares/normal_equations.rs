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
    /// For each of the problem's blocks.
    slots: Vec<Slot>,
    mismatched_block: Option<usize>,
}

/// Where a block's unknowns are in the equations. A fixed block has none.
#[derive(Clone, Copy, Default)]
struct Slot {
    rank: usize,
    size: usize,
}

impl NormalEquations {
    pub fn new(blocks: &[Block]) -> Self {
        let (points, mut block_of_rank): (Vec<_>, Vec<_>) = (0..blocks.len())
            .filter(|&block| blocks[block].unknowns() > 0)
            .partition(|&block| blocks[block] == Block::Point);
        let first_point = block_of_rank.len();
        block_of_rank.extend(points);
        let mut slots = vec![Slot::default(); blocks.len()];
        for (rank, &block) in block_of_rank.iter().enumerate() {
            slots[block] = Slot { rank, size: blocks[block].unknowns() };
        }
        let hessian = BlockMatrix::new(block_of_rank.iter().map(|&block| blocks[block].unknowns()));
        let gradient = vec![0.0; hessian.unknowns()];
        Self { hessian, gradient, first_point, block_of_rank, slots, mismatched_block: None }
    }

    /// Replaces the equations with those of `problem` at `state`.
    pub fn linearise<P: Problem>(&mut self, problem: &P, state: &P::State) -> Result<(), Error> {
        self.hessian.set_zero();
        self.gradient.fill(0.0);
        problem.linearise(state, self);
        if let Some(block) = self.mismatched_block.take() {
            return Err(Error::Jacobian(block));
        }
        let finite = self.gradient.iter().chain(self.hessian.values()).all(|value| value.is_finite());
        finite.then_some(()).ok_or(Error::NotFinite)
    }

    #[inline]
    fn fits(&self, block: usize, rows: usize, jacobian: &[f64]) -> bool {
        self.slots.get(block).is_some_and(|slot| slot.size == 0 || jacobian.len() == rows * slot.size)
    }

    /// Adds one Jacobian's part of the gradient, and its products with those of the same rank or a later one.
    #[inline(always)]
    fn add_block_row<const ROWS: usize>(
        &mut self,
        (row, left): (usize, &[[f64; ROWS]]),
        (residual, weight): (&SVector<f64, ROWS>, f64),
        jacobians: &[(usize, &[f64])],
    ) {
        let gradient = &mut self.gradient[self.hessian.span(row).start..][..left.len()];
        for (sum, column) in gradient.iter_mut().zip(left) {
            *sum += weight * dot(column, residual.as_slice());
        }
        for &(block, right) in jacobians {
            let Slot { rank: column, size } = self.slots[block];
            if size > 0 && row <= column {
                add_product(self.hessian.block_mut(row, column), left, right.as_chunks().0, weight);
            }
        }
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
        let weighted = (residual, loss.weight(residual.norm_squared()));
        for &(block, jacobian) in jacobians {
            let (Slot { rank, size }, left) = (self.slots[block], jacobian.as_chunks::<ROWS>().0);
            // The arms do the same. Constant sizes let the compiler unroll the inner loops.
            match size {
                0 => {}
                1 => self.add_block_row((rank, &left[..1]), weighted, jacobians),
                3 => self.add_block_row((rank, &left[..3]), weighted, jacobians),
                5 => self.add_block_row((rank, &left[..5]), weighted, jacobians),
                6 => self.add_block_row((rank, &left[..6]), weighted, jacobians),
                _ => self.add_block_row((rank, left), weighted, jacobians),
            }
        }
    }
}

/// Adds `weight * leftᵀ * right` to a block, for column-major factors of `ROWS` rows.
#[inline(always)]
fn add_product<const ROWS: usize>(
    block: &mut [f64],
    left: &[[f64; ROWS]],
    right: &[[f64; ROWS]],
    weight: f64,
) {
    for (sums, right) in block.chunks_exact_mut(left.len()).zip(right) {
        let right = right.map(|value| value * weight);
        for (sum, left) in sums.iter_mut().zip(left) {
            *sum += dot(left, &right);
        }
    }
}
